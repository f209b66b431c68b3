// A traced program, such as a functional, with a thread for each point.
//
// The back end generates program(inputs, parameters, store), which calls store(output, value). It declares the OPERANDS
// that hold the INPUTS, and lists where each input's row begins in INPUT_ROWS.

// Inputs and outputs are rows of `count` values.
__global__ __launch_bounds__(POINT_THREADS) void pointwise(long long count, OPERANDS,
                                                           const double* __restrict__ parameters,
                                                           double* __restrict__ outputs) {
  const long long point = (long long)blockIdx.x * POINT_THREADS + threadIdx.x;
  if (point >= count) return;
  const double* const rows[INPUTS] = INPUT_ROWS;
  double arguments[INPUTS];
#pragma unroll
  for (int row = 0; row < INPUTS; row++) arguments[row] = rows[row][point];
  program(arguments, parameters, [=](int row, double value) { outputs[row * count + point] = value; });
}
