// For each relabelling of a linear model, the extremes of a statistic that its score rises with.
//
// An n-plet has a term v for each block: its residual, or if signs flip its share of the sum.
// The terms have at most unit length. A relabelling gives them weights w.
// The statistic is the sum of w v, and for a robust effect that is shuffled that over the
// root of the sum of (w v)^2. These sums are matrix products, which are done in 16-bit integers.
// Only a statistic that may be a new extreme is computed in float64.
#pragma once

#include "algebra/integers.hpp"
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
        pairs_((terms_ + 1) / 2),
        groups_((draws_ + kDraws - 1) / kDraws),
        divides_(model_.robust && !model_.flips),
        weights_(given.input<double>("weights", {draws_, terms_})),
        narrow_(given.input<std::int32_t>("narrow", {1 + divides_, groups_, pairs_, kDraws})),
        total_(given.output<double>("relabelled", {draws_, 2})),
        scales_(given.input<double>("scales", {2})),
        residuals_(model_.units),
        shares_(terms_),
        exact_(kSlots * 2 * pairs_, Vec(0.0)),
        tile_((1 + divides_) * pairs_),
        known_(draws_),
        cutoffs_(groups_ * kDraws, {-1e20f, 1e20f}) {
    // Rounding moves each factor by a half, and the sizes of n factors sum to root n times their
    // length.
    margin_ = float((std::sqrt(double(terms_)) * 2 * kScale + double(terms_)) / 2 + 1024);
    const View<const double> known = given.optional<double>("known", {draws_, 2});
    for (Index draw = 0; draw < draws_; ++draw)
      cover(draw, known ? Range{known[2 * draw], known[2 * draw + 1]} : Range{});
  }

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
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
    for (Index slot = 0; slot < block.size; ++slot) {
      take(units_.view().part(slot * model_.units, model_.units));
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
  static constexpr int kVectors = 2, kSlots = 2 * kVectors, kDraws = 5;  // of a tile
  static constexpr Index kGroupsAtOnce = 16;  // whose sums wait for their squares in the cache
  static constexpr double kScale = 32767;     // of the terms and their squares
  struct Row {
    Words vectors[kVectors];
  };
  using Sums = std::array<Row, kDraws>;

  // Adds a slot's terms to the tile. They are NaN if it has no score.
  void take(View<const Vec> units) {
    Vec squares = model_.residuals(units, residuals_);
    if (model_.flips) {
      const Vec own = model_.shares(residuals_, shares_);
      if (model_.robust)
        squares = select(own > Vec(LinearModel::kRounding) * squares, own, Vec(kNaN));
    }
    const View<const Vec> terms = model_.flips ? shares_ : residuals_;
    const Vec factor = Vec(1.0) / xsimd::sqrt(squares);
    if (xsimd::none(factor == factor)) return;
    for (Index t = 0; t < terms_; ++t) exact_[kSlots * t + filled_] = terms[t] * factor;
    ++filled_;
  }

  // Each word of the tile takes two terms. Squares are rounded down, so lengths come out too short.
  void narrow_terms() {
    for (int slot = 0; slot < kSlots; ++slot) {
      for (Index t = 0; slot >= filled_ && t < terms_; ++t) exact_[kSlots * t + slot] = Vec(kNaN);
      set_half(blanks_[slot / 2], slot % 2,
               select(exact_[slot] == exact_[slot], Vec(0.0), Vec(1e30)));
      const auto put = [&](Index row, auto first, auto second) THOI_LAMBDA {
        const auto both = (first & 0xffff) + second * 0x10000;
        std::memcpy(reinterpret_cast<char*>(&tile_[row]) + slot * sizeof both, &both, sizeof both);
      };
      for (Index p = 0; p < pairs_; ++p) {
        const Vec a = exact_[kSlots * 2 * p + slot], b = exact_[kSlots * (2 * p + 1) + slot],
                  scale(kScale);
        put(p, rounded(a * scale), rounded(b * scale));
        if (divides_) put(pairs_ + p, truncated(a * a * scale), truncated(b * b * scale));
      }
    }
  }

  THOI_NOINLINE void screen() {
    narrow_terms();
    for (Index first = 0; first < groups_; first += kGroupsAtOnce) {
      const Index count = std::min(kGroupsAtOnce, groups_ - first);
      for (Index g = 0; g < count; ++g) multiply(0, first + g, 0, pairs_, sums_[g]);
      for (Index g = 0; g < count; ++g) judge(first + g, sums_[g]);
    }
    filled_ = 0;
  }

  // A part of the squares gives a length that is too short, and mostly long enough all the same.
  void judge(Index group, const Sums& sums) {
    if (!divides_) return settle_close<false>(group, sums);
    const Index part = pairs_ * 3 / 5;
    multiply(1, group, 0, part, squares_);
    if (is_clear<true>(group, 0, kDraws, sums)) return;
    multiply(1, group, part, pairs_, squares_);
    settle_close<true>(group, sums);
  }

  template <bool Divides>
  THOI_INLINE void settle_close(Index group, const Sums& sums) {
    if (is_clear<Divides>(group, 0, kDraws, sums)) return;
    for (int d = 0; d < kDraws && group * kDraws + d < draws_; ++d)
      if (!is_clear<Divides>(group, d, d + 1, sums)) settle(group * kDraws + d);
  }

  // Sums the products of the pairs of terms [first, last), or of their squares. A later part goes
  // on from the sums that are there.
  THOI_NOINLINE void multiply(int power, Index group, Index first, Index last, Sums& out) const {
    const std::int32_t* weights = (narrow_ + ((power * groups_ + group) * pairs_ + first) * kDraws)
                                      .pointer((last - first) * kDraws);
    const Row* row = (View<const Row>(tile_) + power * pairs_ + first).pointer(last - first);
    Words sums[kDraws * kVectors];
    unroll<kDraws * kVectors>([&](auto i) THOI_LAMBDA {
      sums[i] = first ? out[i / kVectors].vectors[i % kVectors] : Words{};
    });
    for (const Row* end = row + (last - first); row < end; ++row, weights += kDraws)
      unroll<kDraws>([&](auto d) THOI_LAMBDA {
        const Words weight = Words{} + weights[d];
        unroll<kVectors>([&](auto v) THOI_LAMBDA {
          add_pair_products(sums[d * kVectors + v], weight, row->vectors[v]);
        });
      });
    unroll<kDraws * kVectors>(
        [&](auto i) THOI_LAMBDA { out[i / kVectors].vectors[i % kVectors] = sums[i]; });
  }

  // Whether it is certain that these draws of a group have no new extreme in the tile.
  template <bool Divides>
  THOI_INLINE bool is_clear(Index group, int first, int last, const Sums& sums) const {
    Vec32::batch_bool_type within(true);
    for (int d = first; d < last; ++d) {
      const Cutoffs cutoffs = cutoffs_[group * kDraws + d];
      unroll<kVectors>([&](auto v) THOI_LAMBDA {
        const Vec32 sum = as_floats(sums[d].vectors[v]), margin(margin_);
        Vec32 length(1.0f);
        if constexpr (Divides) length = xsimd::sqrt(as_floats(squares_[d].vectors[v]) + blanks_[v]);
        within = within & (sum > fma(Vec32(cutoffs.low), length, margin)) &
                 (sum < fma(Vec32(cutoffs.high), length, -margin));
      });
    }
    return xsimd::all(within);
  }

  THOI_NOINLINE void settle(Index draw) {
    Vec sums[kSlots], squares[kSlots];
    std::fill_n(sums, kSlots, Vec(0.0));
    std::fill_n(squares, kSlots, Vec(0.0));
    for (Index t = 0; t < terms_; ++t) {
      const Vec weight(weights_[draw * terms_ + t]);
      unroll<kSlots>([&](auto slot) THOI_LAMBDA {
        const Vec product = weight * exact_[kSlots * t + slot];
        sums[slot] += product, squares[slot] = fma(product, product, squares[slot]);
      });
    }
    for (int slot = 0; slot < kSlots; ++slot) {
      const Vec length = select(squares[slot] > Vec(LinearModel::kRounding),
                                xsimd::sqrt(squares[slot]), Vec(kNaN));
      const Vec found = divides_ ? sums[slot] / length : sums[slot];
      cover(draw, {xsimd::reduce_min(select(found == found, found, Vec(kInfinity))),
                   xsimd::reduce_max(select(found == found, found, Vec(-kInfinity)))});
    }
  }

  // A length that is too short errs on the safe side only if zero lies between the extremes.
  void cover(Index draw, const Range& found) {
    known_[draw].cover(found);
    const double scale =
        0.9999 * kScale * scales_[0] / (divides_ ? std::sqrt(kScale * scales_[1]) : 1);
    const auto [low, high] = known_[draw];
    cutoffs_[draw] = {low < 0 ? float(low * scale) : HUGE_VALF,
                      high > 0 ? float(high * scale) : -HUGE_VALF};
  }

  struct Cutoffs {
    float low, high;
  };

  int measure_;
  LinearModel model_;
  Index terms_, draws_, pairs_, groups_;
  bool divides_;
  View<const double> weights_;
  View<const std::int32_t> narrow_;  // pairs of weights, then of their squares, by groups of draws
  View<double> total_;
  View<const double> scales_;  // of those weights, and of their squares
  float margin_ = 0;           // bounds the error of a sum of integers
  Vec32 blanks_[kVectors];     // huge in the lanes that have no n-plet
  Scratch<Vec> units_;
  std::vector<Vec> residuals_, shares_;
  std::vector<Vec> exact_;  // by term and slot
  std::vector<Row> tile_;   // the terms as integers, and then their squares
  int filled_ = 0;
  std::vector<Range> known_;
  std::vector<Cutoffs> cutoffs_;
  Sums sums_[kGroupsAtOnce], squares_;
};

}  // namespace thoi::THOI_ISA
