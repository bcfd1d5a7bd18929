// The vector type of this translation unit, and the logarithm.
//
// Kernels are compiled without floating-point contraction and spell out each fused operation, so
// that every path rounds alike: an n-plet's values depend on its sub-matrix alone.
#pragma once

#include <cstdint>
#include <limits>
#include <type_traits>
#include <utility>
#include <vector>
#include <xsimd/xsimd.hpp>

#include "api.hpp"

#ifdef THOI_NO_FORCED_INLINING  // for instrumented and emulated builds, which are slow to compile
#define THOI_LAMBDA
#else
#define THOI_LAMBDA __attribute__((always_inline))
#endif
#define THOI_INLINE inline THOI_LAMBDA
#define THOI_NOINLINE __attribute__((noinline))

namespace thoi::THOI_ISA {

using Vec = xsimd::batch<double, THOI_ARCH>;
using Bits = xsimd::batch<std::uint64_t, THOI_ARCH>;
using Mask = xsimd::batch_bool<double, THOI_ARCH>;
using xsimd::fma;
using xsimd::fnma;  // c - a * b
using xsimd::select;

constexpr int kLanes = Vec::size;
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// A vector's lanes as scalars.
template <class V>
struct Lanes {
  using Scalar = typename V::value_type;
  alignas(64) Scalar value[V::size];
  explicit Lanes(V v) { v.store_aligned(value); }
  Scalar& operator[](int lane) { return value[lane]; }
  Scalar operator[](int lane) const { return value[lane]; }
  V vec() const { return V::load_aligned(value); }
};

THOI_INLINE Vec reciprocal(Vec x) { return Vec(1.0) / x; }

template <class Body, int... I>
THOI_INLINE void unroll(Body&& body, std::integer_sequence<int, I...>) {
  (body(std::integral_constant<int, I>{}), ...);
}

// Calls body(i) for the compile-time constants 0 <= i < Count.
template <int Count, class Body>
THOI_INLINE void unroll(Body&& body) {
  unroll(body, std::make_integer_sequence<int, (Count > 0 ? Count : 0)>{});
}

// Calls body(value) with `value`, which is in [Low, High], as a compile-time constant.
template <int Low, int High, class Body>
THOI_INLINE void with_constant(int value, Body&& body) {
  if constexpr (Low == High)
    body(std::integral_constant<int, Low>{});
  else if (value <= (Low + High) / 2)
    with_constant<Low, (Low + High) / 2>(value, body);
  else
    with_constant<(Low + High) / 2 + 1, High>(value, body);
}

template <class Value, int... L>
THOI_INLINE Vec from_lanes(Value&& value, std::integer_sequence<int, L...>) {
  return Vec(value(L)...);
}

template <class Value>
THOI_INLINE Vec from_lanes(Value&& value) {
  return from_lanes(value, std::make_integer_sequence<int, kLanes>{});
}

// Four sums advance together, so that none waits for its last addition.
template <class Step>
THOI_INLINE Vec sum_of(Index count, Step&& step) {
  Vec sums[4] = {Vec(0.0), Vec(0.0), Vec(0.0), Vec(0.0)};
  Index i = 0;
  for (; i + 4 <= count; i += 4)
    unroll<4>([&](auto j) THOI_LAMBDA { sums[j] = step(i + j, sums[j]); });
  for (; i < count; ++i) sums[0] = step(i, sums[0]);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Splits a positive normal x, exactly, into a mantissa in [sqrt(1/2), sqrt(2)) and a power of two.
THOI_INLINE Vec split(Vec x, Vec& exponent) {
  constexpr std::uint64_t kOne = 0x3ff0000000000000, kRootHalf = 0x3fe6a09e667f3bcd;
  constexpr std::uint64_t kTwoTo52 = 0x4330000000000000, kFraction = 0x000fffffffffffff;
  const Bits bits = xsimd::bitwise_cast<std::uint64_t>(x) + Bits(kOne - kRootHalf);
  exponent = xsimd::bitwise_cast<double>((bits >> 52) | Bits(kTwoTo52)) - Vec(0x1p52 + 1023);
  return xsimd::bitwise_cast<double>((bits & Bits(kFraction)) + Bits(kRootHalf));
}

// Replaces each mantissa m by log(m * 2^exponent) / 2 = atanh(s) + exponent * log(2) / 2, where
// s = (m - 1) / (m + 1). The polynomial is a Chebyshev fit to (atanh(s) - s) / s^3 that errs by
// under 1.2e-16. A logarithm is one long chain of dependent steps, so several advance together.
template <int Count>
THOI_INLINE void half_logs(Vec* s, const Vec* exponents) {
  constexpr double kCoefficients[] = {0.08310908576429464, 0.09070096901432996, 0.11111431140054358,
                                      0.1428571206916208,  0.20000000005603252, 0.3333333333333104};
  Vec z[Count], q[Count];
  unroll<Count>([&](auto i) THOI_LAMBDA { s[i] = (s[i] - Vec(1.0)) / (s[i] + Vec(1.0)); });
  unroll<Count>([&](auto i) THOI_LAMBDA { z[i] = s[i] * s[i], q[i] = Vec(kCoefficients[0]); });
  unroll<5>([&](auto power) THOI_LAMBDA {
    unroll<Count>([&](auto i)
                      THOI_LAMBDA { q[i] = fma(z[i], q[i], Vec(kCoefficients[power + 1])); });
  });
  unroll<Count>([&](auto i) THOI_LAMBDA {
    s[i] = fma(exponents[i], Vec(0.34657359027997264), fma(s[i] * z[i], q[i], s[i]));
  });
}

// log(x) / 2 for positive normal x. Anything else, NaN too, gives an arbitrary finite number.
THOI_INLINE Vec half_log(Vec x) {
  Vec exponent, result = split(x, exponent);
  half_logs<1>(&result, &exponent);
  return result;
}

// A product of any length: its power of two is carried apart, which changes no bit of the result.
class Product {
 public:
  // Factors lie between 1e-12 and 1e12, so 24 of them stay in range.
  THOI_INLINE void times(Vec factor) {
    value_ *= factor;
    if (++pending_ == 24) normalise();
  }

  THOI_INLINE Vec half_log() {
    normalise();
    Vec result = value_;
    half_logs<1>(&result, &exponent_);
    return result;
  }

 private:
  THOI_INLINE void normalise() {
    Vec exponent;
    value_ = split(value_, exponent);
    exponent_ += exponent;
    pending_ = 0;
  }

  Vec value_{1.0}, exponent_{0.0};
  int pending_ = 0;
};

}  // namespace thoi::THOI_ISA
