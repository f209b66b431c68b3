// The steps around a GGA's two products. Neither product reads the gradient of a function, so that is evaluated here
// again: cheaper than to store it once and read it twice. Both kernels are launched as for_each_shell says.
#include "functions.cuh"

// From Y = D phi, adds rho = phi . Y and grad rho = 2 grad phi . Y to density (variables, tiles, TILE).
template <class Real>
__global__ __launch_bounds__(POINT_THREADS) void gga_density(
    int group, int record_length, const Real* __restrict__ records, const double* __restrict__ points,
    const long long* __restrict__ entry_start, const int* __restrict__ entry_shells,
    const int* __restrict__ entry_rows, const long long* __restrict__ row_start, const int* __restrict__ needed,
    const Real* __restrict__ products, double* __restrict__ density) {
  const int tile = blockIdx.y, point = blockIdx.x * POINT_THREADS + threadIdx.x, count = needed[tile];
  if (count == 0) return;
  products += Rows(row_start, tile).stored * TILE + point;

  Real sums[WALKED_COMPONENTS] = {};
  const auto add = [&](int row, const Real* phi) {
    const Real y = products[(long long)row * TILE];
#pragma unroll
    for (int i = 0; i < WALKED_COMPONENTS; i++) sums[i] += phi[i] * y;
  };
  for_each_function(group, record_length, records, points, entry_start, entry_shells, entry_rows, count, add);

#pragma unroll
  for (int i = 0; i < WALKED_COMPONENTS; i++)
    density[((long long)i * gridDim.y + tile) * TILE + point] += (i ? 2 : 1) * sums[i];
}

// B = v phi / 2 + u . grad phi, for a potential (variables, tiles, TILE).
template <class Real>
__global__ __launch_bounds__(POINT_THREADS) void gga_factors(
    int group, int record_length, const Real* __restrict__ records, const double* __restrict__ points,
    const long long* __restrict__ entry_start, const int* __restrict__ entry_shells,
    const int* __restrict__ entry_rows, const long long* __restrict__ row_start, const int* __restrict__ needed,
    const double* __restrict__ potential, Real* __restrict__ factors) {
  const int tile = blockIdx.y, point = blockIdx.x * POINT_THREADS + threadIdx.x, count = needed[tile];
  if (count == 0) return;
  factors += Rows(row_start, tile).stored * TILE + point;

  Real v[WALKED_COMPONENTS];
#pragma unroll
  for (int i = 0; i < WALKED_COMPONENTS; i++) v[i] = potential[((long long)i * gridDim.y + tile) * TILE + point];
  v[0] *= Real(0.5);

  const auto store = [&](int row, const Real* phi) {
    factors[(long long)row * TILE] = v[0] * phi[0] + v[1] * phi[1] + v[2] * phi[2] + v[3] * phi[3];
  };
  for_each_function(group, record_length, records, points, entry_start, entry_shells, entry_rows, count, store);
}
