// For each relabelling of a linear model, the extremes of a statistic that its score rises with.
//
// An n-plet has a term v for each subject: its residual, or within subjects its share of the sum.
// The terms have at most unit length. A relabelling gives them weights w, whose length is at most
// "reach". The statistic is the sum of w v, and for a robust effect between subjects that over the
// root of the sum of (w v)^2. These sums are matrix products, which are done in float32. Only a
// statistic that may be a new extreme is computed in float64.
#pragma once

#include "algebra/linear_model.hpp"
#include "metrics/scorer.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class WeightedSumsReduction : public Consumer {
 public:
  WeightedSumsReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        model_(given, cells.datasets),
        terms_(model_.subjects),
        draws_(given.extent("weights", 0)),
        groups_((draws_ + kDraws - 1) / kDraws),
        divides_(model_.robust && !model_.within),
        weights_(given.input<double>("weights", {draws_, terms_})),
        narrow_(given.input<float>("narrow", {1 + divides_, groups_, terms_, kDraws})),
        total_(given.output<double>("relabelled", {draws_, 2})),
        margin_(float(double(terms_ + 8) * kRoundoff * given.number<double>("reach"))),
        residuals_(model_.units),
        shares_(terms_),
        exact_(kSlots * terms_),
        tile_((1 + divides_) * terms_),
        known_(draws_),
        cutoffs_(groups_ * kDraws, {-HUGE_VALF, HUGE_VALF}) {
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
  static constexpr int kVectors = 3, kSlots = 2 * kVectors, kDraws = 4;  // of a tile
  static constexpr Index kGroupsAtOnce = 16;  // whose sums wait for their squares in the cache
  using Row = std::array<Vec32, kVectors>;
  using Sums = std::array<Row, kDraws>;

  // Adds a slot's terms to the tile. They are NaN if it has no score.
  void take(View<const Vec> units) {
    Vec squares = model_.residuals(units, residuals_);
    if (model_.within) {
      const Vec own = model_.shares(residuals_, shares_);
      if (model_.robust)
        squares = select(own > Vec(LinearModel::kRounding) * squares, own, Vec(kNaN));
    }
    const View<const Vec> terms = model_.within ? shares_ : residuals_;
    const Vec factor = Vec(1.0) / xsimd::sqrt(squares);
    if (xsimd::none(factor == factor)) return;
    for (Index t = 0; t < terms_; ++t) exact_[kSlots * t + filled_] = terms[t] * factor;
    ++filled_;
  }

  THOI_NOINLINE void screen() {
    for (Index t = 0; t < terms_; ++t)
      for (int slot = 0; slot < kSlots; ++slot) {
        if (slot >= filled_) exact_[kSlots * t + slot] = Vec(kNaN);
        set_half(tile_[t][slot / 2], slot % 2, exact_[kSlots * t + slot]);
      }
    for (Index t = 0; divides_ && t < terms_; ++t)
      for (int v = 0; v < kVectors; ++v) tile_[terms_ + t][v] = tile_[t][v] * tile_[t][v];
    for (Index first = 0; first < groups_; first += kGroupsAtOnce) {
      const Index count = std::min(kGroupsAtOnce, groups_ - first);
      for (int power = 0; power <= divides_; ++power)
        for (Index g = 0; g < count; ++g) multiply(power, first + g, sums_[power][g]);
      for (Index i = 0; i < count * kDraws; ++i)
        if (may_be_extreme(first * kDraws + i, sums_[0][i / kDraws][i % kDraws],
                           sums_[1][i / kDraws][i % kDraws]))
          settle(first * kDraws + i);
    }
    filled_ = 0;
  }

  THOI_NOINLINE void multiply(int power, Index group, Sums& out) const {
    const float* weights =
        (narrow_ + (power * groups_ + group) * terms_ * kDraws).pointer(terms_ * kDraws);
    const Row *row = (View<const Row>(tile_) + power * terms_).pointer(terms_), *end = row + terms_;
    Vec32 sums[kDraws * kVectors];
    unroll<kDraws * kVectors>([&](auto i) THOI_LAMBDA { sums[i] = Vec32(0.0f); });
    for (; row < end; ++row, weights += kDraws) {
      const Row terms = *row;
      unroll<kDraws>([&](auto d) THOI_LAMBDA {
        const Vec32 weight(weights[d]);
        unroll<kVectors>([&](auto v) THOI_LAMBDA {
          sums[d * kVectors + v] = fma(weight, terms[v], sums[d * kVectors + v]);
        });
      });
    }
    unroll<kDraws * kVectors>([&](auto i)
                                  THOI_LAMBDA { out[i / kVectors][i % kVectors] = sums[i]; });
  }

  // The lanes that are NaN compare as false.
  THOI_INLINE bool may_be_extreme(Index draw, const Row& sums, const Row& squares) const {
    const Vec32 low(cutoffs_[draw].low), high(cutoffs_[draw].high), margin(margin_);
    Vec32::batch_bool_type beyond(false);
    unroll<kVectors>([&](auto v) THOI_LAMBDA {
      const Vec32 length = divides_ ? xsimd::sqrt(squares[v] + Vec32(1e-30f)) : Vec32(1.0f);
      beyond = beyond | (sums[v] - margin < low * length) | (sums[v] + margin > high * length);
    });
    return draw < draws_ && xsimd::any(beyond);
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

  // The cut-offs allow for the relative error of a length in float32.
  void cover(Index draw, const Range& found) {
    known_[draw].cover(found);
    const auto inward = [&](double value, double sign) {
      return float(value * (1 - sign * std::copysign(double(terms_ + 8) * kRoundoff, value)));
    };
    cutoffs_[draw] = {inward(known_[draw].low, -1), inward(known_[draw].high, 1)};
  }

  struct Cutoffs {
    float low, high;
  };

  int measure_;
  LinearModel model_;
  Index terms_, draws_, groups_;
  bool divides_;
  View<const double> weights_;
  View<const float> narrow_;  // the weights and their squares, by groups of draws
  View<double> total_;
  float margin_;  // bounds the error of a sum in float32
  Scratch<Vec> units_;
  std::vector<Vec> residuals_, shares_;
  std::vector<Vec> exact_;  // by term and slot
  std::vector<Row> tile_;   // the terms in float32, and then their squares
  int filled_ = 0;
  std::vector<Range> known_;
  std::vector<Cutoffs> cutoffs_;
  Sums sums_[2][kGroupsAtOnce] = {};
};

}  // namespace thoi::THOI_ISA
