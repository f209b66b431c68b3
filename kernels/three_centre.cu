// (ij|m) = sum_h E^ij_h V_mh, with a warp for each primitive pair of one order.
#include "shell_potentials.cuh"

// Adds the `count` chosen pairs to out (rows from `top`, size). Grid: (count / warps).
__global__ __launch_bounds__(POINT_THREADS) void three_centre(
    int count, const long long* __restrict__ chosen, long long top, const double* __restrict__ pair_geometry,
    const long long* __restrict__ use_starts, const long long* __restrict__ rows, const long long* __restrict__ offsets,
    const double* __restrict__ use_factors, const double* __restrict__ coefficients, int entries,
    const double* __restrict__ geometry, const double* __restrict__ moments, int shells,
    const long long* __restrict__ functions, int size, double* out) {
  const int number = blockIdx.x * (POINT_THREADS / WARP) + threadIdx.x / WARP, lane = threadIdx.x % WARP;
  if (number >= count || lane >= shells) return;
  const long long pair = chosen[number];
  Potentials v = {};
  add_potentials(pair_geometry + pair * PAIR_GEOMETRY, entries, geometry, moments, v);

  out += functions[lane];
#pragma unroll 1
  for (long long use = use_starts[pair]; use < use_starts[pair + 1]; use++) {
    const double* e = coefficients + offsets[use];
#pragma unroll TERM_UNROLL
    for (int m = 0; m < FUNCTIONS; m++) {
      double sum = 0;
#pragma unroll
      for (int h = 0; h < INDICES; h++) sum += e[h] * v[m][h];
      atomicAdd(&out[(rows[use] - top) * size + m], use_factors[use] * sum);
    }
  }
}
