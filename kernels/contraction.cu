// Potentials on the grid contracted to matrices.
//
//     V_ij = sum_g [v phi_i phi_j + u . grad(phi_i phi_j) + t grad phi_i . grad phi_j / 2]
//
// The product sums H, with V = H + H^T. For a GGA, H = phi B^T with B = v phi / 2 + u . grad phi. Otherwise H is one
// triangle of V = phi B^T + grad phi . C^T, with B = v phi + u . grad phi and C = u phi + t grad phi / 2.
// A potential l of the Laplacian adds 4 l to t, l lapl phi to B, and lapl phi (l phi)^T to V.
//
// H is screened in cells of CELL x CELL pairs, one for each warp. Magnitudes fall, so a cell's first pair is its largest.
#include "product.cuh"

constexpr int CELLS = BLOCK / CELL;  // along a side of a block
static_assert(CELLS * CELLS * WARP == PRODUCT_THREADS);

// Raises needed (precisions, tiles) to the rows in use. Grid: (tiles, matrices).
__global__ __launch_bounds__(WARP) void screen_contraction(
    const long long* __restrict__ row_start, const double* __restrict__ magnitudes,
    const double* __restrict__ dropped_sizes, const double* __restrict__ single_sizes, int* needed) {
  const int tile = blockIdx.x;
  const Rows rows(row_start, tile);
  magnitudes += rows.listed;
  const long long job = (long long)blockIdx.y * gridDim.x + tile;
  for (int row = threadIdx.x * CELL; row < rows.count; row += WARP * CELL)
    for (int column = 0; column <= row; column += CELL) {
      const double size = magnitudes[row] * magnitudes[column];
      const Precision precision = precision_for(size, dropped_sizes[job], single_sizes[job]);
      if (precision == DROPPED) break;
      atomicMax(&needed[precision * gridDim.x + tile], min(row + CELL, rows.count));
    }
}

// B, C and l phi from a potential (variables, tiles, TILE); a GGA's B is in gga.cu. Forming them inside the product
// would read the gradients again for every block of rows. Grid: (TILE / POINT_THREADS, cells of rows, tiles).
template <class Real, class V>
__global__ __launch_bounds__(POINT_THREADS) void contraction_factors(
    const long long* __restrict__ row_start, const int* __restrict__ needed, const double* __restrict__ potential,
    const Real* __restrict__ values, Real* __restrict__ factors) {
  const int tile = blockIdx.z, point = blockIdx.x * POINT_THREADS + threadIdx.x;
  static_assert(V::TRIANGULAR);
  const int top = blockIdx.y * CELL, count = min(needed[tile] - top, CELL);
  if (count <= 0) return;
  const long long first = Rows(row_start, tile).stored + top;
  values += first * V::COMPONENTS * TILE + point;
  factors += first * V::COMPONENTS * TILE + point;

  Real v[V::ROWS];
#pragma unroll
  for (int variable = 0; variable < V::ROWS; variable++)
    v[variable] = potential[((long long)variable * gridDim.z + tile) * TILE + point];
  if constexpr (V::TAU) v[V::TAU_ROW] *= Real(0.5);
  if constexpr (V::LAPLACIAN) v[V::TAU_ROW] += 2 * v[LAPLACIAN_ROW];

#pragma unroll 4
  for (int row = 0; row < count; row++, values += V::COMPONENTS * TILE, factors += V::COMPONENTS * TILE) {
    const Real value = values[0];
    Real b = v[0] * value;
#pragma unroll
    for (int axis = 1; axis <= V::AXES; axis++) {
      const Real derivative = values[axis * TILE];
      b += v[axis] * derivative;
      if constexpr (V::TAU) factors[axis * TILE] = v[axis] * value + v[V::TAU_ROW] * derivative;
    }
    if constexpr (V::LAPLACIAN) {
      b += v[LAPLACIAN_ROW] * values[LAPLACIAN_ROW * TILE];
      factors[LAPLACIAN_ROW * TILE] = v[LAPLACIAN_ROW] * value;
    }
    factors[0] = b;
  }
}

// Adds the cells of one precision to H (size, size). Grid: (blocks of columns, blocks of rows, tiles).
template <class Real, class V>
__global__ __launch_bounds__(PRODUCT_THREADS, 1) void contraction_product(
    int size, const long long* __restrict__ row_start, const int* __restrict__ functions,
    const double* __restrict__ magnitudes, const double* __restrict__ dropped_sizes,
    const double* __restrict__ single_sizes, const int* __restrict__ needed, const Real* __restrict__ values,
    const Real* __restrict__ factors, double* half) {
  constexpr int TERMS = V::COMPONENTS * TILE;
  constexpr int LANE_COLUMNS = CELL / THREAD_COLUMNS, PLACES = BLOCK / FETCHES;
  __shared__ Stage<Real> stages[2];

  const int tile = blockIdx.z, top = blockIdx.y * BLOCK, side = blockIdx.x * BLOCK, count = needed[tile];
  if (top >= count || side >= count) return;
  const Rows rows(row_start, tile);
  functions += rows.listed, magnitudes += rows.listed;

  const int warp = threadIdx.x / WARP, lane = threadIdx.x % WARP;
  const int cell_row = top + warp / CELLS * CELL, cell_column = side + warp % CELLS * CELL;
  const bool active = cell_row < count && cell_column < count && (!V::TRIANGULAR || cell_column <= cell_row) &&
                      precision_for(magnitudes[cell_row] * magnitudes[cell_column], dropped_sizes[tile],
                                    single_sizes[tile]) == PRECISION<Real>;
  if (!__syncthreads_or(active)) return;

  // Neighbouring threads fetch neighbouring points of a row, and transpose them on the way into a stage.
  const int line = threadIdx.x % STEP, place = threadIdx.x / STEP;
  values += (rows.stored + top + place) * TERMS + line;
  factors += (rows.stored + side + place) * TERMS + line;
  Real left[FETCHES] = {}, right[FETCHES] = {};
  const auto fetch = [&](int term) {
#pragma unroll
    for (int i = 0; i < FETCHES; i++) {
      if (top + place + i * PLACES < count) left[i] = values[i * PLACES * TERMS + term];
      if (side + place + i * PLACES < count) right[i] = factors[i * PLACES * TERMS + term];
    }
  };

  const int row = cell_row + lane / LANE_COLUMNS * THREAD_ROWS, column = cell_column + lane % LANE_COLUMNS;
  Sums<Real> h = {};
  fetch(0);
#pragma unroll 1
  for (int term = 0, turn = 0; term < TERMS; term += STEP, turn ^= 1) {
#pragma unroll
    for (int i = 0; i < FETCHES; i++) {
      stages[turn].left[line][place + i * PLACES] = left[i];
      stages[turn].right[line][place + i * PLACES] = right[i];
    }
    __syncthreads();
    if (term + STEP < TERMS) fetch(term + STEP);
    if (active) multiply<LANE_COLUMNS>(stages[turn], row - top, column - side, h);
  }

  if (!active || row >= count) return;
  const Real share = V::TRIANGULAR && cell_row == cell_column ? 0.5 : 1;
#pragma unroll
  for (int j = 0; j < THREAD_COLUMNS; j++) {
    if (column + j * LANE_COLUMNS >= count) break;
    double* targets = half + functions[column + j * LANE_COLUMNS];
#pragma unroll
    for (int i = 0; i < THREAD_ROWS; i++)
      atomicAdd(&targets[(long long)functions[row + i] * size], double(share * h[i][j]));
  }
}
