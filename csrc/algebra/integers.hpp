// Vectors of small integers, for sums that only have to show whether they come near an extreme.
#pragma once

#include "algebra/float32.hpp"

namespace thoi::THOI_ISA {

// As wide as the other vectors.
template <class Integer>
struct Integers {
  typedef Integer Vector __attribute__((vector_size(sizeof(double) * kLanes)));
  typedef Integer Narrow __attribute__((vector_size(sizeof(Integer) * kLanes)));  // of one Vec
};

using Shorts = Integers<std::int16_t>::Vector;
using Words = Integers<std::int32_t>::Vector;

// Drops the fractions of values that are in range, and makes NaN zero.
THOI_INLINE Integers<std::int32_t>::Narrow truncated(Vec values) {
  halves::Wide wide;
  select(values == values, values, Vec(0.0)).store_unaligned(reinterpret_cast<double*>(&wide));
  return __builtin_convertvector(wide, Integers<std::int32_t>::Narrow);
}

THOI_INLINE Integers<std::int32_t>::Narrow rounded(Vec values) {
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

}  // namespace thoi::THOI_ISA
