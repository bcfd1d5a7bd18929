// The singularity rule, and the four measures from a factorisation. With P the inverse of A:
//   TC = -log(det A) / 2 + bias      S = log(prod P[j][j]) / 2 + bias
//   DTC = S - TC                     O = TC - DTC
#pragma once

#include "algebra/entries.hpp"

namespace thoi::THOI_ISA {

// Kernels may take variables three at a time, so lists of members are padded to a multiple of that.
constexpr int kTile = 3;
constexpr int padded_order(int order) { return (order + kTile - 1) / kTile * kTile; }

// An n-plet is singular unless every pivot is above the threshold and trace(P) is below its
// reciprocal. The trace finds a dependence whose last pivot is only amplified rounding error.
// A failed pivot becomes NaN, which then reaches the trace of every superset.
template <bool Guarded = true, class V>
THOI_INLINE V invert_pivot(V pivot, double threshold) {
  const V inverse = THOI_ISA::reciprocal(pivot);
  if constexpr (Guarded) return select(pivot > Vec(threshold), inverse, Vec(kNaN));
  return inverse;
}

THOI_INLINE Mask is_regular(Vec trace, double threshold) { return trace < Vec(1 / threshold); }

// The measures of one n-plet per lane; NaN where it is singular.
template <class V>
struct BasicMeasures {
  V tc, s;

  // Copies go member by member: GCC would move the whole in 16-byte pieces, through memory.
  BasicMeasures() = default;
  THOI_INLINE BasicMeasures(V tc_value, V s_value) : tc(tc_value), s(s_value) {}
  THOI_INLINE BasicMeasures(const BasicMeasures& other) : tc(other.tc.data), s(other.s.data) {}
  THOI_INLINE BasicMeasures& operator=(const BasicMeasures& other) {
    tc.data = other.tc.data;
    s.data = other.s.data;
    return *this;
  }

  THOI_INLINE V dtc() const { return s - tc; }
  THOI_INLINE V o() const { return tc - dtc(); }
  THOI_INLINE V operator[](int measure) const {
    return measure == 2 ? o() : measure == 0 ? tc : measure == 1 ? dtc() : s;
  }
  THOI_INLINE BasicMeasures where(typename V::batch_bool_type keep) const {
    const V nan(std::numeric_limits<typename V::value_type>::quiet_NaN());
    return {select(keep, tc, nan), select(keep, s, nan)};
  }
};

using Measures = BasicMeasures<Vec>;
using Measures32 = BasicMeasures<Vec32>;

// The running product and trace of an inverse's diagonal.
template <bool Guarded, class V = Vec>
struct Diagonal {
  V product{V(1)}, trace{V(0)};

  THOI_INLINE void add(V entry) {
    product *= entry;
    if constexpr (Guarded) trace += entry;
  }

  // A slot before its logarithms: (det, product), the latter NaN if the n-plet is singular.
  THOI_INLINE BasicMeasures<V> slot(V det, double threshold) const {
    if constexpr (Guarded) return {det, select(is_regular(trace, threshold), product, Vec(kNaN))};
    return {det, product};
  }
};

// What the measures have beside the two logarithms: the bias, and in a float32 walk the head's
// part.
template <class V>
class BasicAssembly {
 public:
  using Slot = BasicMeasures<V>;

  BasicAssembly() : BasicAssembly(V(0), V(0), 0) {}
  BasicAssembly(V tc, V s, int order) : tc_(tc), s_(s), pair_(order <= 2) {}
  BasicAssembly(V tc, V s, typename V::batch_bool_type is_pair) : tc_(tc), s_(s), pair_(is_pair) {}

  template <bool MayBePair = true>
  THOI_INLINE Slot operator()(V half_log_det, V half_log_diagonal) const {
    return paired<MayBePair>(tc_ - half_log_det, s_ + half_log_diagonal);
  }

  // Converts slots that hold det and the product of P's diagonal.
  template <int Count, bool MayBePair>
  THOI_INLINE void from_products(const Slot* raw, Slot* out) const {
    if constexpr (kIsFloat32<V>) {
      V products[2 * Count], sums[2 * Count];
      unroll<Count>([&](auto i) THOI_LAMBDA {
        products[2 * i] = raw[i].tc, products[2 * i + 1] = raw[i].s;
        sums[2 * i] = tc_, sums[2 * i + 1] = s_;
      });
      add_half_logs<2 * Count, 0x55555555>(products, sums);
      unroll<Count>([&](auto i)
                        THOI_LAMBDA { out[i] = paired<MayBePair>(sums[2 * i], sums[2 * i + 1]); });
    } else {
      Vec logs[2 * Count], exponents[2 * Count];
      unroll<Count>([&](auto i) THOI_LAMBDA {
        logs[2 * i] = split(raw[i].tc, exponents[2 * i]);
        logs[2 * i + 1] = split(raw[i].s, exponents[2 * i + 1]);
      });
      half_logs<2 * Count>(logs, exponents);
      unroll<Count>([&](auto i) THOI_LAMBDA {
        out[i] = this->template operator()<MayBePair>(logs[2 * i], logs[2 * i + 1]);
      });
    }
  }

 private:
  // Up to order 2, S is taken as twice TC, so that O is exactly zero.
  template <bool MayBePair>
  THOI_INLINE Slot paired(V tc, V s) const {
    if constexpr (MayBePair) return {tc, select(pair_, tc + tc, s)};
    return {tc, s};
  }

  V tc_, s_;
  typename V::batch_bool_type pair_;
};

using Assembly = BasicAssembly<Vec>;

// Writes one lane's four measures.
THOI_INLINE void store(const Output& out, Index row, Index dataset, double tc, double s) {
  const double dtc = s - tc, values[4] = {tc, dtc, tc - dtc, s};
  expect(row >= 0 && row < out.rows && dataset >= 0 && dataset < out.datasets,
         "a measure has no place in the output");
  const Index at = row * out.row_stride + dataset * out.dataset_stride;
  if (out.float32)
    for (int m = 0; m < 4; ++m)
      static_cast<float*>(out.data)[at + m * out.measure_stride] = static_cast<float>(values[m]);
  else
    for (int m = 0; m < 4; ++m)
      static_cast<double*>(out.data)[at + m * out.measure_stride] = values[m];
}

}  // namespace thoi::THOI_ISA
