// Density variables from density matrices.
//
// With Y = D phi:  rho = phi . Y,  grad rho = grad phi . Y + phi . grad Y,  tau = grad phi . grad Y / 2.
// These hold too when D's upper triangle is folded onto the lower. The Laplacian is lapl phi . Y + phi . lapl Y + 4 tau.
// For the whole, symmetric D the two terms of the gradient are equal, so a GGA needs no grad Y: see gga.cu.
#include "gather.cuh"

// Fills the masks (matrices, tiles, blocks of rows, steps), and raises needed (precisions, tiles) to the rows in use.
// Both start as zeros. Unless FOLDED, each cell is mirrored.
// Grid: (blocks of rows, tiles, matrices), with a thread for each row.
template <bool FOLDED>
__global__ __launch_bounds__(BLOCK) void screen_density(
    int size, int most_steps, const double* __restrict__ matrices, const double* __restrict__ largest_elements,
    const long long* __restrict__ row_start, const int* __restrict__ functions, const double* __restrict__ magnitudes,
    const double* __restrict__ dropped_sizes, const double* __restrict__ single_sizes, unsigned* masks, int* needed) {
  const int tile = blockIdx.y, row = blockIdx.x * BLOCK + threadIdx.x, lane = threadIdx.x % WARP;
  const Rows rows(row_start, tile);
  if (row - lane >= rows.count) return;
  functions += rows.listed, magnitudes += rows.listed;
  const long long job = (long long)blockIdx.z * gridDim.y + tile;
  masks += job * gridDim.x * most_steps;

  const double dropped = dropped_sizes[job], single = single_sizes[job];
  const double magnitude = row < rows.count ? magnitudes[row] : 0;
  const double* elements = matrices + (long long)blockIdx.z * size * size + (row < rows.count ? functions[row] : 0);
  const double ceiling = largest_elements[blockIdx.z] * magnitudes[row - lane];
  const unsigned my_cell = ((1u << STEP) - 1) << lane / STEP * STEP;
  const int end = min(row - lane + WARP, rows.count);
  const auto mark = [=](Precision precision, int cell_row, int cell_column) {
    const unsigned bit = 1u << (precision * WARPS + cell_row % BLOCK / STEP);
    atomicOr(&masks[cell_row / BLOCK * most_steps + cell_column / STEP], bit);
  };

  for (int column = 0; column < end && ceiling * magnitudes[column] > dropped; column += STEP) {
    double largest = 0;
#pragma unroll
    for (int k = column; k < column + STEP; k++)
      largest = max(largest, abs(elements[(long long)functions[k] * size]) * magnitudes[k]);
    const Precision mine = precision_for(largest * magnitude, dropped, single);
    const bool any_double = __ballot_sync(ALL_LANES, mine == DOUBLE) & my_cell;
    const bool any_single = __ballot_sync(ALL_LANES, mine == SINGLE) & my_cell;
    if (row % STEP == 0 && (any_double || any_single) && column <= row) {
      const Precision precision = any_double ? DOUBLE : SINGLE;
      mark(precision, row, column);
      if (!FOLDED) mark(precision, column, row);
      atomicMax(&needed[precision * gridDim.y + tile], row + STEP);
    }
  }
}

// A thread's columns of Y are four points, or for a meta-GGA the four components at one point.
template <class V>
constexpr int BLOCK_POINTS = V::TAU ? WARP : BLOCK;

// Adds the share of a thread's rows. `phi` and `density` are at its first row and point.
template <class V, class Real>
__device__ __forceinline__ void add_variables(const Real* phi, const Sums<Real>& y, double* density,
                                              long long variable_stride) {
#pragma unroll
  for (int j = 0; j < BLOCK_POINTS<V> / WARP; j++) {
    Real sums[V::ROWS] = {};
#pragma unroll
    for (int i = 0; i < THREAD_ROWS; i++) {
      const Real* at = phi + i * V::COMPONENTS * TILE + j * WARP;
      const Real value = at[0];
      sums[0] += value * y[i][j];
#pragma unroll
      for (int axis = 1; axis <= V::AXES; axis++) {
        const Real derivative = at[axis * TILE];
        sums[axis] += derivative * y[i][j] + value * y[i][axis];
        if constexpr (V::TAU) sums[V::TAU_ROW] += derivative * y[i][axis];
      }
    }
    if constexpr (V::LAPLACIAN) sums[LAPLACIAN_ROW] = 2 * sums[V::TAU_ROW];
#pragma unroll
    for (int variable = 0; variable < V::ROWS; variable++) {
      const Real factor = variable == V::TAU_ROW ? 0.5 : 1;
      atomicAdd(&density[variable * variable_stride + j * WARP], double(factor * sums[variable]));
    }
  }
}

// The rest of the Laplacian. A thread's columns of Y are phi and lapl phi at one point, and then at a second.
template <class V, class Real>
__device__ __forceinline__ void add_laplacian(const Real* phi, const Sums<Real>& y, double* laplacian) {
#pragma unroll
  for (int j = 0; j < 2; j++) {
    Real sum = 0;
#pragma unroll
    for (int i = 0; i < THREAD_ROWS; i++) {
      const Real* at = phi + i * V::COMPONENTS * TILE + j * WARP;
      sum += at[LAPLACIAN_ROW * TILE] * y[i][2 * j] + at[0] * y[i][2 * j + 1];
    }
    atomicAdd(&laplacian[j * WARP], double(sum));
  }
}

// Adds the cells of one precision to density (matrices, variables, tiles, TILE). A thread has room for only four
// components, so the Laplacian takes a SECOND_PASS. Grid: (blocks of rows x blocks of points, tiles, matrices).
template <class Real, class V, bool SECOND_PASS = false>
__global__ __launch_bounds__(PRODUCT_THREADS, 1) void density_product(
    int size, int most_steps, const Real* __restrict__ matrices, const long long* __restrict__ row_start,
    const int* __restrict__ functions, const unsigned* __restrict__ masks, const int* __restrict__ needed,
    const Real* __restrict__ values, double* density) {
  static_assert(V::TRIANGULAR);
  constexpr int POINTS = SECOND_PASS ? 2 * WARP : BLOCK_POINTS<V>;
  constexpr int POINT_BLOCKS = TILE / POINTS, ROW_LENGTH = V::COMPONENTS * TILE;
  const int tile = blockIdx.y, row_block = blockIdx.x / POINT_BLOCKS, top = row_block * BLOCK;
  const int first_point = blockIdx.x % POINT_BLOCKS * POINTS, count = needed[tile];
  if (top >= count) return;
  const Rows rows(row_start, tile);
  matrices += (long long)blockIdx.z * size * size;
  functions += rows.listed;
  values += rows.stored * ROW_LENGTH + first_point;
  masks += (((long long)blockIdx.z * gridDim.y + tile) * (gridDim.x / POINT_BLOCKS) + row_block) * most_steps;

  const int place = threadIdx.x % BLOCK, warp = threadIdx.x / WARP, lane = threadIdx.x % WARP;
  const Real* phi = values + (V::TAU ? place / WARP * TILE + place % WARP : place);
  if (SECOND_PASS) phi = values + place / WARP % 2 * LAPLACIAN_ROW * TILE + place / POINTS * WARP + lane;
  Sums<Real> y = {};
  if (!gathered_product<true>(size, matrices, functions, masks, top, count, phi, ROW_LENGTH, y)) return;

  const long long variable_stride = (long long)gridDim.y * TILE;
  density += blockIdx.z * V::ROWS * variable_stride + (long long)tile * TILE + first_point + lane;
  values += (long long)(top + warp * THREAD_ROWS) * ROW_LENGTH + lane;
  if constexpr (SECOND_PASS)
    add_laplacian<V>(values, y, density + LAPLACIAN_ROW * variable_stride);
  else
    add_variables<V>(values, y, density, variable_stride);
}
