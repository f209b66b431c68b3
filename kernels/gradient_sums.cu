// Derivatives of the energy by the centres of the functions and by the points.
//
// With B = v phi + u . grad phi and C = u phi + t grad phi / 2, function i and point g share
//
//     T = 2 [grad phi_i (D B)_i + (grad grad phi_i) . (D C)_i],   dE/d centre_i = -sum_g T,   dE/d point_g = sum_i T.
//
// A potential l of the Laplacian adds 4 l to t, l lapl phi to B, and 2 l grad lapl phi_i (D phi)_i to T.
//
// whole_product stores D phi and, beyond an LDA, D (B - v phi / 2) or D grad phi. gradient_sums then evaluates each
// function's derivatives and uses them at once: second derivatives are never stored, so a gradient needs no more memory
// than a contraction.
//
// A function's components are phi, x, y, z and, beyond an LDA, xx, xy, xz, yy, yz, zz. The Laplacian and its gradient
// may follow.
#include "functions.cuh"

// The components of a row of products.
template <class V>
constexpr int PRODUCTS = V::TAU ? V::COMPONENTS : V::GRADIENT ? 2 : 1;
constexpr int LAPLACE_COMPONENT = 10;

// T / 2 for one function at one point, from its components, its row of products and the potential (v, u, t).
template <class V, class Real>
__device__ __forceinline__ void gradient_terms(const Real* phi, const Real* products, const Real* v, Real (&terms)[3]) {
  Real y[PRODUCTS<V>];
#pragma unroll
  for (int i = 0; i < PRODUCTS<V>; i++) y[i] = products[i * TILE];

  Real db = v[0] * y[0];
  if constexpr (!V::TRIANGULAR) db = Real(0.5) * db + y[1];
  if constexpr (V::TAU) db += v[1] * y[1] + v[2] * y[2] + v[3] * y[3];
  if constexpr (V::LAPLACIAN) db += v[LAPLACIAN_ROW] * y[LAPLACIAN_ROW];
#pragma unroll
  for (int a = 0; a < 3; a++) {
    terms[a] = phi[1 + a] * db;
    if constexpr (V::LAPLACIAN) terms[a] += phi[LAPLACE_COMPONENT + 1 + a] * v[LAPLACIAN_ROW] * y[0];
  }

  if constexpr (V::GRADIENT) {
    constexpr int SECOND[3][3] = {{4, 5, 6}, {5, 7, 8}, {6, 8, 9}};
#pragma unroll
    for (int b = 0; b < 3; b++) {
      Real dc = v[1 + b] * y[0];
      if constexpr (V::TAU) dc += Real(0.5) * v[V::TAU_ROW] * y[1 + b];
#pragma unroll
      for (int a = 0; a < 3; a++) terms[a] += phi[SECOND[a][b]] * dc;
    }
  }
}

// Sums three values over a warp with 6 shuffles in place of 15. Quarter q of the warp gets the sum of terms[q].
template <class Real>
__device__ __forceinline__ Real sum_by_quarters(const Real (&terms)[3]) {
  const auto keep_one = [](Real lower, Real upper, int distance) {
    const bool is_upper = threadIdx.x & distance;
    return (is_upper ? upper : lower) + __shfl_xor_sync(ALL_LANES, is_upper ? lower : upper, distance);
  };
  Real sum = keep_one(keep_one(terms[0], terms[2], WARP / 2), keep_one(terms[1], 0, WARP / 2), WARP / 4);
#pragma unroll
  for (int distance = WARP / 8; distance; distance /= 2) sum += __shfl_xor_sync(ALL_LANES, sum, distance);
  return sum;
}

// Adds to by_function (3, size) and by_point (3, tiles, TILE), for a potential (variables, tiles, TILE).
// Launched as for_each_shell says. Asked for more than four blocks at once, the compiler spills.
template <class Real, class V>
__global__ __launch_bounds__(POINT_THREADS, 4) void gradient_sums(
    int group, int record_length, const Real* __restrict__ records, const double* __restrict__ points,
    const long long* __restrict__ entry_start, const int* __restrict__ entry_shells,
    const int* __restrict__ entry_rows, const long long* __restrict__ row_start, int size,
    const int* __restrict__ functions, const int* __restrict__ needed, const double* __restrict__ potential,
    const Real* __restrict__ products, double* by_function, double* __restrict__ by_point) {
  constexpr int ROW_LENGTH = PRODUCTS<V> * TILE, QUARTER = WARP / 4;
  const int tile = blockIdx.y, count = needed[tile], lane = threadIdx.x % WARP;
  if (count == 0) return;
  const Rows rows(row_start, tile);
  const int point = blockIdx.x * POINT_THREADS + threadIdx.x;
  const long long place = (long long)tile * TILE + point, variable_stride = (long long)gridDim.y * TILE;
  functions += rows.listed;
  products += rows.stored * ROW_LENGTH + point;

  Real v[V::ROWS], sums[3] = {};
#pragma unroll
  for (int variable = 0; variable < V::ROWS; variable++) v[variable] = potential[variable * variable_stride + place];
  if constexpr (V::LAPLACIAN) v[V::TAU_ROW] += 4 * v[LAPLACIAN_ROW];

  const auto add = [&](int row, const Real* phi) {
    Real terms[3];
    gradient_terms<V>(phi, products + (long long)row * ROW_LENGTH, v, terms);
#pragma unroll
    for (int axis = 0; axis < 3; axis++) sums[axis] += terms[axis];
    const Real sum = sum_by_quarters(terms);
    if (lane % QUARTER == 0 && lane / QUARTER < 3)
      atomicAdd(&by_function[lane / QUARTER * size + functions[row]], -2.0 * sum);
  };
  for_each_function(group, record_length, records, points, entry_start, entry_shells, entry_rows, count, add);

#pragma unroll
  for (int axis = 0; axis < 3; axis++) by_point[axis * variable_stride + place] += 2 * sums[axis];
}
