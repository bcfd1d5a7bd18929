// For each relabelling of a linear model, the extremes of a statistic that its score rises with.
//
// An n-plet has a term v for each block: its residual, or if signs flip its share of the sum.
// The terms have at most unit length. A relabelling gives them weights w.
// The statistic is the sum of w v, and for a robust effect that is shuffled that over the
// root of the sum of (w v)^2. These sums are matrix products, which are bounded in 8-bit integers.
// Only a statistic that may be a new extreme is computed in float64.
#pragma once

#include "algebra/byte_screen.hpp"
#include "algebra/linear_model.hpp"
#include "metrics/scorer.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class WeightedSumsReduction : public Consumer {
 public:
  WeightedSumsReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        model_(given, cells.datasets),
        terms_(model_.blocks),
        draws_(given.extent("weights", 0)),
        divides_(model_.robust && !model_.flips),
        borrows_(given.has("borrows")),
        weights_(given.input<double>("weights", {draws_, terms_})),
        bytes_(given, terms_, draws_, divides_),
        total_(given.output<double>("relabelled", {draws_, 2})),
        residuals_(model_.units),
        shares_(terms_),
        exact_(kSlots * 4 * bytes_.quads, Vec(0.0)),
        by_nplet_(kSlots * kLanes * terms_),
        known_(draws_),
        cutoffs_(bytes_.groups * kDraws, {1e6f, 1e6f, 1e6f}) {
    const View<const double> known = given.optional<double>("known", {draws_, 2});
    for (Index draw = 0; draw < draws_; ++draw)
      cover(draw, known ? Range{known[2 * draw], known[2 * draw + 1]} : Range{});
  }

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    if (borrows_) return;
    const Index width = model_.units;
    const View<Vec> units = units_.resize(block.size * width);
    model_.add(dataset, [&](auto update) THOI_LAMBDA {
      each_value(measure_, block.measures(), block.size, [&](Index i, Vec value) THOI_LAMBDA {
        update(units.part(i * width, width), value);
      });
    });
  }

  // Ranks do not matter here, so a tile may hold the slots of several blocks.
  void finish(Block& block) override {
    require(!borrows_ || block.sums, "the top lists have left no residuals");
    const Index units = model_.units;
    for (Index slot = 0; slot < block.size; ++slot) {
      if (borrows_) {  // as csrc/metrics/regression.hpp leaves them
        const View<const Vec> left = block.sums.part(slot * (units + 2), units + 2);
        take(left, left[units + 1]);
      } else {
        take(residuals_, model_.residuals(units_.view().part(slot * units, units), residuals_));
      }
      if (filled_ == kSlots) screen();
    }
  }

  void merge() override {
    if (filled_) screen();
    for (Index draw = 0; draw < draws_; ++draw) {
      total_[2 * draw] = std::min(total_[2 * draw], known_[draw].low);
      total_[2 * draw + 1] = std::max(total_[2 * draw + 1], known_[draw].high);
    }
  }

 private:
  static constexpr int kVectors = ByteScreen::kVectors, kSlots = ByteScreen::kSlots,
                       kDraws = ByteScreen::kDraws;
  static constexpr Index kGroupsAtOnce = 16;  // whose sums wait for their squares in the cache
  using Sums = ByteScreen::Sums;

  // Adds a slot's terms to the tile. They are NaN if it has no score.
  void take(View<const Vec> residuals, Vec squares) {
    if (model_.flips) {
      const Vec of_shares = model_.shares(residuals, shares_);
      if (model_.robust)
        squares = select(of_shares > Vec(LinearModel::kRounding) * squares, of_shares, Vec(kNaN));
    }
    const View<const Vec> terms = model_.flips ? View<const Vec>(shares_) : residuals;
    const Vec factor = Vec(1.0) / xsimd::sqrt(squares);
    if (xsimd::none(factor == factor)) return;
    for (Index t = 0; t < terms_; ++t) exact_[kSlots * t + filled_] = terms[t] * factor;
    ++filled_;
  }

  THOI_NOINLINE void screen() {
    for (int slot = filled_; slot < kSlots; ++slot)
      for (Index t = 0; t < terms_; ++t) exact_[kSlots * t + slot] = Vec(kNaN);
    bytes_.narrow(exact_);
    is_gathered_.fill(false);
    for (Index first = 0; first < bytes_.groups; first += kGroupsAtOnce) {
      const Index count = std::min(kGroupsAtOnce, bytes_.groups - first);
      for (Index g = 0; g < count; ++g) bytes_.multiply(0, first + g, sums_[g]);
      for (Index g = 0; g < count; ++g) judge(first + g, sums_[g]);
    }
    filled_ = 0;
  }

  void judge(Index group, const Sums& sums) {
    if (!divides_) return settle_close<false>(group, sums);
    bytes_.multiply(1, group, squares_);
    settle_close<true>(group, sums);
  }

  template <bool Divides>
  THOI_INLINE void settle_close(Index group, const Sums& sums) {
    Vec32 least(1.0f);
    for (int d = 0; d < kDraws; ++d)
      unroll<kVectors>([&](auto v) THOI_LAMBDA {
        least = xsimd::min(least, room<Divides, false>(group, d, v, sums));
      });
    if (xsimd::all(least > Vec32(0.0f))) return;
    for (int d = 0; d < kDraws && group * kDraws + d < draws_; ++d)
      for (int v = 0; v < kVectors; ++v) {
        const Vec32 left = room<Divides, true>(group, d, v, sums);
        if (xsimd::all(left > Vec32(0.0f))) continue;
        float lanes[2 * kLanes];
        left.store_unaligned(lanes);
        for (int l = 0; l < 2 * kLanes; ++l)
          if (!(lanes[l] > 0)) settle(group * kDraws + d, 2 * v * kLanes + l);
      }
  }

  // Returns a positive number in the lanes that are certainly no new extreme of this draw. Without
  // `BySign`, every sum is compared with whichever extreme is nearer to zero.
  template <bool Divides, bool BySign>
  THOI_INLINE Vec32 room(Index group, int d, int v, const Sums& sums) const {
    const Cutoffs cutoffs = cutoffs_[group * kDraws + d];
    const Vec32 sum = as_floats(sums[d].vectors[v]);
    const Vec32 most = fma(xsimd::abs(sum), bytes_.unit(v), bytes_.margin(v));
    Vec32 limit(cutoffs.nearer);
    if constexpr (BySign)  // within the margin, the sum may have the other sign
      limit = select(most < bytes_.margin(v) * Vec32(2.0f), limit,
                     select(sum < Vec32(0.0f), Vec32(cutoffs.low), Vec32(cutoffs.high)));
    if constexpr (Divides) limit *= as_floats(squares_[d].vectors[v]) + bytes_.blank(v);
    return fnma(most, most, limit);
  }

  // Computes one n-plet of the tile in float64. Its terms are first put side by side, since the
  // same few n-plets come close under many draws.
  THOI_NOINLINE void settle(Index draw, int nplet) {
    const View<double> terms = View<double>(by_nplet_).part(nplet * terms_, terms_);
    if (!std::exchange(is_gathered_[nplet], true)) {
      const View<const double> tile = View<Vec>(exact_).as<const double>();
      for (Index t = 0; t < terms_; ++t) terms[t] = tile[t * kSlots * kLanes + nplet];
    }
    const double *v = terms.pointer(terms_), *w = (weights_ + draw * terms_).pointer(terms_);
    Vec sums(0.0), squares(0.0);
    Index t = 0;
    for (; t + kLanes <= terms_; t += kLanes) {
      const Vec product = Vec::load_unaligned(w + t) * Vec::load_unaligned(v + t);
      sums += product, squares = fma(product, product, squares);
    }
    double sum = xsimd::reduce_add(sums), square = xsimd::reduce_add(squares);
    for (; t < terms_; ++t) sum += w[t] * v[t], square += w[t] * v[t] * w[t] * v[t];
    if (divides_) sum = square > LinearModel::kRounding ? sum / std::sqrt(square) : kNaN;
    if (sum < known_[draw].low || sum > known_[draw].high) cover(draw, {sum, sum});
  }

  // A length that is too short errs on the safe side only if zero lies between the extremes.
  void cover(Index draw, const Range& found) {
    known_[draw].cover(found);
    const auto squared = [&](double size) {
      return size > 0 ? float(std::min(0.9999 * size * size * bytes_.square_scale(), 1e6)) : 0.0f;
    };
    const float low = squared(-known_[draw].low), high = squared(known_[draw].high);
    const float nearer = std::min(low, high);
    cutoffs_[draw] = nearer > 0 ? Cutoffs{low, high, nearer} : Cutoffs{};
  }

  struct Cutoffs {
    float low, high, nearer;  // the squares of the extremes, in the screen's units
  };

  int measure_;
  LinearModel model_;
  Index terms_, draws_;
  bool divides_;
  bool borrows_;  // the residuals of the top lists, which have the same model
  View<const double> weights_;
  ByteScreen bytes_;
  View<double> total_;
  Scratch<Vec> units_;
  std::vector<Vec> residuals_, shares_;
  std::vector<Vec> exact_;  // by term and slot
  std::vector<double> by_nplet_;
  std::array<bool, kSlots * kLanes> is_gathered_{};
  int filled_ = 0;
  std::vector<Range> known_;
  std::vector<Cutoffs> cutoffs_;
  Sums sums_[kGroupsAtOnce], squares_;
};

}  // namespace thoi::THOI_ISA
