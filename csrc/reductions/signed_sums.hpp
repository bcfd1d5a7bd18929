// For each relabelling of two groups of datasets, the extremes of a signed sum that Cohen's d rises
// with. An n-plet's values are centred and scaled to unit length. Its terms are these values, or in
// a paired design their differences, and a relabelling gives each term a sign.
//
// The 16 signed sums of every four terms are tabulated in float32, so a relabelling costs one
// addition per table. Only a sum that may be a new extreme is computed in float64.
#pragma once

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class SignedSumsReduction : public Consumer {
 public:
  SignedSumsReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        terms_(given.extent("terms", 0)),
        draws_(given.extent("signs", 0)),
        tables_((terms_ + 3) / 4),
        sources_(given.input<Index>("terms", {terms_, 2})),
        signs_(given.input<Index>("signs", {draws_, tables_})),
        total_(given.output<double>("relabelled", {draws_, 2})),
        values_(cells.datasets),
        scaled_(kSlots * 4 * tables_, Vec(0.0)),
        sums_(draws_),
        known_(draws_),
        cutoffs_(draws_) {
    for (Index i = 0; i < 2 * terms_; ++i) {
      require(sources_[i] >= -(i % 2) && sources_[i] < cells.datasets, "a term is wrong");
      if (sources_[i] >= 0) used_.push_back(sources_[i]);
    }
    require(terms_ > 0, "there are no terms");
    // Rounding the terms and adding them up. Their sizes sum to the root of their count at most.
    margin_ = double(tables_ + 8) * kRoundoff * std::sqrt(double(used_.size()));
    const View<const double> known = given.optional<double>("known", {draws_, 2});
    for (Index draw = 0; draw < draws_; ++draw)
      cover(draw, known ? Range{known[2 * draw], known[2 * draw + 1]} : Range{});
    offsets_.reserve(draws_ * (tables_ + 3));
    for (Index first = 0; first < tables_; first += kTablesAtOnce)
      for (Index draw = 0; draw < draws_; ++draw)
        for (Index t = 0; t < padded(first); ++t) {
          const Index entry = first + t < tables_ ? signs_[draw * tables_ + first + t] & 15 : 0;
          offsets_.push_back(static_cast<std::uint16_t>((16 * t + entry) * sizeof(Sums)));
        }
  }

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    const View<const Measures> slots = block.measures();
    const View<Vec> values = values_[dataset].resize(block.size + kSlots);
    with_constant<0, 3>(measure_, [&](auto measure) THOI_LAMBDA {
      for (Index i = 0; i < block.size; ++i) values[i] = slots[i][measure];
    });
    std::fill_n((values + block.size).pointer(kSlots), kSlots, Vec(kNaN));
  }

  void finish(Block& block) override {
    for (Index slot = 0; slot < block.size; slot += kSlots) {
      for (int part = 0; part < kSlots; ++part) scale(slot, part);
      View<const std::uint16_t> offsets = offsets_;
      for (Index first = 0; first < tables_; first += kTablesAtOnce) {
        tabulate(first);
        with_constant<1, kTablesAtOnce / 4>(padded(first) / 4, [&](auto fours) {
          add_tables<4 * fours>(offsets, first == 0, first + kTablesAtOnce >= tables_);
        });
        offsets += draws_ * padded(first);
      }
    }
  }

  void merge() override {
    for (Index draw = 0; draw < draws_; ++draw) {
      total_[2 * draw] = std::min(total_[2 * draw], known_[draw].low);
      total_[2 * draw + 1] = std::max(total_[2 * draw + 1], known_[draw].high);
    }
  }

 private:
  static constexpr Index kTablesAtOnce = 12;  // they stay in the first-level cache
  static constexpr int kSlots = 4;            // that share each look-up
  using Sums = std::array<Vec32, kSlots / 2>;

  int padded(Index first) const {
    return static_cast<int>(std::min(kTablesAtOnce, (tables_ - first + 3) / 4 * 4));
  }

  // The terms of one slot. They are NaN if it is singular anywhere, or the same everywhere.
  THOI_NOINLINE void scale(Index slot, int part) {
    const auto value = [&](Index dataset)
                           THOI_LAMBDA { return values_[dataset].view()[slot + part]; };
    const Vec origin = value(used_[0]);
    Vec mean(0.0), squares(0.0);
    for (const Index dataset : used_) mean += value(dataset) - origin;
    mean /= Vec(double(used_.size()));
    const auto centred = [&](Index dataset) THOI_LAMBDA {
      if (dataset < 0) return Vec(0.0);
      const Vec step = value(dataset) - origin - mean;
      squares = fma(step, step, squares);
      return step;
    };
    for (Index t = 0; t < terms_; ++t) {
      const Vec added = centred(sources_[2 * t]);
      scaled_[kSlots * t + part] = added - centred(sources_[2 * t + 1]);
    }
    const Vec factor = select(squares > Vec(0.0), Vec(1.0) / xsimd::sqrt(squares), Vec(kNaN));
    for (Index t = 0; t < terms_; ++t) scaled_[kSlots * t + part] *= factor;
  }

  // Bit i of an entry says that the table's term i is added, and not subtracted.
  THOI_NOINLINE void tabulate(Index first) {
    for (Index t = 0; t < padded(first); ++t)
      for (int v = 0; v < kSlots / 2; ++v) {
        Vec32 term[4];
        unroll<4>([&](auto i) THOI_LAMBDA {
          term[i] = Vec32(0.0f);
          if (first + t < tables_)
            for (int half = 0; half < 2; ++half)
              set_half(term[i], half, scaled_[kSlots * (4 * (first + t) + i) + 2 * v + half]);
          term[i] = select(term[i] == term[i], term[i], Vec32(0.0f));  // NaN would hide others
        });
        const auto signed_sum = [&](int bits, int i) THOI_LAMBDA {
          return (bits & 1 ? term[i] : -term[i]) + (bits & 2 ? term[i + 1] : -term[i + 1]);
        };
        unroll<16>([&](auto entry) THOI_LAMBDA {
          table_[16 * t + entry][v] = signed_sum(entry, 0) + signed_sum(entry >> 2, 2);
        });
      }
  }

  template <int Tables>
  THOI_NOINLINE void add_tables(View<const std::uint16_t> offsets, bool is_first, bool is_last) {
    const View<const char> table = View<Sums>(table_).as<const char>();
    const View<Sums> sums = sums_;
    const View<Cutoffs> cutoffs = cutoffs_;
    for (Index draw = 0, draws = draws_; draw < draws; ++draw, offsets += Tables) {
      const auto entry = [&](int t) THOI_LAMBDA -> const Sums& {
        return *reinterpret_cast<const Sums*>((table + offsets[t]).pointer(sizeof(Sums)));
      };
      Vec32 a = entry(0)[0], b = entry(0)[1];
      unroll<Tables - 1>([&](auto t) THOI_LAMBDA { a += entry(t + 1)[0], b += entry(t + 1)[1]; });
      if (!is_first) a += sums[draw][0], b += sums[draw][1];
      if (!is_last) {
        sums[draw][0] = a, sums[draw][1] = b;
      } else {
        const Vec32 low(cutoffs[draw].low), high(cutoffs[draw].high);
        if (xsimd::any((xsimd::min(a, b) < low) | (xsimd::max(a, b) > high))) settle(draw);
      }
    }
  }

  THOI_NOINLINE void settle(Index draw) {
    Vec sums[kSlots];
    std::fill_n(sums, kSlots, Vec(0.0));
    for (Index t = 0; t < terms_; ++t) {
      const Vec sign(double((signs_[draw * tables_ + t / 4] >> t % 4 & 1) * 2 - 1));
      for (int part = 0; part < kSlots; ++part)
        sums[part] = fma(sign, scaled_[kSlots * t + part], sums[part]);
    }
    for (const Vec& sum : sums)
      cover(draw, {xsimd::reduce_min(select(sum == sum, sum, Vec(kInfinity))),
                   xsimd::reduce_max(select(sum == sum, sum, Vec(-kInfinity)))});
  }

  void cover(Index draw, const Range& found) {
    known_[draw].cover(found);
    cutoffs_[draw] = {float(known_[draw].low + margin_), float(known_[draw].high - margin_)};
  }

  struct Cutoffs {
    float low, high;
  };

  int measure_;
  Index terms_, draws_, tables_;
  View<const Index> sources_;  // (terms, 2): a dataset, and one to subtract or -1
  View<const Index> signs_;    // (draws, tables): the entry of each table
  View<double> total_;
  double margin_ = 0;
  std::vector<Index> used_;
  std::vector<Scratch<Vec>> values_;  // by dataset and slot
  std::vector<Vec> scaled_;           // by term and slot
  std::vector<Sums> sums_;
  std::vector<std::uint16_t> offsets_;  // in bytes, into table_
  std::vector<Range> known_;
  std::vector<Cutoffs> cutoffs_;
  Sums table_[16 * kTablesAtOnce];
};

}  // namespace thoi::THOI_ISA
