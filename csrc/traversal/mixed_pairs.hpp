// The pair walk with float64 heads and float32 pairs, and the margin of its measures.
//
// Given the h members of the head, let u and x have the variances a and b and the correlation r. A
// slot's det is then d = a b (1 - r^2), and the walk notes the least. In roundoffs, to first order:
//   r is off by at most (h + 3) / sqrt(a b), which moves log det and each log P[j] by 2 (h + 3) / d
//   the last pivot is off by 4 / d of itself, and each P[j] by 9 / d + 10
// O = -log det - sum log P[j] / 2 has the largest error of the four measures. A det well above zero
// also proves that no n-plet is singular, so this walk needs no promise about the whole system.
#pragma once

#include "traversal/mixed_heads.hpp"
#include "traversal/pairs.hpp"

namespace thoi::THOI_ISA {

class MixedPairWalk : public MixedWalk {
 public:
  using MixedWalk::MixedWalk;

  // The rows that some lanes lack get a run of their own, so that the other needs no masks.
  bool start(const Stage& stage, Index first, Index end, Index piece) override {
    const int free = context_.free();
    load_heads(stage, first, end, free - 2);
    const PairRows all = PairRows::of(stage, piece, heads_[0].after(0), free);
    if (all.rows <= 0) return false;
    const int lacking = std::clamp(heads_[1].after(kLanes - 1) - (free - all.tail), 0, all.rows);
    tail_ = all.tail;
    rows_.clear();
    for (const PairRows& strip :
         {PairRows{lacking, all.tail}, PairRows{all.rows - lacking, all.tail - lacking}}) {
      if (strip.rows == 0) continue;
      rows_.push_back(strip);
      Run32& run = block.add_run(pivots_ + 2, strip.pairs_before(strip.rows));
      run.membership = {0, 0, pivots_, strip.tail};
      for (int lane = 0; lane < kLanes32; ++lane)
        strip.place(run, lane, context_, heads_[lane / kLanes], lane % kLanes);
    }
    for (int half = 0; half < 2; ++half) {
      heads_[half].select(context_, tail_);
      selected_[half] = context_.variables;
    }
    return true;
  }

  bool fill(Index dataset) override {
    bool filled = false;
    PairRows::with_pivots(pivots_, [&](auto pivots) { filled = fill_with<pivots>(dataset); });
    return filled;
  }

 protected:
  static constexpr double kLeastDet = 1.0 / 512;

  std::vector<PairRows> rows_;  // of each run
  int tail_ = 0;

 private:
  template <int Pivots>
  bool fill_with(Index dataset) {
    const double h = pivots_, k = h + 2;
    state_.resize(tail_ * (2 * pivots_ + 1) + 3 * pivots_);
    Measures of_heads[2];
    for (int half = 0; half < 2; ++half)
      if (!narrow_heads<Pivots>(dataset, half, of_heads[half])) return false;
    for (std::size_t r = 0; r < rows_.size(); ++r) {
      Run32& run = block.runs[r];
      const double det = visit<Pivots>(dataset, rows_[r], block.slots(run));
      const double error = ((h + 3) * (k + 2) + 4 + 4.5 * k) / det + 6 * k;
      // No P[j] grows by more than the reciprocal of det.
      if (!(det > kLeastDet && complete(run, dataset, of_heads, error, std::pow(det, -k))))
        return false;
    }
    return true;
  }

  // Scales one vector of heads into one half of the lanes, and returns what that took out. It fails
  // if a head, or a head with one more variable, is close to singular.
  template <int Pivots>
  THOI_NOINLINE bool narrow_heads(Index dataset, int half, Measures& taken_out) {
    const int h = Pivots < 0 ? pivots_ : Pivots, tail = tail_, width = 2 * h + 1;
    const Matrices& matrices = context_.matrices;
    const Factor factor = context_.workspace.factor(h, h + tail);
    factorise(factor, {matrices.matrix(dataset), matrices.stride, selected_[half]}, h, h + tail,
              matrices.threshold);
    Vec registers[4 * PairRows::kMaxUnrolled + 2];
    const View<Vec> entry = Pivots < 0 ? scratch_.resize(2 * width) : registers;
    const View<Vec> scales = entry + width;
    Vec det(1.0), product(1.0), trace(2.0);
    for (int j = 0; j < h; ++j) {
      det *= factor.row(j)[j], product *= factor.diagonal[j], trace += factor.diagonal[j];
      scales[1 + j] = xsimd::sqrt(factor.inverse[j]);
      scales[1 + h + j] = Vec(1.0) / xsimd::sqrt(factor.diagonal[j]);
    }
    taken_out = {half_log(det), half_log(product)};
    Mask regular = is_regular(trace / Vec(kLeastDet / 2), matrices.threshold);
    const int begin = context_.free() - tail;
    const Vec after = from_lanes([&](int l) { return double(heads_[half].after(l) - begin); });
    const View<Vec32> state = state_.view();
    for (int x = 0; x < tail; ++x) {
      given_head(factor, h, x, entry);
      const Mask is_lacking = Vec(double(x)) < after;
      regular = regular & (is_lacking | (entry[0] > Vec(kLeastDet)));
      set_half(state[x * width], half, select(is_lacking, Vec(kNaN), entry[0]));
      for (int i = 1; i < width; ++i) set_half(state[x * width + i], half, entry[i] * scales[i]);
    }
    return xsimd::all(regular);
  }

  // Fills the raw slots of some rows, and returns their least det.
  template <int Pivots>
  THOI_NOINLINE double visit(Index dataset, PairRows strip, View<Measures32> slot) {
    const int h = Pivots < 0 ? pivots_ : Pivots, width = 2 * h + 1;
    const Matrices& matrices = context_.matrices;
    const View<Vec32> state = state_.view() + (tail_ - strip.tail) * width;
    Vec32 registers[3 * PairRows::kMaxUnrolled], least(1.0f);
    const View<Vec32> kept = Pivots < 0 ? state + strip.tail * width : registers;
    const Index offset = matrices.variables - strip.tail;
    for (int u = 0; u < strip.rows; ++u) {
      const View<Vec32> first = state.part(u * width, width);
      const Vec32 inverse = THOI_ISA::reciprocal(first[0]);
      const PairRow<Vec32, false> row{kept, kept + h, kept + 2 * h, inverse, first[0], 0};
      for (int j = 0; j < h; ++j) {
        row.multipliers[j] = first[1 + j];
        row.coefficients[j] = first[1 + h + j];
        row.diagonal[j] = grow(Vec32(1.0f), first[1 + h + j], inverse);
      }
      const View<const double> correlations =
          matrices.matrix(dataset).part((offset + u) * matrices.stride + offset, strip.tail);
      Vec32 of_row(1.0f);  // it is NaN throughout in a lane that lacks this row
      for (int x = u + 1; x < strip.tail; ++x) {
        const Measures32 raw = row.with(h, Vec32(float(correlations[x])), state + x * width);
        of_row = xsimd::min(of_row, raw.tc);
        *slot++ = raw;
      }
      least = select(of_row < least, of_row, least);
    }
    return xsimd::reduce_min(least);
  }

  std::vector<int> selected_[2];
  Scratch<Vec32> state_;
  Scratch<Vec> scratch_;
};

}  // namespace thoi::THOI_ISA
