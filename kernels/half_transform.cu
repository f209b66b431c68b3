// H_ikP = sum_j C_jk B_(ij)P, over the partners j of each function i, for a slab of BLOCK columns P.
#include "operands.cuh"

// The orbitals are (functions, count), and H is (functions, count, BLOCK). Grid: (functions, blocks of orbitals).
template <class Real>
__global__ __launch_bounds__(PRODUCT_THREADS, 1) void half_transform(
    int count, const double* __restrict__ slab, const long long* __restrict__ starts,
    const long long* __restrict__ partners, const long long* __restrict__ rows, const Real* __restrict__ orbitals,
    Real* __restrict__ half) {
  const int function = blockIdx.x, top = blockIdx.y * BLOCK;
  const Cell cell;
  const Slot slot(false);
  partners += starts[function] + slot.line, rows += starts[function] + slot.line;
  const auto of_orbitals = [&](int first, int i) -> Real {
    const int k = top + slot.place + i * PLACES;
    return k < count ? orbitals[partners[first] * count + k] : 0;
  };
  const auto of_slab = [&](int first, int i) -> Real { return slab[rows[first] * BLOCK + slot.place + i * PLACES]; };
  Sums<Real> sums = {};
  const int terms = starts[function + 1] - starts[function];
  add_terms(terms, slot, of_orbitals, slot, of_slab, cell, top + cell.top < count, sums);

  half += ((long long)function * count + top + cell.row) * BLOCK + cell.column;
#pragma unroll
  for (int i = 0; i < THREAD_ROWS; i++)
#pragma unroll
    for (int j = 0; j < THREAD_COLUMNS; j++)
      if (top + cell.row + i < count) half[i * BLOCK + j * LANE_COLUMNS] = sums[i][j];
}
