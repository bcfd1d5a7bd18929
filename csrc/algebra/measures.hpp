// The singularity rule, and the four measures from a factorisation. With P the inverse of A:
//   TC = -log(det A) / 2 + bias      S = log(prod P[j][j]) / 2 + bias
//   DTC = S - TC                     O = TC - DTC
#pragma once

#include "algebra/simd.hpp"

namespace thoi::THOI_ISA {

// An n-plet is singular unless every pivot is above the threshold and trace(P) is below its
// reciprocal. The trace finds a dependence whose last pivot is only amplified rounding error.
// A failed pivot becomes NaN, which then reaches the trace of every superset.
template <bool Guarded = true>
THOI_INLINE Vec invert_pivot(Vec pivot, double threshold) {
  const Vec inverse = Vec(1.0) / pivot;
  if constexpr (Guarded) return select(pivot > Vec(threshold), inverse, Vec(kNaN));
  return inverse;
}

THOI_INLINE Mask is_regular(Vec trace, double threshold) { return trace < Vec(1 / threshold); }

// P[j][j] after adding a variable with this inverse pivot and regression coefficient on j.
THOI_INLINE Vec grow(Vec diagonal, Vec coefficient, Vec inverse) {
  return fma(coefficient * inverse, coefficient, diagonal);
}

// The measures of one n-plet per lane; NaN where it is singular.
struct Measures {
  Vec tc, s;

  // Copies go member by member: GCC would move the whole in 16-byte pieces, through memory.
  Measures() = default;
  THOI_INLINE Measures(Vec tc_value, Vec s_value) : tc(tc_value), s(s_value) {}
  THOI_INLINE Measures(const Measures& other) : tc(other.tc.data), s(other.s.data) {}
  THOI_INLINE Measures& operator=(const Measures& other) {
    tc.data = other.tc.data;
    s.data = other.s.data;
    return *this;
  }

  THOI_INLINE Vec dtc() const { return s - tc; }
  THOI_INLINE Vec o() const { return tc - dtc(); }
  THOI_INLINE Vec operator[](int measure) const {
    return measure == 2 ? o() : measure == 0 ? tc : measure == 1 ? dtc() : s;
  }
  THOI_INLINE Measures where(Mask keep) const {
    return {select(keep, tc, Vec(kNaN)), select(keep, s, Vec(kNaN))};
  }
};

// The terms of the measures that depend only on dataset and order.
class Assembly {
 public:
  Assembly(const Problem& problem, Index dataset, int order)
      : tc_bias_(problem.bias_of(dataset, order)[0]),
        s_bias_(problem.bias_of(dataset, order)[1]),
        pair_(order <= 2) {}

  // An order for each lane.
  Assembly(const Problem& problem, Index dataset, const int* orders)
      : tc_bias_(from_lanes([&](int l) { return problem.bias_of(dataset, orders[l])[0]; })),
        s_bias_(from_lanes([&](int l) { return problem.bias_of(dataset, orders[l])[1]; })),
        pair_(from_lanes([&](int l) { return double(orders[l]); }) <= Vec(2.0)) {}

  // Up to order 2, S is taken as twice TC, so that O is exactly zero.
  template <bool MayBePair = true>
  THOI_INLINE Measures operator()(Vec half_log_det, Vec half_log_diagonal) const {
    const Vec tc = tc_bias_ - half_log_det, s = s_bias_ + half_log_diagonal;
    if constexpr (MayBePair) return {tc, select(pair_, tc + tc, s)};
    return {tc, s};
  }

 private:
  Vec tc_bias_, s_bias_;
  Mask pair_;
};

// Writes one lane's four measures.
THOI_INLINE void store(const Output& out, Index row, Index dataset, double tc, double s) {
  const double dtc = s - tc, values[4] = {tc, dtc, tc - dtc, s};
  const Index at = row * out.row_stride + dataset * out.dataset_stride;
  if (out.single)
    for (int m = 0; m < 4; ++m)
      static_cast<float*>(out.data)[at + m * out.measure_stride] = static_cast<float>(values[m]);
  else
    for (int m = 0; m < 4; ++m)
      static_cast<double*>(out.data)[at + m * out.measure_stride] = values[m];
}

}  // namespace thoi::THOI_ISA
