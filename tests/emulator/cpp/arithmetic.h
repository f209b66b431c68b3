// Instructions whose lanes are independent. Each is a plain function, applied to a whole warp at once.
#pragma once

#include <cfloat>
#include <cmath>
#include <limits>
#include <utility>

#include "state.h"

template <class T>
inline T flushed(T value, float smallest) {
  if constexpr (std::is_same_v<T, float>) return std::fabs(value) < smallest ? std::copysign(0.f, value) : value;
  else return value;
}

[[gnu::noinline]] inline void copy_lanes(u64* to, const u64* from, Mask lanes) {
  FOR_EACH_LANE(lane, lanes) to[lane] = from[lane];
}

// Computes all 32 lanes, so that the loop vectorises, and keeps the active ones.
template <class Function, class... Argument, size_t... I>
inline void apply(const Instruction& instruction, Warp& warp, Mask active, std::index_sequence<I...>) {
  const u64* source[] = {warp.operand(instruction, I + 1)...};
  const float smallest = instruction.flush_subnormals ? FLT_MIN : 0;
  Row scratch;
  u64* result = active == ALL_LANES ? warp.operand(instruction, 0) : scratch.lane;
#pragma GCC ivdep
  for (int lane = 0; lane < LANES; lane++)
    result[lane] = to_bits(flushed(Function{}(flushed(from_bits<Argument>(source[I][lane]), smallest)...), smallest));
  if (active != ALL_LANES) copy_lanes(warp.operand(instruction, 0), result, active);
}

template <class Function, class Result, class... Argument>
Handler lanewise(Result (Function::*)(Argument...) const) {
  return [](const Instruction& instruction, Warp& warp, Mask active) {
    apply<Function, Argument...>(instruction, warp, active, std::index_sequence_for<Argument...>{});
  };
}

template <class Function>
void define(const char* name, const char* type, Function) {
  register_handler(name, type, lanewise(&Function::operator()));
}

// The low bits of these results depend on the low bits of the operands alone, so one width serves all.
inline void define_untyped() {
  define("mov", "", [](u64 a) { return a; });
  define("selp", "", [](u64 a, u64 b, u64 p) { return p & 1 ? a : b; });
  define("add", "", [](u64 a, u64 b) { return a + b; });
  define("sub", "", [](u64 a, u64 b) { return a - b; });
  define("neg", "", [](u64 a) { return -a; });
  define("mul.lo", "", [](u64 a, u64 b) { return a * b; });
  define("mad.lo", "", [](u64 a, u64 b, u64 c) { return a * b + c; });
  define("and", "", [](u64 a, u64 b) { return a & b; });
  define("or", "", [](u64 a, u64 b) { return a | b; });
  define("xor", "", [](u64 a, u64 b) { return a ^ b; });
  define("not", "", [](u64 a) { return ~a; });
  define("shl", "", [](u64 a, u32 n) { return n < 64 ? a << n : 0; });
  define("bfi", "", [](u64 field, u64 base, u8 position, u8 length) {
    if (position >= 64) return base;
    const u64 mask = (length < 64 ? (1ull << length) - 1 : ~0ull) << position;
    return (base & ~mask) | (field << position & mask);
  });
  define("shf.l.wrap", "", [](u32 low, u32 high, u32 n) { return (u64(high) << 32 | low) << (n & 31) >> 32; });
  define("shf.r.wrap", "", [](u32 low, u32 high, u32 n) { return (u64(high) << 32 | low) >> (n & 31); });
  define("prmt", "", [](u32 a, u32 b, u32 selector) {
    u32 result = 0;
    for (int i = 0; i < 4; i++, selector >>= 4) {
      const s8 byte = (u64(b) << 32 | a) >> 8 * (selector & 7);
      result |= u32(u8(selector & 8 ? byte >> 7 : byte)) << 8 * i;
    }
    return result;
  });
}

template <class T>
void define_comparisons(const char* type) {
  define("setp.eq", type, [](T a, T b) { return a == b; });
  define("setp.lt", type, [](T a, T b) { return a < b; });
  define("setp.le", type, [](T a, T b) { return a <= b; });
  define("setp.ne", type, [](T a, T b) { return bool((a < b) | (a > b)); });  // false for NaN
}

template <class T, class Wide>
void define_integer(const char* type) {
  constexpr u32 bits = 8 * sizeof(T);
  define_comparisons<T>(type);
  define("min", type, [](T a, T b) { return a < b ? a : b; });
  define("max", type, [](T a, T b) { return a > b ? a : b; });
  define("shr", type, [](T a, u32 n) { return T(n < bits ? a >> n : a < 0 ? -1 : 0); });
  define("mul.hi", type, [](T a, T b) { return T(Wide(a) * Wide(b) >> bits); });
  // A device does not trap on division by zero.
  define("div", type, [](T a, T b) { return T(b ? Wide(a) / b : -1); });
  define("rem", type, [](T a, T b) { return T(b ? Wide(a) % b : -1); });
  if constexpr (bits < 64) define("mul.wide", type, [](T a, T b) { return Wide(a) * Wide(b); });
  if constexpr (std::is_signed_v<T>) define("abs", type, [](T a) { return a < 0 ? -u64(a) : u64(a); });
  if constexpr (bits >= 32)
    define("bfe", type, [](T a, u8 position, u8 length) -> T {
      const u32 end = position + length < bits ? position + length : bits;
      if (length == 0) return 0;
      if (position >= end) return a < 0 ? -1 : 0;
      return T(u64(a) << (bits - end)) >> (bits - end + position);
    });
  if constexpr (bits >= 32 && std::is_unsigned_v<T>) {
    define("popc", type, [](T a) { return __builtin_popcountll(a); });
    define("clz", type, [](T a) { return a ? __builtin_clzll(a) - (64 - bits) : bits; });
    define("bfind", type, [](T a) { return a ? 63 - __builtin_clzll(a) : -1; });
    define("bfind.shiftamt", type, [](T a) { return a ? __builtin_clzll(a) - (64 - bits) : ~0u; });
    define("brev", type, [](T a) {
      T result = 0;
      for (u32 i = 0; i < bits; i++) result = result << 1 | (a >> i & 1);
      return result;
    });
    define("carry.add", type, [](T a, T b, bool carry) { return bool((Wide(a) + b + carry) >> bits); });
    define("carry.sub", type, [](T a, T b, bool borrow) { return Wide(a) < Wide(b) + borrow; });
  }
}

// The interpreter sets the rounding mode around an instruction. Approximate instructions are exact here.
template <class T>
void define_float(const char* type) {
  define_comparisons<T>(type);
  define("setp.nan", type, [](T a, T b) { return bool((a != a) | (b != b)); });
  define("testp.finite", type, [](T a) { return std::isfinite(a); });
  define("testp.infinite", type, [](T a) { return std::isinf(a); });
  define("add", type, [](T a, T b) { return a + b; });
  define("sub", type, [](T a, T b) { return a - b; });
  define("mul", type, [](T a, T b) { return a * b; });
  define("div", type, [](T a, T b) { return a / b; });
  define("fma", type, [](T a, T b, T c) { return std::fma(a, b, c); });
  define("neg", type, [](T a) { return -a; });
  define("abs", type, [](T a) { return std::fabs(a); });
  define("min", type, [](T a, T b) { return std::fmin(a, b); });
  define("max", type, [](T a, T b) { return std::fmax(a, b); });
  define("copysign", type, [](T sign, T a) { return std::copysign(a, sign); });
  define("rcp", type, [](T a) { return 1 / a; });
  define("sqrt", type, [](T a) { return std::sqrt(a); });
  define("rsqrt", type, [](T a) { return 1 / std::sqrt(a); });
  define("round", type, [](T a) { return std::nearbyint(a); });
  define("saturate", type, [](T a) { return a > 1 ? T(1) : a > 0 ? a : T(0); });
  if constexpr (std::is_same_v<T, float>) {
    define("ex2", type, [](T a) { return std::exp2(a); });
    define("lg2", type, [](T a) { return std::log2(a); });
    define("sin", type, [](T a) { return std::sin(a); });
    define("cos", type, [](T a) { return std::cos(a); });
    define("tanh", type, [](T a) { return std::tanh(a); });
  }
}

// Conversions go through the widest type of their kind, which rounds only once.
template <class T>
void define_integer_conversions(const char* type) {
  define("extend", type, [](T a) { return a; });
  define("cvt.from_f64", type, [](double a) {
    using Limits = std::numeric_limits<T>;
    return a != a ? T(0) : a <= Limits::min() ? Limits::min() : a >= Limits::max() ? Limits::max() : T(a);
  });
}

inline void define_arithmetic() {
  define_untyped();
  define_integer<s16, s32>("s16");
  define_integer<u16, u32>("u16");
  define_integer<s32, s64>("s32");
  define_integer<u32, u64>("u32");
  define_integer<s64, __int128>("s64");
  define_integer<u64, unsigned __int128>("u64");
  define_float<float>("f32");
  define_float<double>("f64");
  define_integer_conversions<s8>("s8");
  define_integer_conversions<u8>("u8");
  define_integer_conversions<s16>("s16");
  define_integer_conversions<u16>("u16");
  define_integer_conversions<s32>("s32");
  define_integer_conversions<u32>("u32");
  define_integer_conversions<s64>("s64");
  define_integer_conversions<u64>("u64");
  define("cvt.f32", "s64", [](s64 a) { return float(a); });
  define("cvt.f32", "u64", [](u64 a) { return float(a); });
  define("cvt.f32", "f64", [](double a) { return float(a); });
  define("cvt.f64", "s64", [](s64 a) { return double(a); });
  define("cvt.f64", "u64", [](u64 a) { return double(a); });
  define("cvt.f64", "f32", [](float a) { return double(a); });
}
