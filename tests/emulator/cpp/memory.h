// Loads, stores and atomics, with their checks.
//
// Device addresses are not host addresses. The top four bits of a generic address name its space. Every allocation
// and every __shared__ variable lies alone in the middle of a wide slot, so an index that is out of bounds never
// lands in a neighbour. ../abi.py holds the same layout.
#pragma once

#include "races.h"
#include "traffic.h"

constexpr int SPACE_SHIFT = 60, ALLOCATION_SHIFT = 36, SHARED_SHIFT = 24;
constexpr u64 MAX_ALLOCATIONS = 1 << 16;

inline const char* verb(Access access) { return access == READ ? "read" : "write"; }

template <Space space>
inline const Region& find_region(const Warp& warp, int lane, u64 address) {
  const Launch& launch = *warp.launch;
  if constexpr (space == SHARED) {
    const u64 slot = (address >> SHARED_SHIFT) - 1;
    if (slot >= launch.n_shared) fail(OUT_OF_BOUNDS, warp, lane, "access far outside any shared variable");
    return launch.shared[slot];
  } else {
    const u64 slot = (address - (u64(GLOBAL) << SPACE_SHIFT)) >> ALLOCATION_SHIFT;
    if (slot >= MAX_ALLOCATIONS)
      fail(BAD_POINTER, warp, lane, "0x%lx is a host or null pointer, not a device pointer", address);
    const Region& region = launch.allocations[slot];
    if (!region.data) fail(BAD_POINTER, warp, lane, "0x%lx is freed or was never allocated", address);
    if (region.device != launch.device)
      fail(BAD_POINTER, warp, lane, "a kernel on device %ld uses memory of device %ld", launch.device, region.device);
    return region;
  }
}

// The lanes whose accesses are aligned and inside the region. It has no branches, so it vectorises.
inline Mask lanes_inside(const Region& region, const u64* address, u64 bytes) {
  const u64 end = region.size < bytes ? 0 : region.size - bytes + 1;
  u64 lanes = 0;
  for (u64 lane = 0; lane < LANES; lane++)
    lanes |= u64((address[lane] - region.start < end) & !(address[lane] & (bytes - 1))) << lane;
  return lanes;
}

// Most reads in a tiled kernel repeat earlier ones. Sifting them out first is much quicker than tracking them.
template <int words>
Mask repeated_reads(const RaceDetector& races, const Region& region, const u64* address) {
  Mask repeated = 0;
  for (int lane = 0; lane < LANES; lane++) {
    const History* history = region.history + (address[lane] - region.start) / 4;
    bool all = true;
#pragma GCC unroll 4
    for (int word = 0; word < words; word++) all &= races.adds_nothing(history[word]);
    repeated |= Mask(all) << lane;
  }
  return repeated;
}

// Keeps the records of what is initialised and of who touched it last. Races are followed for whole words only.
template <Space space, Access access>
void track(const Warp& warp, Mask lanes, const Region region, const u64* address, u64 bytes) {
  constexpr u32 FOUR_BYTES_WRITTEN = 0x01010101;
  const bool check = warp.launch->check;
  const RaceDetector races(warp, access, space);
  if (access == READ && lanes == ALL_LANES && bytes >= 4 && bytes <= 16)
    lanes &= ~(bytes == 4   ? repeated_reads<1>(races, region, address)
               : bytes == 8 ? repeated_reads<2>(races, region, address)
                            : repeated_reads<4>(races, region, address));
  FOR_EACH_LANE(lane, lanes) {
    const u64 offset = address[lane] - region.start;
    bool initialised = true;
    if (bytes < 4) {
      u8* written = region.written + offset;
      if (access == WRITE) written[0] = written[bytes - 1] = 1;
      initialised = written[0] & written[bytes - 1];
    } else {
      for (u64 word = offset / 4; word < (offset + bytes) / 4; word++) {
        if (access == READ && races.adds_nothing(region.history[word])) continue;
        u32& written = reinterpret_cast<u32*>(region.written)[word];
        if (access == WRITE) written = FOUR_BYTES_WRITTEN;
        initialised &= written == FOUR_BYTES_WRITTEN;
        if (check) races.record(region.history[word], lane);
      }
    }
    if (check && !initialised)
      fail(UNINITIALISED, warp, lane, "read of uninitialised %s memory at offset %lu of an array of %lu bytes",
           name_of(space), offset, region.size);
  }
}

// Checks the accesses of a warp to global or shared memory, an array at a time, and finds their host memory.
template <Space space, Access access>
void resolve_regions(Warp& warp, Mask lanes, const u64* address, u64 bytes, char** host) {
  while (lanes) {
    const int first = __builtin_ctz(lanes);
    const Region region = find_region<space>(warp, first, address[first]);
    const Mask inside = lanes & lanes_inside(region, address, bytes);
    if (!(inside >> first & 1)) {
      const u64 offset = address[first] - region.start;
      const bool in_bounds = offset < region.size && bytes <= region.size - offset;
      fail(in_bounds ? MISALIGNED : OUT_OF_BOUNDS, warp, first,
           "%s %s of %lu bytes at offset %ld of a %s array of %lu bytes", in_bounds ? "misaligned" : "out-of-bounds",
           verb(access), bytes, s64(offset), name_of(space), region.size);
    }
    if (inside == ALL_LANES)
      for (int lane = 0; lane < LANES; lane++) host[lane] = region.data + (address[lane] - region.start);
    else
      FOR_EACH_LANE(lane, inside) host[lane] = region.data + (address[lane] - region.start);
    if (warp.launch->check || access == WRITE) track<space, access>(warp, inside, region, address, bytes);
    lanes &= ~inside;
  }
}

// A request goes by its first lane.
inline void count_by_argument(Launch& launch, const u64* address, Mask lanes, u64 bytes) {
  const u64* words = reinterpret_cast<const u64*>(launch.parameters);
  for (u64 word = 0; lanes && word < launch.parameter_bytes / 8 && word < PARAMETER_WORDS; word++)
    if (words[word] >> ALLOCATION_SHIFT == address[__builtin_ctz(lanes)] >> ALLOCATION_SHIFT)
      count_global(launch.counts.loads_by_word[word], address, lanes, bytes);
}

template <Access access>
void resolve_in(Space space, Warp& warp, Mask lanes, u64* address, u64 bytes, char** host) {
  Launch& launch = *warp.launch;
  Counts& counts = launch.counts;
  if (space == LOCAL || space == PARAM) {
    const u64 size = space == LOCAL ? launch.local_bytes : launch.parameter_bytes;
    FOR_EACH_LANE(lane, lanes) {
      const u64 offset = u32(address[lane]);
      if (offset + bytes > size) fail(OUT_OF_BOUNDS, warp, lane, "%s outside the thread's own arrays", verb(access));
      host[lane] = (space == LOCAL ? warp.local.data() + lane * size : launch.parameters) + offset;
    }
  } else if (space == SHARED) {
    for (int lane = 0; lane < LANES; lane++) address[lane] = u32(address[lane]);
    resolve_regions<SHARED, access>(warp, lanes, address, bytes, host);
    if (launch.count) count_shared(counts, address, lanes, bytes);
  } else {
    resolve_regions<GLOBAL, access>(warp, lanes, address, bytes, host);
    Traffic& traffic = access == READ ? counts.loads : access == WRITE ? counts.stores : counts.atomics;
    if (launch.count && space == GLOBAL) count_global(traffic, address, lanes, bytes);
    if (launch.count && space == GLOBAL && access == READ) count_by_argument(launch, address, lanes, bytes);
  }
}

// Operand 0 of a memory instruction is its address.
template <Access access>
[[gnu::noinline]] void resolve(const Instruction& instruction, Warp& warp, Mask active, u64 bytes, char** host) {
  u64 address[LANES];
  const u64* base = warp.operand(instruction, 0);
  for (int lane = 0; lane < LANES; lane++) address[lane] = base[lane] + instruction.offset;
  if (instruction.space != GENERIC) return resolve_in<access>(instruction.space, warp, active, address, bytes, host);

  Mask lanes_in[CONST] = {};
  FOR_EACH_LANE(lane, active) {
    const u64 space = address[lane] >> SPACE_SHIFT;
    lanes_in[space >= SHARED && space <= PARAM ? space : GLOBAL] |= 1u << lane;
  }
  for (Space space : {GLOBAL, SHARED, LOCAL, PARAM}) {
    u64 copy[LANES];
    std::memcpy(copy, address, sizeof copy);
    if (lanes_in[space]) resolve_in<access>(space, warp, lanes_in[space], copy, bytes, host);
  }
}

template <class T>
void load(const Instruction& instruction, Warp& warp, Mask active) {
  char* host[LANES];
  resolve<READ>(instruction, warp, active, sizeof(T) * instruction.vector_length, host);
  for (int i = 0; i < instruction.vector_length; i++) {
    u64* value = warp.operand(instruction, 1 + i);
    if (active == ALL_LANES)
      for (int lane = 0; lane < LANES; lane++) value[lane] = reinterpret_cast<T*>(host[lane])[i];
    else
      FOR_EACH_LANE(lane, active) value[lane] = reinterpret_cast<T*>(host[lane])[i];
  }
}

template <class T>
void store(const Instruction& instruction, Warp& warp, Mask active) {
  char* host[LANES];
  resolve<WRITE>(instruction, warp, active, sizeof(T) * instruction.vector_length, host);
  for (int i = 0; i < instruction.vector_length; i++) {
    const u64* value = warp.operand(instruction, 1 + i);
    FOR_EACH_LANE(lane, active) reinterpret_cast<T*>(host[lane])[i] = value[lane];
  }
}

template <class T>
void define_moves(const char* type) {
  register_handler("ld", type, load<T>);
  register_handler("st", type, store<T>);
}

// Operands: the address, the old value, and the two values for Update.
template <class T, Access access = ATOMIC, class Update>
void define_atomic(const char* name, const char* type, Update) {
  register_handler(name, type, [](const Instruction& instruction, Warp& warp, Mask active) {
    char* host[LANES];
    resolve<access>(instruction, warp, active, sizeof(T), host);
    FOR_EACH_LANE(lane, active) {
      T& target = *reinterpret_cast<T*>(host[lane]);
      const T old = target;
      target = Update{}(old, from_bits<T>(warp.operand(instruction, 2)[lane]),
                        from_bits<T>(warp.operand(instruction, 3)[lane]));
      warp.operand(instruction, 1)[lane] = to_bits(old);
    }
  });
}

template <class T>
void define_atomics(const char* type) {
  define_atomic<T>("atom.add", type, [](T old, T a, T) { return old + a; });
  if constexpr (std::is_integral_v<T>) {
    define_atomic<T>("atom.min", type, [](T old, T a, T) { return a < old ? a : old; });
    define_atomic<T>("atom.max", type, [](T old, T a, T) { return a > old ? a : old; });
  }
  if constexpr (std::is_unsigned_v<T>) {
    define_atomic<T>("atom.and", type, [](T old, T a, T) { return old & a; });
    define_atomic<T>("atom.or", type, [](T old, T a, T) { return old | a; });
    define_atomic<T>("atom.xor", type, [](T old, T a, T) { return old ^ a; });
    define_atomic<T>("atom.exch", type, [](T, T a, T) { return a; });
    define_atomic<T, COMPARE_AND_SWAP>("atom.cas", type, [](T old, T a, T b) { return old == a ? b : old; });
  }
}

inline void define_memory() {
  define_moves<s8>("s8");
  define_moves<u8>("u8");
  define_moves<s16>("s16");
  define_moves<u16>("u16");
  define_moves<s32>("s32");
  define_moves<u32>("u32");
  define_moves<u64>("u64");
  define_atomics<s32>("s32");
  define_atomics<u32>("u32");
  define_atomics<s64>("s64");
  define_atomics<u64>("u64");
  define_atomics<float>("f32");
  define_atomics<double>("f64");
}
