// Finds data races from the order that barriers give, whatever order the threads happened to run in.
//
// Each word remembers its last write, read and atomic update as stamps: time, kind, warp and lane. The clock ticks
// at each launch, block, __syncthreads and __syncwarp. Accesses by two threads race if no tick orders them, unless
// both are reads or both are atomic.
#pragma once

#include "state.h"

enum Access { READ, WRITE, ATOMIC, COMPARE_AND_SWAP };

constexpr u64 LANE_FIELD = 63, WARP_FIELD = 63 << 6;  // all ones in a field: several lanes, or warps
constexpr int KIND_SHIFT = 12;
constexpr u64 TICK = 1 << 14;

inline Access kind_of(u64 stamp) { return Access(stamp >> KIND_SHIFT & 3); }

inline const char* name_of(Space space) { return space == SHARED ? "shared" : "global"; }

class RaceDetector {
 public:
  // Shared memory starts afresh in each block, and global memory in each launch.
  RaceDetector(const Warp& warp, Access access, Space space)
      : warp(warp), clock(*warp.clock), access(access), space(space),
        horizon(space == SHARED ? clock.block_start : clock.launch_start),
        warp_stamp(clock.now | access << KIND_SHIFT | warp.index << 6) {}

  // Whether one more read can tell nothing new, because several threads have read the word since the last tick.
  bool adds_nothing(const History& word) const {
    return (word.read == (warp_stamp | LANE_FIELD)) | (word.read == (warp_stamp | LANE_FIELD | WARP_FIELD));
  }

  [[gnu::always_inline]] void record(History& word, int lane) const {
    const u64 mine = warp_stamp | lane;
    if (!ordered(word.write, mine)) report(word.write, lane);
    // A compare-and-swap loop starts with a plain read, by design.
    if (access == WRITE || access == ATOMIC)
      if (!ordered(word.read, mine)) report(word.read, lane);
    if (access == WRITE || (access == READ && kind_of(word.atomic) != COMPARE_AND_SWAP))
      if (!ordered(word.atomic, mine)) report(word.atomic, lane);
    u64& last = access == WRITE ? word.write : access == READ ? word.read : word.atomic;
    last = ordered(last, mine) ? mine : merged(last, mine);
  }

 private:
  const Warp& warp;
  const Clock clock;
  const Access access;
  const Space space;
  const u64 horizon, warp_stamp;

  bool ordered(u64 earlier, u64 mine) const {
    if (earlier < clock.last_barrier) return earlier >= clock.block_start || earlier < horizon;
    if ((earlier ^ mine) & WARP_FIELD) return false;
    return !((earlier ^ mine) & LANE_FIELD) || earlier < warp.last_syncwarp;
  }

  // One stamp for two unordered accesses: what races with either races with it.
  u64 merged(u64 earlier, u64 mine) const {
    if (earlier < clock.block_start) return earlier;
    return mine | LANE_FIELD | ((earlier ^ mine) & WARP_FIELD ? WARP_FIELD : 0);
  }

  [[noreturn, gnu::cold, gnu::noinline]] void report(u64 earlier, int lane) const {
    const char* names[] = {"read", "plain write", "atomic update", "compare-and-swap"};
    const char* memory = name_of(space);
    if (earlier < clock.block_start)
      fail(RACE, warp, lane, "%s of %s memory races with another block's %s", names[access], memory,
           names[kind_of(earlier)]);
    fail(RACE, warp, lane, "%s of %s memory races with another thread's %s: no barrier lies between them",
         names[access], memory, names[kind_of(earlier)]);
  }
};
