// A traced program on each of many rows of a tile, with a thread for each row and point.
//
// The back end generates FIRST, SECOND and THIRD, the components of the three operands; PARAMETERS and OUTPUTS; and
// program(inputs, parameters, store), which calls store(output, value).
#include "tiles.cuh"

template <int COMPONENTS>
__device__ __forceinline__ void read_item(const double* operand, long long item, double* inputs) {
#pragma unroll
  for (int c = 0; c < COMPONENTS; c++) inputs[c] = operand[(item * COMPONENTS + c) * TILE];
}

// A row's places are its item of each operand, and its target. Adds to (targets, OUTPUTS, TILE), or OVER_POINTS to
// (targets, OUTPUTS). Grid: (rows, TILE / POINT_THREADS).
template <bool OVER_POINTS>
__global__ __launch_bounds__(POINT_THREADS) void rowwise(
    const long long* __restrict__ places, const double* __restrict__ parameters, const double* __restrict__ first,
    const double* __restrict__ second, const double* __restrict__ third, double* results) {
  const int point = blockIdx.y * POINT_THREADS + threadIdx.x;
  places += 4LL * blockIdx.x;
  double inputs[FIRST + SECOND + THIRD];
  read_item<FIRST>(first + point, places[0], inputs);
  read_item<SECOND>(second + point, places[1], inputs + FIRST);
  read_item<THIRD>(third + point, places[2], inputs + FIRST + SECOND);

  results += OVER_POINTS ? places[3] * OUTPUTS : places[3] * OUTPUTS * TILE + point;
  program<double>(inputs, parameters + (long long)blockIdx.x * PARAMETERS, [=](int output, double value) {
    if (OVER_POINTS) value = sum_over_warp(value);
    if (!OVER_POINTS || threadIdx.x % WARP == 0) atomicAdd(&results[OVER_POINTS ? output : output * TILE], value);
  });
}
