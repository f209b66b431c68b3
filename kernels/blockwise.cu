// A traced program on values in blocks (blocks, rows, LANES), with a thread for each lane.
//
// The back end generates INPUTS, OUTPUTS and program(inputs, parameters, store), which calls store(output, value).

__global__ __launch_bounds__(POINT_THREADS) void blockwise(long long blocks, const double* __restrict__ inputs,
                                                           double* __restrict__ outputs) {
  const long long block = ((long long)blockIdx.x * POINT_THREADS + threadIdx.x) / LANES;
  if (block >= blocks) return;
  inputs += block * INPUTS * LANES + threadIdx.x % LANES;
  outputs += block * OUTPUTS * LANES + threadIdx.x % LANES;
  double arguments[INPUTS];
#pragma unroll
  for (int row = 0; row < INPUTS; row++) arguments[row] = inputs[row * LANES];
  program<double>(arguments, nullptr, [=](int row, double value) { outputs[row * LANES] = value; });
}
