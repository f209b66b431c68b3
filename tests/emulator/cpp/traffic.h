// What one warp-wide access would cost a device: sectors of global memory, and turns of the shared-memory banks.
#pragma once

#include "state.h"

constexpr int SECTOR_BYTES = 32, BANKS = 32, BANK_BYTES = 4;

class DistinctValues {
 public:
  bool insert(u64 value) {
    for (int i = size - 1; i >= 0; i--)
      if (values[i] == value) return false;
    values[size++] = value;
    return true;
  }
  int size = 0;

 private:
  u64 values[LANES];
};

// Accesses are aligned to their size, so none straddles a sector and two either coincide or are disjoint.
inline void count_global(Traffic& traffic, const u64* address, Mask lanes, int bytes) {
  DistinctValues sectors, elements;
  FOR_EACH_LANE(lane, lanes)
    if (elements.insert(address[lane])) sectors.insert(address[lane] / SECTOR_BYTES);
  traffic.requests++;
  traffic.sectors += sectors.size;
  traffic.bytes_used += elements.size * bytes;
}

// The banks serve 128 bytes a turn: a whole warp of 32-bit accesses, half a warp of 64-bit accesses or a quarter
// of 128-bit ones. Within such a phase, different words of one bank conflict and the same word is broadcast.
inline void count_shared(Counts& counts, const u64* address, Mask lanes, int bytes) {
  const int width = bytes < BANK_BYTES ? BANK_BYTES : bytes;
  const int phase_lanes = BANKS * BANK_BYTES / width;
  counts.shared_requests++;
  for (int first = 0; first < LANES; first += phase_lanes) {
    DistinctValues elements;
    u64 turns[BANKS] = {}, ways = 0;
    FOR_EACH_LANE(lane, lanes & ALL_LANES >> (LANES - phase_lanes) << first) {
      if (!elements.insert(address[lane] / BANK_BYTES)) continue;
      const u64 turn = ++turns[address[lane] / BANK_BYTES % BANKS];  // the element's first bank stands for all
      if (turn > ways) ways = turn;
    }
    if (ways > 1) counts.bank_conflicts += ways - 1;
    if (ways > counts.worst_bank_conflict) counts.worst_bank_conflict = ways;
  }
}
