// Vectors of small integers, for sums that only have to show whether they come near an extreme.
#pragma once

#include "algebra/float32.hpp"

namespace thoi::THOI_ISA {

// As wide as the other vectors.
template <class Integer>
struct Integers {
  typedef Integer Vector __attribute__((vector_size(sizeof(double) * kLanes)));
  typedef Integer Part __attribute__((vector_size(sizeof(Integer) * kLanes)));  // of one Vec
};

using Shorts = Integers<std::int16_t>::Vector;
using Words = Integers<std::int32_t>::Vector;

// Drops the fractions of values that are in range, and makes NaN zero.
THOI_INLINE Integers<std::int32_t>::Part truncated(Vec values) {
  halves::Wide wide;
  select(values == values, values, Vec(0.0)).store_unaligned(reinterpret_cast<double*>(&wide));
  return __builtin_convertvector(wide, Integers<std::int32_t>::Part);
}

THOI_INLINE Integers<std::int32_t>::Part rounded(Vec values) {
  return truncated((values + Vec(0x1.8p52)) - Vec(0x1.8p52));
}

template <class Vector>
THOI_INLINE bool any_bit(const Vector& bits) {
  return xsimd::any(Bits::load_unaligned(reinterpret_cast<const std::uint64_t*>(&bits)) != Bits(0));
}

THOI_INLINE Vec32 as_floats(const Words& words) {
  using Ints = xsimd::batch<std::int32_t, THOI_ARCH>;
  return xsimd::to_float(Ints::load_unaligned(reinterpret_cast<const std::int32_t*>(&words)));
}

// Each word holds two 16-bit integers. Adds the products of both pairs to the sums.
template <class W>
THOI_INLINE void add_pair_products(W& sums, const W& a, const W& b) {
#if defined(__AVX512BW__)
  if constexpr (sizeof(W) == 64) return void(sums += W(_mm512_madd_epi16(__m512i(a), __m512i(b))));
#endif
#if defined(__AVX2__)
  if constexpr (sizeof(W) == 32) return void(sums += W(_mm256_madd_epi16(__m256i(a), __m256i(b))));
#endif
#if defined(__SSE2__)
  if constexpr (sizeof(W) == 16) return void(sums += W(_mm_madd_epi16(__m128i(a), __m128i(b))));
#elif defined(__aarch64__)
  if constexpr (sizeof(W) == 16) {
    const int16x8_t x = int16x8_t(a), y = int16x8_t(b);
    return void(sums +=
                W(vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y))));
  }
#endif
  for (std::size_t l = 0; l < sizeof(W) / 4; ++l)
    sums[l] += std::int16_t(a[l]) * std::int16_t(b[l]) + (a[l] >> 16) * (b[l] >> 16);
}

}  // namespace thoi::THOI_ISA
