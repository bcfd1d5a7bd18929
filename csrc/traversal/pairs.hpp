// The walk for low orders of many variables: a factorised head, then every pair (u, x) after it.
// The covariance of u and x given the head is computed when needed, so memory is linear in N.
#pragma once

#include "traversal/heads.hpp"

namespace thoi::THOI_ISA {

template <bool Guarded>
class PairWalk : public Traversal {
 public:
  PairWalk(Context& context, const Matrices& matrices) : context_(context, matrices) {}

  // A unit is a group of heads and a range of `width` values of u.
  bool start(const Stage& stage, Index unit, int lane) override {
    const int free = context_.free();
    const Index pieces = (free + stage.width - 1) / stage.width;
    const Index first = unit / pieces * kUnitLanes + lane, low = unit % pieces * stage.width;
    if (first >= stage.count) return false;
    heads_.load(context_, stage, first, stage.count, free - 2);
    const int begin = std::max(static_cast<int>(low), heads_.after(0));
    rows_ = static_cast<int>(std::min<Index>(low + stage.width, free - 1)) - begin;
    if (rows_ <= 0) return false;
    tail_ = free - begin;
    pivots_ = context_.shard.fixed + static_cast<int>(stage.head);
    heads_.select(context_, tail_);
    Run& run = context_.block.add_run(pivots_ + 2, pairs_before(rows_));
    context_.publish_heads(pivots_, tail_);
    for (int l = 0; l < kLanes; ++l) {
      const int skipped = std::clamp(heads_.after(l) - begin, 0, rows_);
      run.base[l] = heads_.first_rank(context_, l, tail_, 2);
      run.begin[l] = pairs_before(skipped);
      run.end[l] = heads_.used(l) ? run.count : 0;
    }
    return true;
  }

  void fill(Index dataset) override {
    with_constant<0, kMaxUnrolled + 1>(std::min(pivots_, kMaxUnrolled + 1), [&](auto pivots) {
      visit<(pivots > kMaxUnrolled ? -1 : pivots)>(dataset);
    });
    Block& block = context_.block;
    block.filled_raw(block.runs[0], !Guarded, context_.matrices.assembly(dataset, pivots_ + 2));
  }

 private:
  static constexpr int kMaxUnrolled = 4;

  Index pairs_before(Index row) const { return row * (2 * tail_ - row - 1) / 2; }

  // Pivots is the head's size, or -1 if that is known only at run time.
  template <int Pivots>
  THOI_NOINLINE void visit(Index dataset) {
    const int h = Pivots < 0 ? pivots_ : Pivots, tail = tail_;
    const Matrices& matrices = context_.matrices;
    const double threshold = matrices.threshold;
    const Factor factor = context_.workspace.factor(h, h + tail);
    factorise(factor, context_.selection(dataset), h, h + tail, threshold);
    Vec head_det(1.0);
    for (int j = 0; j < h; ++j) head_det *= factor.row(j)[j];

    // For each tail variable: its variance given the head, h covariances and h coefficients.
    const Index width = 2 * h + 1;
    const View<Vec> state = state_.resize(tail * width + 3 * h);
    for (int x = 0; x < tail; ++x) {
      const View<Vec> entry = state.part(x * width, width);
      Vec variance(1.0);
      for (int v = 0; v < h; ++v) {
        const Vec covariance = entry[1 + v] = factor.row(v)[h + x];
        const Vec f = entry[1 + h + v] = covariance * factor.inverse[v];
        variance = fnma(f, covariance, variance);
        for (int j = 0; j < v; ++j) entry[1 + h + j] = fnma(f, factor.row(v)[j], entry[1 + h + j]);
      }
      entry[0] = variance;
    }

    Vec registers[3 * kMaxUnrolled];
    const View<Vec> multipliers = Pivots < 0 ? state + tail * width : registers;
    const View<Vec> coefficients = multipliers + h, diagonal = coefficients + h;
    View<Measures> slot = context_.block.slots(context_.block.runs[0]);
    const Index offset = matrices.variables - tail;
    for (int u = 0; u < rows_; ++u) {
      const View<Vec> first = state.part(u * width, width);
      const Vec inverse_u = invert_pivot<Guarded>(first[0], threshold), det = head_det * first[0];
      for (int j = 0; j < h; ++j) {
        multipliers[j] = first[1 + j] * factor.inverse[j];
        coefficients[j] = first[1 + h + j];
        diagonal[j] = grow(factor.diagonal[j], coefficients[j], inverse_u);
      }
      const View<const double> correlations =
          matrices.matrix(dataset).part((offset + u) * matrices.stride + offset, tail);
      for (int x = u + 1; x < tail; ++x) {
        const View<Vec> second = state.part(x * width, width);
        Vec covariance(correlations[x]);
        for (int v = 0; v < h; ++v) covariance = fnma(multipliers[v], second[1 + v], covariance);
        const Vec f = covariance * inverse_u, pivot = fnma(f, covariance, second[0]);
        const Vec inverse = invert_pivot<Guarded>(pivot, threshold);
        Diagonal<Guarded> total;
        for (int j = 0; j < h; ++j)
          total.add(grow(diagonal[j], fnma(f, coefficients[j], second[1 + h + j]), inverse));
        total.add(grow(inverse_u, f, inverse));
        total.add(inverse);
        *slot++ = total.slot(det * pivot, threshold);
      }
    }
  }

  WalkContext context_;
  Heads heads_;
  Scratch<Vec> state_;
  int pivots_ = 0, tail_ = 0, rows_ = 0;
};

}  // namespace thoi::THOI_ISA
