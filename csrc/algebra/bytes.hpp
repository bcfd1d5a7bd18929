// Products of vectors of bytes. Each word holds four, and the weights' bytes are from 0 to 127.
//
// Dot-product instructions came later than the vectors that they work on. They are written as
// assembly, so that one build serves the processors with and without them.
#pragma once

#include "algebra/integers.hpp"

#if defined(THOI_PORTABLE)
#elif defined(__AVX2__) && (__GNUC__ >= 11 || __clang_major__ >= 13)
#define THOI_X86_DOT_PRODUCTS
#include <cpuid.h>
#elif defined(__aarch64__) && (defined(__ARM_FEATURE_DOTPROD) || defined(__linux__))
#define THOI_ARM_DOT_PRODUCTS
#ifndef __ARM_FEATURE_DOTPROD
#include <sys/auxv.h>
#endif
#endif

namespace thoi::THOI_ISA {

inline bool has_dot_products() {
  static const bool found = [] {
#if defined(THOI_X86_DOT_PRODUCTS)
    unsigned a = 0, b = 0, c = 0, d = 0;
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return false;
    if (sizeof(Words) == 64) return (c >> 11 & 1) != 0;                            // AVX512-VNNI
    return a > 0 && __get_cpuid_count(7, 1, &a, &b, &c, &d) && (a >> 4 & 1) != 0;  // AVX-VNNI
#elif defined(THOI_ARM_DOT_PRODUCTS) && defined(__ARM_FEATURE_DOTPROD)
    return true;
#elif defined(THOI_ARM_DOT_PRODUCTS)
    return (getauxval(AT_HWCAP) >> 20 & 1) != 0;  // HWCAP_ASIMDDP
#else
    return false;
#endif
  }();
  return found;
}

// Adds each word's four products to it. Only if has_dot_products().
THOI_INLINE void add_dot_products([[maybe_unused]] Words& sums, [[maybe_unused]] Words weights,
                                  [[maybe_unused]] Words terms) {
#if defined(THOI_X86_DOT_PRODUCTS) && defined(__AVX512BW__)
  __asm__("vpdpbusd %2, %1, %0" : "+v"(sums) : "v"(weights), "v"(terms));
#elif defined(THOI_X86_DOT_PRODUCTS)
  __asm__("%{vex%} vpdpbusd %2, %1, %0" : "+x"(sums) : "x"(weights), "x"(terms));
#elif defined(THOI_ARM_DOT_PRODUCTS) && defined(__ARM_FEATURE_DOTPROD)
  sums = Words(vdotq_s32(int32x4_t(sums), int8x16_t(weights), int8x16_t(terms)));
#elif defined(THOI_ARM_DOT_PRODUCTS)
  __asm__(".arch armv8.2-a+dotprod\n sdot %0.4s, %1.16b, %2.16b"
          : "+w"(sums)
          : "w"(weights), "w"(terms));
#endif
}

// Adds each half word's two products to it, modulo 2^16.
template <class W>
THOI_INLINE void add_pair_products(W& sums, const W& weights, const W& terms) {
  using Halves = Integers<std::uint16_t>::Vector;
  const auto add = [&](auto products) THOI_LAMBDA { sums = W(Halves(sums) + Halves(products)); };
#if defined(__AVX512BW__)
  if constexpr (sizeof(W) == 64) return add(_mm512_maddubs_epi16(__m512i(weights), __m512i(terms)));
#endif
#if defined(__AVX2__)
  if constexpr (sizeof(W) == 32) return add(_mm256_maddubs_epi16(__m256i(weights), __m256i(terms)));
#endif
  add((Halves(weights) & 255) * Halves(Shorts(Halves(terms) << 8) >> 8) +
      (Halves(weights) >> 8) * Halves(Shorts(terms) >> 8));
}

// Returns the sum of each word's two signed halves.
THOI_INLINE Words sum_of_halves(Words words) {
  return (Words(Integers<std::uint32_t>::Vector(words) << 16) >> 16) + (words >> 16);
}

}  // namespace thoi::THOI_ISA
