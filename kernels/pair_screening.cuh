// Shell pairs on a block of a tile's points, with a thread for each point. gpuxc/integrals/ has the layouts, in
// sources.py, contracted.py and potentials.py; the back end generates their constants, and RANGE_COUNT.
#pragma once

#include "tiles.cuh"

static_assert(POINTS == POINT_THREADS);

// All threads of a block decide alike, from reads that are broadcast.
struct Meeting {
  const double *box, *norms, *criteria, *ranges, *bounds, *primitives;
  const long long* primitive_starts;

  __device__ double squared_distance(const double* place) const {
    double total = 0;
    for (int axis = 0; axis < 3; axis++) {
      const double outside = fmax(fabs(place[axis] - box[axis]) - box[3 + axis], 0.0);
      total += outside * outside;
    }
    return total;
  }

  // A pair's size, or 0 if it is dropped or belongs to the other precision.
  template <class Real>
  __device__ double size(long long pair, long long first_slot, long long second_slot) const {
    const double *own = bounds + pair * BOUNDS, f_a = norms[first_slot], f_b = norms[second_slot];
    const double apart = fmax(sqrt(squared_distance(own + MIDDLE)) - own[RADIUS], 1e-9);
    const double strength = fmax(criteria[0] * fmax(f_a, f_b), criteria[1] * f_a * f_b);
    const double size = strength * fmin(own[PEAK], own[WHOLE_SIZE] / apart);
    return precision_for(size, criteria[2], fmax(criteria[2], criteria[3] / own[ROUNDING])) == PRECISION<Real> ? size : 0;
  }

  // Calls visit(T at the nearest point, log of its share) with the parameters of each primitive that matters.
  template <class Real, class Visit>
  __device__ __forceinline__ void for_each_primitive(long long pair, double size, Real* parameters, Visit visit) const {
    const double least = PRIMITIVE_SHARE * criteria[2] / size * bounds[pair * BOUNDS + WHOLE_SIZE];
    const double *record = primitives + primitive_starts[pair] * RECORD,
                 *end = primitives + primitive_starts[pair + 1] * RECORD;
#pragma unroll 1
    do {
#pragma unroll
      for (int i = 0; i < FAR_CHARGE; i++) parameters[i] = record[i] - (i < TO_CENTRE ? box[i] : 0);
      double factor = 0, widest = 0;
#pragma unroll
      for (int i = 0; i < RANGE_COUNT; i++) {
        const double width = 2 * record[HALF_WIDTH] + ranges[2 * i + 1];
        parameters[RANGES + 2 * i] = ranges[2 * i] * record[CHARGE], parameters[RANGES + 2 * i + 1] = width;
        factor += ranges[2 * i], widest = fmax(widest, width);
      }
      parameters[FAR_CHARGE] = factor * record[CHARGE];
      visit(squared_distance(record) / widest, record[LOG_SHARE]);
      record += RECORD;
    } while (record < end && record[SIZE] > least);
  }
};

template <class Real>
__device__ __forceinline__ void load_rows(const double* values, int count, Real* target) {
#pragma unroll
  for (int i = 0; i < count; i++) target[i] = values[i * TILE];
}
