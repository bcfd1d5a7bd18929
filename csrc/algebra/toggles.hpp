// Every one-variable addition to and removal from a set, from one factorisation of the set.
//
// Lanes run over all N variables. One solve gives, in column c of X (a row per member j),
//   c outside the set:  its regression coefficients, and its variance given the set, v
//   c inside:           -P[j][c]
// after which both moves cost one update per member:
//   adding c:    det' = det v          P'[j] = P[j] + X[j][c]^2 / v
//   removing c:  det' = det P[c][c]    P'[j] = P[j] - X[j][c]^2 / P[c][c]
// The set is factorised anew on every call, so rounding errors do not build up along a chain.
#pragma once

#include "algebra/factor.hpp"
#include "estimators/evaluator.hpp"

namespace thoi::THOI_ISA {

class MatrixToggles : public Toggles {
 public:
  explicit MatrixToggles(const Matrices& matrices)
      : matrices_(matrices),
        width_((matrices.variables + kLanes - 1) / kLanes),
        position_(width_),
        slots_(width_),
        variance_(width_) {}

  void load(View<const bool> mask, Index) override {
    members_.clear();
    std::fill(position_.begin(), position_.end(), Vec(-1.0));
    for (int v = 0; v < matrices_.variables; ++v)
      if (mask[v]) {
        set(position_, v, double(members_.size()));
        members_.push_back(v);
      }
    order_ = static_cast<int>(members_.size());
    factor_ = workspace_.factor(order_, width_);
    lower_.resize(static_cast<std::size_t>(order_) * order_);
  }

  View<const Measures> evaluate(Index dataset) override {
    for (const int member : members_)
      matrices_.prefetch_next(dataset, member, 0, matrices_.variables);
    eliminate(matrices_.matrix(dataset));
    substitute();
    toggle(dataset);
    return slots_;
  }

 protected:
  static THOI_INLINE Measures either(Mask adding, const Assembly& larger, const Assembly& smaller,
                                     Vec half_log_det, Vec half_log_diagonal) {
    const Measures up = larger(half_log_det, half_log_diagonal);
    const Measures down = smaller(half_log_det, half_log_diagonal);
    return {select(adding, up.tc, down.tc), select(adding, up.s, down.s)};
  }

  const Matrices& matrices_;
  int width_, order_ = 0;
  std::vector<int> members_;
  std::vector<Vec> position_;  // of each variable in the set, or -1
  std::vector<Measures> slots_;

 private:
  // Vector types may alias their elements.
  static double get(View<Vec> row, int c) { return row.as<double>()[c]; }
  static void set(View<Vec> row, int c, double value) { row.as<double>()[c] = value; }

  // Row w = R[w] - sum_{v < w} f[v] row v. A member's column turns into minus a unit vector once
  // it has served as pivot.
  void eliminate(View<const double> matrix) {
    std::fill(variance_.begin(), variance_.end(), Vec(1.0));
    det_ = Product();
    for (int w = 0; w < order_; ++w) {
      const int member = members_[w];
      for (int v = 0; v < w; ++v) {
        const double f = get(factor_.row(v), member) * get(factor_.inverse + v, 0);
        factor_.multipliers[v] = Vec(lower_[v * order_ + w] = f);
        set(factor_.row(v), member, 0);
      }
      const Vec pivot(get(variance_, member));
      const Vec inverse = factor_.inverse[w] = invert_pivot(pivot, matrices_.threshold);
      det_.times(pivot);
      const View<const double> source = matrix.part(member * matrices_.stride, matrices_.stride);
      const View<Vec> row = factor_.row(w);
      Factor::for_blocks(0, width_, [&](int first, auto width) THOI_LAMBDA {
        Vec sum[width];
        unroll<width>([&](auto i) THOI_LAMBDA {
          const Vec position = position_[first + i];
          sum[i] = select((position < Vec(0.0)) | (position > Vec(double(w))),
                          Vec::load_unaligned((source + (first + i) * kLanes).pointer(kLanes)),
                          select(position == Vec(double(w)), Vec(-1.0), Vec(0.0)));
        });
        factor_.subtract_rows<width>(sum, first, 0, w);
        unroll<width>([&](auto i) THOI_LAMBDA {
          row[first + i] = sum[i];
          variance_[first + i] = fnma(sum[i] * inverse, sum[i], variance_[first + i]);
        });
      });
    }
  }

  // X[v] = row v / pivot v - sum_{w > v} f[v][w] X[w], in place.
  void substitute() {
    for (int v = order_ - 1; v >= 0; --v) {
      for (int w = v + 1; w < order_; ++w) factor_.multipliers[w] = Vec(lower_[v * order_ + w]);
      const View<Vec> row = factor_.row(v);
      Factor::for_blocks(0, width_, [&](int first, auto width) THOI_LAMBDA {
        Vec sum[width];
        unroll<width>([&](auto i) THOI_LAMBDA { sum[i] = row[first + i] * factor_.inverse[v]; });
        factor_.subtract_rows<width>(sum, first, v + 1, order_);
        unroll<width>([&](auto i) THOI_LAMBDA { row[first + i] = sum[i]; });
      });
    }
  }

  void toggle(Index dataset) {
    Vec set_trace(0.0);
    for (int j = 0; j < order_; ++j) {
      const double entry = -get(factor_.row(j), members_[j]);
      set_trace += factor_.diagonal[j] = Vec(entry);
      set(variance_, members_[j], entry);
    }
    const double threshold = matrices_.threshold;
    const Mask set_is_regular = is_regular(set_trace, threshold);
    const Assembly larger = matrices_.assembly(dataset, std::min(order_ + 1, matrices_.variables));
    const Assembly smaller = matrices_.assembly(dataset, std::max(order_ - 1, 0));
    const Vec half_log_det = det_.half_log();
    for (int c = 0; c < width_; ++c) {
      const Mask adding = position_[c] < Vec(0.0);
      const Vec inverse = invert_pivot(variance_[c], threshold);
      const Vec gain = select(adding, inverse, -inverse);
      Product product;
      Vec trace = select(adding, inverse, Vec(1.0));
      product.times(trace);
      for (int j = 0; j < order_; ++j) {
        // No diagonal entry is below 1. That of a removed variable comes out near 0, and so as 1.
        const Vec entry = xsimd::max(grow(factor_.diagonal[j], factor_.row(j)[c], gain), Vec(1.0));
        product.times(entry);
        trace += entry;
      }
      const Vec det = half_log_det + half_log(variance_[c]), diagonal = product.half_log();
      slots_[c] = either(adding, larger, smaller, det, diagonal)
                      .where(set_is_regular & is_regular(trace, threshold));
    }
  }

  Workspace workspace_;
  Factor factor_{};
  Product det_;
  std::vector<double> lower_;  // f[v][w]
  std::vector<Vec> variance_;
};

}  // namespace thoi::THOI_ISA
