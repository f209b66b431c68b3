// What the interpreter works on. Structures marked "mirrored" have a ctypes twin in ../abi.py.
#pragma once

#include <cstdarg>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <map>
#include <string>
#include <type_traits>
#include <vector>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;

constexpr int LANES = 32;
using Mask = u32;  // one bit a lane
constexpr Mask ALL_LANES = ~0u;

#define FOR_EACH_LANE(lane, mask) \
  for (Mask rest = (mask), lane; rest && (lane = __builtin_ctz(rest), true); rest &= rest - 1)

// One register of every lane. A reader takes the low bits that its type needs and ignores the rest.
struct alignas(64) Row {
  u64 lane[LANES];
};

template <class T>
inline T from_bits(u64 bits) {
  if constexpr (std::is_same_v<T, bool>) return bits & 1;
  else if constexpr (std::is_integral_v<T>) return T(bits);
  else {
    std::conditional_t<sizeof(T) == 4, u32, u64> word = bits;
    T value;
    std::memcpy(&value, &word, sizeof value);
    return value;
  }
}

template <class T>
inline u64 to_bits(T value) {
  if constexpr (std::is_integral_v<T>) return u64(value);
  else {
    std::conditional_t<sizeof(T) == 4, u32, u64> word;
    std::memcpy(&word, &value, sizeof word);
    return word;
  }
}

enum Flow : u8 { NEXT, BRANCH, EXIT, BARRIER, COLLECTIVE };
enum Space : u8 { GENERIC, GLOBAL, SHARED, LOCAL, PARAM, CONST };
enum Rounding : u8 { NEAREST, TOWARD_ZERO, DOWN, UP };
enum Special { TID = 0, NTID = 3, CTAID = 6, NCTAID = 9, LANEID = 12, DYNAMIC_SHARED_SIZE = 13 };

struct Instruction;
struct Warp;
using Handler = void (*)(const Instruction&, Warp&, Mask active);

struct Instruction {  // mirrored
  Handler handler;
  s64 offset;      // added to an address, or the target of a branch
  s32 operand[6];  // rows, results first; constants have rows too
  s32 guard;       // row of the predicate, or -1
  s32 members;     // row of a collective's member mask
  bool negate_guard;
  Flow flow;
  Space space;
  Rounding rounding;
  bool flush_subnormals;
  u8 vector_length;
  u8 flops32, flops64;
};

// The last accesses to one 4-byte word; see races.h.
struct History {
  u64 write, read, atomic;
};

struct Region {  // mirrored; an allocation or a __shared__ variable
  u64 start, size;
  char* data;
  u8* written;  // 1 for each initialised byte
  History* history;
  s64 device;
};

struct Traffic {  // mirrored
  u64 requests, sectors, bytes_used;
};

constexpr u64 PARAMETER_WORDS = 32;

struct Counts {  // mirrored
  u64 flops32, flops64;
  Traffic loads, stores, atomics;
  Traffic loads_by_word[PARAMETER_WORDS];  // from the allocation that each 8 bytes of the parameters point into
  u64 shared_requests, bank_conflicts, worst_bank_conflict;
};

struct Constant {  // mirrored
  u64 row, bits;
};

struct Launch {  // mirrored
  const Instruction* code;
  const Constant* constants;
  Region* allocations;
  Region* shared;
  char* parameters;
  u64 n_constants, n_rows, n_shared, parameter_bytes, local_bytes, dynamic_shared_bytes;
  u32 grid[3], block[3];
  s64 device;
  bool check, count;
  Counts counts;
  s32 fault_kind, fault_instruction;
  char fault_message[400];
};

// Lanes that are at the same instruction.
struct Group {
  int pc;
  Mask lanes;
};

// The times of the events that order memory accesses; see races.h.
struct Clock {
  u64 now, launch_start, block_start, last_barrier;
};

struct Warp {
  Launch* launch;
  Clock* clock;
  std::vector<Row> rows;
  std::vector<char> local;  // one frame a lane
  int index;                // within the block
  Mask alive;
  u64 last_syncwarp;
  std::vector<Group> ready, at_collective, at_barrier;

  u64* operand(const Instruction& instruction, int i) { return rows[instruction.operand[i]].lane; }
};

enum FaultKind { NO_FAULT, OUT_OF_BOUNDS, UNINITIALISED, RACE, BAD_POINTER, MISALIGNED, DIVERGENCE, TRAP };

struct Fault {
  FaultKind kind;
  int thread;
  char what[300];
};

[[noreturn, gnu::cold, gnu::format(printf, 4, 5)]]
inline void fail(FaultKind kind, const Warp& warp, int lane, const char* format, ...) {
  Fault fault{kind, warp.index * LANES + lane, {}};
  va_list arguments;
  va_start(arguments, format);
  std::vsnprintf(fault.what, sizeof fault.what, format, arguments);
  va_end(arguments);
  throw fault;
}

inline std::map<std::string, Handler> handlers;

// Registers a handler as "name.type", or as "name" when it suits every type.
[[gnu::noinline]] inline void register_handler(const char* name, const char* type, Handler handler) {
  handlers[*type ? std::string(name) + "." + type : name] = handler;
}
