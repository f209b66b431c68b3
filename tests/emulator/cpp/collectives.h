// Instructions in which the lanes of a warp exchange values.
#pragma once

#include "arithmetic.h"
#include "races.h"

inline Mask true_lanes(const u64* predicate) {
  Mask lanes = 0;
  for (int lane = 0; lane < LANES; lane++) lanes |= Mask(predicate[lane] & 1) << lane;
  return lanes;
}

enum Shuffle { SHUFFLE_UP, SHUFFLE_DOWN, SHUFFLE_XOR, SHUFFLE_INDEX };

// Operands: the result, whether the source lane was in range, the value, the lane or distance, the segment.
template <Shuffle mode>
void shuffle(const Instruction& instruction, Warp& warp, Mask active) {
  const Row value = warp.rows[instruction.operand[2]];
  FOR_EACH_LANE(unsigned_lane, active) {
    const int lane = unsigned_lane, b = warp.operand(instruction, 3)[lane] & 31;
    const int c = warp.operand(instruction, 4)[lane], segment = c >> 8 & 31;
    const int first = lane & segment, limit = first | (c & 31 & ~segment);
    int source = mode == SHUFFLE_UP     ? lane - b
                 : mode == SHUFFLE_DOWN ? lane + b
                 : mode == SHUFFLE_XOR  ? lane ^ b
                                        : first | (b & ~segment);
    const bool in_range = mode == SHUFFLE_UP ? source >= limit : source <= limit;
    if (!in_range) source = lane;
    // The value of a lane that takes no part is undefined: all ones reads as NaN.
    warp.operand(instruction, 0)[lane] = active >> source & 1 ? value.lane[source] : ~0ull;
    warp.operand(instruction, 1)[lane] = in_range;
  }
}

template <class Tally>
void define_vote(const char* name, Tally) {
  register_handler(name, "", [](const Instruction& instruction, Warp& warp, Mask active) {
    const Mask yes = true_lanes(warp.operand(instruction, 1));
    FOR_EACH_LANE(lane, active) {
      const Mask voters = active & warp.rows[instruction.members].lane[lane];
      warp.operand(instruction, 0)[lane] = Tally{}(yes & voters, voters);
    }
  });
}

inline void define_collectives() {
  register_handler("shfl.up", "", shuffle<SHUFFLE_UP>);
  register_handler("shfl.down", "", shuffle<SHUFFLE_DOWN>);
  register_handler("shfl.bfly", "", shuffle<SHUFFLE_XOR>);
  register_handler("shfl.idx", "", shuffle<SHUFFLE_INDEX>);
  define_vote("vote.ballot", [](Mask yes, Mask) { return yes; });
  define_vote("vote.any", [](Mask yes, Mask) { return yes != 0; });
  define_vote("vote.all", [](Mask yes, Mask voters) { return yes == voters; });
  register_handler("activemask", "", [](const Instruction& instruction, Warp& warp, Mask active) {
    FOR_EACH_LANE(lane, active) warp.operand(instruction, 0)[lane] = active;
  });
  register_handler("syncwarp", "", [](const Instruction&, Warp& warp, Mask) {
    warp.last_syncwarp = warp.clock->now += TICK;
  });
  register_handler("trap", "", [](const Instruction&, Warp& warp, Mask active) {
    fail(TRAP, warp, __builtin_ctz(active), "trap or failed assert");
  });
}
