// A block's product of two operands that lie anywhere in memory. A warp owns a cell of CELL x CELL sums.
#pragma once

#include "product.cuh"

constexpr int CELLS = BLOCK / CELL;                  // along a side of a block
constexpr int LANE_COLUMNS = CELL / THREAD_COLUMNS;  // between a thread's columns
constexpr int PLACES = BLOCK / FETCHES;              // between a thread's fetches
static_assert(CELLS * CELLS * WARP == PRODUCT_THREADS);

// Where a thread's sums lie in the block: sums[i][j] is for row + i and column + j * LANE_COLUMNS.
struct Cell {
  int top = threadIdx.x / WARP / CELLS * CELL, side = threadIdx.x / WARP % CELLS * CELL;
  int row = top + threadIdx.x % WARP / LANE_COLUMNS * THREAD_ROWS, column = side + threadIdx.x % LANE_COLUMNS;
};

// What a thread fetches of an operand in each step. Neighbouring threads should read neighbouring addresses.
struct Slot {
  int line, place;

  __device__ explicit Slot(bool along_terms)
      : line(along_terms ? threadIdx.x % STEP : threadIdx.x / PLACES),
        place(along_terms ? threadIdx.x / STEP : threadIdx.x % PLACES) {}
};

// Adds the terms to the sums of the active warps; every thread must call it. left(first, i) and right(first, i) are the
// operands at the term first + line and at place + i * PLACES, for the line and the place of their slots.
template <class Real, class Left, class Right>
__device__ __forceinline__ void add_terms(int terms, Slot left_slot, Left left, Slot right_slot, Right right,
                                          Cell cell, bool active, Sums<Real>& sums) {
  __shared__ Stage<Real> stages[2];
  Real lefts[FETCHES], rights[FETCHES];
  const auto fetch = [&](int first) {
#pragma unroll
    for (int i = 0; i < FETCHES; i++) {
      lefts[i] = first + left_slot.line < terms ? left(first, i) : 0;
      rights[i] = first + right_slot.line < terms ? right(first, i) : 0;
    }
  };

  fetch(0);
#pragma unroll 1
  for (int first = 0; first < terms; first += STEP) {
    Stage<Real>& stage = stages[first / STEP % 2];
#pragma unroll
    for (int i = 0; i < FETCHES; i++) {
      stage.left[left_slot.line][left_slot.place + i * PLACES] = lefts[i];
      stage.right[right_slot.line][right_slot.place + i * PLACES] = rights[i];
    }
    __syncthreads();
    fetch(first + STEP);
    if (active) multiply<LANE_COLUMNS>(stage, cell.row, cell.column, sums);
  }
}
