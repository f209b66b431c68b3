// How a batch of tiles lies in memory. The back end defines TILE and the sizes of blocks before it includes a kernel.
//
// A tile has a row for each of its basis functions, by falling magnitude, and then rows of zeros up to a multiple of
// STEP. Basis values are stored as [row][component][point]; the components are phi and, with tau, its gradient
// and any Laplacian.
#pragma once

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffff;

template <class Real>
__device__ __forceinline__ Real sum_over_warp(Real value) {
#pragma unroll
  for (int distance = WARP / 2; distance; distance /= 2) value += __shfl_xor_sync(ALL_LANES, value, distance);
  return value;
}

// The density variables besides rho. Their rows are rho, its gradient, its Laplacian, tau.
template <bool WITH_GRADIENT, bool WITH_TAU, bool WITH_LAPLACIAN>
struct Variables {
  static constexpr bool GRADIENT = WITH_GRADIENT, TAU = WITH_TAU, LAPLACIAN = WITH_LAPLACIAN;
  static constexpr int ROWS = 1 + 3 * GRADIENT + TAU + LAPLACIAN, TAU_ROW = 4 + LAPLACIAN;
  static constexpr int AXES = TAU ? 3 : 0, COMPONENTS = 1 + AXES + LAPLACIAN;  // of the stored basis values
  // Whether products run over one triangle of the pairs. A GGA takes the square, but only once.
  static constexpr bool TRIANGULAR = TAU || !GRADIENT;
};
constexpr int LAPLACIAN_ROW = 4;  // of the variables, and of the components of basis values

enum Precision { DOUBLE, SINGLE, DROPPED };

template <class Real>
constexpr Precision PRECISION = sizeof(Real) == 8 ? DOUBLE : SINGLE;

// A block of pairs goes by its largest.
__device__ inline Precision precision_for(double size, double dropped, double single) {
  return size > single ? DOUBLE : size > dropped ? SINGLE : DROPPED;
}

struct Rows {
  long long listed;  // the tile's first row in the plan's lists
  long long stored;  // and in the batch's basis values
  int count;

  __device__ Rows(const long long* row_start, int tile)
      : listed(row_start[tile]), stored(listed - row_start[0]), count(row_start[tile + 1] - listed) {}
};
