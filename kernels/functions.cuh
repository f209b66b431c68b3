// A thread for each point, walking down its tile's functions one by one. Their derivatives are used at once, not stored.
//
// The back end numbers the functions of s, p, d and so on in one run. It generates functions_below(l), and
// function_components(number, arguments, phi), which fills WALKED_COMPONENTS.
#pragma once

#include "shells.cuh"

// Makes the compiler think that x has changed. It emits no instruction.
__device__ __forceinline__ void obscure(double& x) { asm volatile("" : "+d"(x)); }
__device__ __forceinline__ void obscure(float& x) { asm volatile("" : "+f"(x)); }

// Calls visit(row, components) for the first `count` rows, all threads together. Launched as for_each_shell says.
template <class Real, class Visit>
__device__ __forceinline__ void for_each_function(int group, int record_length, const Real* records,
                                                  const double* points, const long long* entry_start,
                                                  const int* entry_shells, const int* entry_rows, int count,
                                                  Visit visit) {
  const auto of_shell = [&](int first_row, int l, Real* arguments) {
    int number = functions_below(l);
    const int end = min(first_row + functions_below(l + 1) - number, count);
#pragma unroll 1
    for (int row = first_row; row < end; row++, number++) {
      // Otherwise the terms of every function of every l are hoisted out of this loop, and spill.
      for (int i = 0; i < ARGUMENTS; i++) obscure(arguments[i]);
      Real phi[WALKED_COMPONENTS];
      function_components(number, arguments, phi);
      visit(row, phi);
    }
  };
  for_each_shell(group, record_length, records, points, entry_start, entry_shells, entry_rows, 0, count, of_shell);
}
