// float32 vectors, which have the lanes of two float64 vectors. Types that end in 32 are built on
// them, and their values are known only to within a margin.
#pragma once

#include <cstring>

#include "algebra/simd.hpp"

namespace thoi::THOI_ISA {

using Vec32 = xsimd::batch<float, THOI_ARCH>;
constexpr int kLanes32 = Vec32::size;
constexpr double kRoundoff = 0x1p-24;

template <class V>
constexpr bool kIsFloat32 = std::is_same_v<V, Vec32>;

namespace halves {
typedef float Narrow __attribute__((vector_size(sizeof(float) * kLanes)));
typedef double Wide __attribute__((vector_size(sizeof(double) * kLanes)));
}  // namespace halves

// Sets the first or the second half of the lanes.
THOI_INLINE void set_half(Vec32& to, int half, Vec values) {
  halves::Wide wide;
  std::memcpy(&wide, &values, sizeof wide);
  const halves::Narrow narrow = __builtin_convertvector(wide, halves::Narrow);
  std::memcpy(reinterpret_cast<char*>(&to) + half * sizeof narrow, &narrow, sizeof narrow);
}

THOI_INLINE Vec get_half(const Vec32& from, int half) {
  halves::Narrow narrow;
  std::memcpy(&narrow, reinterpret_cast<const char*>(&from) + half * sizeof narrow, sizeof narrow);
  const halves::Wide wide = __builtin_convertvector(narrow, halves::Wide);
  return Vec::load_unaligned(reinterpret_cast<const double*>(&wide));
}

// Within two roundoffs. AVX-512 divides so slowly that refining its 14-bit estimate is quicker.
THOI_INLINE Vec32 reciprocal(Vec32 x) {
  if constexpr (std::is_base_of_v<xsimd::avx512f, THOI_ARCH>) {
    const Vec32 estimate = xsimd::reciprocal(x);
    return fma(estimate, fnma(x, estimate, Vec32(1.0f)), estimate);
  }
  return Vec32(1.0f) / x;
}

// Adds log(x) / 2 to each sum, or subtracts it where `Minus` has a bit set, for positive normal x.
// Several advance together, as in float64. With x = (1 + t) 2^e and 1 + t in
// [sqrt(1/2), sqrt(2)), the polynomial is a minimax fit to log(1 + t) / 2 that errs by under 2e-7.
template <int Count, unsigned Minus>
THOI_INLINE void add_half_logs(const Vec32* x, Vec32* sums) {
  using Ints = xsimd::batch<std::int32_t, THOI_ARCH>;
  constexpr float kCoefficients[] = {0.0591373518f, -0.0945099294f, 0.103023387f, -0.124406695f,
                                     0.166516483f,  -0.250009835f,  0.500001609f};
  constexpr std::int32_t kRootHalf = 0x3f3504f3, kFraction = 0x007fffff;
  const auto add = [&](auto i, Vec32 a, Vec32 b) THOI_LAMBDA {
    sums[i] = Minus >> i & 1 ? fnma(a, b, sums[i]) : fma(a, b, sums[i]);
  };
  Vec32 t[Count], q[Count];
  unroll<Count>([&](auto i) THOI_LAMBDA {
    const Ints bits = xsimd::bitwise_cast<std::int32_t>(x[i]) - Ints(kRootHalf);
    t[i] = xsimd::bitwise_cast<float>((bits & Ints(kFraction)) + Ints(kRootHalf)) - Vec32(1.0f);
    q[i] = Vec32(kCoefficients[0]);
    add(i, xsimd::to_float(bits >> 23), Vec32(0.34657359f));
  });
  unroll<6>([&](auto power) THOI_LAMBDA {
    unroll<Count>([&](auto i)
                      THOI_LAMBDA { q[i] = fma(t[i], q[i], Vec32(kCoefficients[power + 1])); });
  });
  unroll<Count>([&](auto i) THOI_LAMBDA { add(i, t[i], q[i]); });
}

THOI_INLINE Vec32 plus_half_log(Vec32 sum, Vec32 x) {
  add_half_logs<1, 0>(&x, &sum);
  return sum;
}

}  // namespace thoi::THOI_ISA
