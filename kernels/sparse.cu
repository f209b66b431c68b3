// y += A x, for a matrix that is a list of coordinates and values. Swap the coordinates for its transpose.

template <class Index>
__global__ __launch_bounds__(POINT_THREADS) void sparse_product(
    long long count, const Index* __restrict__ rows, const Index* __restrict__ columns,
    const double* __restrict__ values, const double* __restrict__ x, double* y) {
  const long long entry = (long long)blockIdx.x * POINT_THREADS + threadIdx.x;
  if (entry < count) atomicAdd(&y[rows[entry]], values[entry] * x[columns[entry]]);
}
