// Runs a kernel: one block at a time, each warp on to the next barrier, each instruction for a whole warp.
#include <cfenv>
#include <climits>
#include <memory>

#include "arithmetic.h"
#include "collectives.h"
#include "memory.h"

namespace {

void join(std::vector<Group>& groups, Group arriving) {
  if (!arriving.lanes) return;
  for (Group& group : groups)
    if (group.pc == arriving.pc) {
      group.lanes |= arriving.lanes;
      return;
    }
  groups.push_back(arriving);
}

// The lanes furthest behind go first, so that lanes which took different branches meet again.
Group take_earliest(std::vector<Group>& groups, int& next_pc) {
  for (Group& group : groups)
    if (group.pc < groups.back().pc) std::swap(group, groups.back());
  const Group earliest = groups.back();
  groups.pop_back();
  next_pc = INT_MAX;
  for (const Group& group : groups)
    if (group.pc < next_pc) next_pc = group.pc;
  return earliest;
}

class Interpreter {
 public:
  explicit Interpreter(Launch& launch) : launch(launch) {}

  void run() {
    clock.launch_start = clock.now += TICK;
    for (block[2] = 0; block[2] < launch.grid[2]; block[2]++)
      for (block[1] = 0; block[1] < launch.grid[1]; block[1]++)
        for (block[0] = 0; block[0] < launch.grid[0]; block[0]++) run_block();
  }

  u32 block[3] = {};
  int pc = 0;

 private:
  using Warps = std::vector<std::unique_ptr<Warp>>;
  static inline Clock clock;  // never restarts, so old histories need no clearing
  Launch& launch;
  Warps idle;  // finished warps, whose registers are still in the cache

  void run_block() {
    clock.block_start = clock.last_barrier = clock.now += TICK;
    for (u64 i = 0; i < launch.n_shared; i++) {
      std::memset(launch.shared[i].data, 0xff, launch.shared[i].size);
      std::memset(launch.shared[i].written, 0, launch.shared[i].size);
    }
    const int threads = launch.block[0] * launch.block[1] * launch.block[2];
    Warps waiting;
    for (int first = 0; first < threads; first += LANES) advance(start_warp(first, threads), waiting);
    while (!waiting.empty()) {
      release_barrier(waiting);
      for (auto& warp : std::exchange(waiting, {})) advance(std::move(warp), waiting);
    }
  }

  std::unique_ptr<Warp> start_warp(int first_thread, int threads) {
    if (idle.empty()) idle.push_back(new_warp());
    auto warp = std::move(idle.back());
    idle.pop_back();
    warp->index = first_thread / LANES;
    warp->alive = threads - first_thread >= LANES ? ALL_LANES : (1u << (threads - first_thread)) - 1;
    warp->ready = {{0, warp->alive}};
    warp->last_syncwarp = 0;
    warp->local.assign(LANES * launch.local_bytes, char(0xff));
    for (int lane = 0; lane < LANES; lane++) {
      u32 thread = first_thread + lane;
      for (int axis = 0; axis < 3; thread /= launch.block[axis++]) {
        warp->rows[TID + axis].lane[lane] = thread % launch.block[axis];
        warp->rows[CTAID + axis].lane[lane] = block[axis];
      }
    }
    return warp;
  }

  std::unique_ptr<Warp> new_warp() {
    auto warp = std::make_unique<Warp>();
    warp->launch = &launch;
    warp->clock = &clock;
    warp->rows.resize(launch.n_rows);
    const auto fill = [&](u64 row, u64 bits) {
      for (u64& lane : warp->rows[row].lane) lane = bits;
    };
    for (u64 i = 0; i < launch.n_constants; i++) fill(launch.constants[i].row, launch.constants[i].bits);
    for (int axis = 0; axis < 3; axis++) {
      fill(NTID + axis, launch.block[axis]);
      fill(NCTAID + axis, launch.grid[axis]);
    }
    fill(DYNAMIC_SHARED_SIZE, launch.dynamic_shared_bytes);
    for (int lane = 0; lane < LANES; lane++) warp->rows[LANEID].lane[lane] = lane;
    return warp;
  }

  // Runs a warp until each of its lanes has exited or reached a barrier.
  void advance(std::unique_ptr<Warp> warp, Warps& waiting) {
    do {
      while (!warp->ready.empty()) run_group(*warp);
    } while (wake_collectives(*warp));
    (warp->alive ? waiting : idle).push_back(std::move(warp));
  }

  void run_group(Warp& warp) {
    int next_pc;
    const Group group = take_earliest(warp.ready, next_pc);
    for (pc = group.pc; pc < next_pc; pc++) {
      const Instruction& instruction = launch.code[pc];
      Mask active = group.lanes;
      if (instruction.guard >= 0) {
        const Mask set = true_lanes(warp.rows[instruction.guard].lane);
        active &= instruction.negate_guard ? ~set : set;
        if (!active) continue;
      }
      if (instruction.flow == NEXT || (instruction.flow == COLLECTIVE && all_present(warp, {pc, active}))) {
        execute(instruction, warp, active);
        continue;
      }
      if (instruction.flow == BRANCH) join(warp.ready, {int(instruction.offset), active});
      if (instruction.flow == EXIT) warp.alive &= ~active;
      if (instruction.flow == BARRIER) join(warp.at_barrier, {pc, active});
      if (instruction.flow == COLLECTIVE) join(warp.at_collective, {pc, active});
      return join(warp.ready, {pc + 1, group.lanes & ~active});
    }
    join(warp.ready, {pc, group.lanes});
  }

  void execute(const Instruction& instruction, Warp& warp, Mask active) {
    static constexpr int modes[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
    if (instruction.rounding != NEAREST) std::fesetround(modes[instruction.rounding]);
    instruction.handler(instruction, warp, active);
    if (instruction.rounding != NEAREST) std::fesetround(FE_TONEAREST);
    launch.counts.flops32 += instruction.flops32 * __builtin_popcount(active);
    launch.counts.flops64 += instruction.flops64 * __builtin_popcount(active);
  }

  // Whether every live lane that the group's member masks name is in the group.
  bool all_present(const Warp& warp, Group group) const {
    Mask named = 0;
    FOR_EACH_LANE(lane, group.lanes) {
      const Mask members = warp.rows[launch.code[group.pc].members].lane[lane];
      if (!(members >> lane & 1)) fail(DIVERGENCE, warp, lane, "a lane is missing from its own member mask");
      named |= members;
    }
    return !(named & warp.alive & ~group.lanes);
  }

  bool wake_collectives(Warp& warp) {
    if (warp.at_collective.empty()) return false;
    for (const Group& group : std::exchange(warp.at_collective, {})) {
      pc = group.pc;
      join(all_present(warp, group) ? warp.ready : warp.at_collective, group);
    }
    if (warp.ready.empty())
      fail(DIVERGENCE, warp, __builtin_ctz(warp.at_collective.back().lanes),
           "a shuffle, vote or __syncwarp names lanes that never reach it");
    return true;
  }

  // Operands of a barrier: how many threads hold a true predicate, and this thread's predicate.
  void release_barrier(Warps& warps) {
    pc = warps[0]->at_barrier[0].pc;
    const Instruction& barrier = launch.code[pc];
    u64 votes = 0;
    for (auto& warp : warps) {
      for (const Group& group : warp->at_barrier)
        if (group.pc != pc)
          fail(DIVERGENCE, *warp, __builtin_ctz(group.lanes), "threads of a block wait at different barriers");
      votes += __builtin_popcount(true_lanes(warp->operand(barrier, 1)) & warp->alive);
    }
    for (auto& warp : warps) {
      for (u64& lane : warp->rows[barrier.operand[0]].lane) lane = votes;
      warp->at_barrier.clear();
      warp->ready = {{pc + 1, warp->alive}};
    }
    clock.last_barrier = clock.now += TICK;
  }
};

}  // namespace

extern "C" Handler find_handler(const char* name) {
  if (handlers.empty()) {
    define_arithmetic();
    define_memory();
    define_collectives();
  }
  const auto found = handlers.find(name);
  return found == handlers.end() ? nullptr : found->second;
}

extern "C" void run_kernel(Launch* launch) {
  Interpreter interpreter(*launch);
  try {
    interpreter.run();
  } catch (const Fault& fault) {
    launch->fault_kind = fault.kind;
    launch->fault_instruction = interpreter.pc;
    const u32* block = interpreter.block;
    std::snprintf(launch->fault_message, sizeof launch->fault_message, "%s (thread %d of block %u,%u,%u)", fault.what,
                  fault.thread, block[0], block[1], block[2]);
  }
}
