// For each relabelling of two groups of datasets, the extremes of a signed sum that Cohen's d rises
// with. An n-plet's values are centred and scaled to unit length. Its terms are these values, or in
// a paired design their differences, and a relabelling gives each term a sign.
//
// The 16 signed sums of every four terms are tabulated as integers, so a relabelling costs one
// addition per table. With 16 bits that serves twice the n-plets, but rounds too much for very many
// terms. Only a sum that may be a new extreme is computed in float64.
#pragma once

#include "algebra/integers.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

template <class Integer>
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
        datasets_(cells.datasets),
        scaled_(kSlots * 4 * tables_, Vec(0.0)),
        sums_(draws_),
        known_(draws_),
        cutoffs_(draws_) {
    for (Index i = 0; i < 2 * terms_; ++i) {
      require(sources_[i] >= -(i % 2) && sources_[i] < cells.datasets, "a term is wrong");
      if (sources_[i] >= 0) used_.push_back(sources_[i]);
    }
    require(terms_ > 0, "there are no terms");
    // The terms' sizes sum to the root of their count at most, and rounding moves each by a half.
    margin_ = double(terms_) / 2 + 1;
    scale_ = (kLargest - margin_) / std::sqrt(double(used_.size()));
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
    const View<Vec> values = values_.resize((block.size + kAdjacent) * datasets_);
    with_constant<0, 3>(measure_, [&](auto measure) THOI_LAMBDA {
      for (Index i = 0; i < block.size; ++i)
        values[place(i) + dataset * kAdjacent] = slots[i][measure];
    });
  }

  // Ranks do not matter here, so a tile may hold the slots of several blocks.
  void finish(Block& block) override {
    for (Index slot = 0; slot < block.size; ++slot) {
      scale(slot);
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
  static constexpr Index kAdjacent =
      4;  // slots, whose values of one dataset fill whole cache lines
  static constexpr Index kTablesAtOnce = 12;  // they stay in the first-level cache
  static constexpr int kSlots = 2 * sizeof(double) / sizeof(Integer);  // that share each look-up
  static constexpr double kLargest = std::numeric_limits<Integer>::max();
  using Vector = typename Integers<Integer>::Vector;
  struct Sums {
    Vector first, second;
  };

  // Where a slot's value of the first dataset is. Its others follow within a short stretch.
  THOI_INLINE Index place(std::size_t slot) const {
    return slot / kAdjacent * kAdjacent * datasets_ + slot % kAdjacent;
  }

  int padded(Index first) const {
    return static_cast<int>(std::min(kTablesAtOnce, (tables_ - first + 3) / 4 * 4));
  }

  // The terms of one slot. They are NaN if it is singular anywhere, or the same everywhere.
  THOI_NOINLINE void scale(Index slot) {
    const View<const Vec> values = values_.view() + place(slot);
    const View<const Index> used = used_;
    const View<Vec> scaled = View<Vec>(scaled_) + filled_;
    const auto value = [&](Index dataset) THOI_LAMBDA { return values[dataset * kAdjacent]; };
    const Index count = used_.size(), terms = terms_;
    const Vec origin = value(used[0]);
    const Vec mean = sum_of(count, [&](Index i, Vec sum)
                                       THOI_LAMBDA { return sum + (value(used[i]) - origin); }) /
                     Vec(double(count));
    const auto centred = [&](Index dataset) THOI_LAMBDA { return value(dataset) - origin - mean; };
    const Vec squares = sum_of(count, [&](Index i, Vec sum) THOI_LAMBDA {
      return fma(centred(used[i]), centred(used[i]), sum);
    });
    const Vec factor = select(squares > Vec(0.0), Vec(1.0) / xsimd::sqrt(squares), Vec(kNaN));
    const View<const Index> sources = sources_;
    for (Index t = 0; t < terms; ++t) {
      const Vec added = centred(sources[2 * t]);
      const Index other = sources[2 * t + 1];
      scaled[kSlots * t] = (other < 0 ? added : added - centred(other)) * factor;
    }
    filled_ += xsimd::any(factor == factor);
  }

  THOI_NOINLINE void screen() {
    for (Index t = 0; t < terms_; ++t)
      for (int part = filled_; part < kSlots; ++part) scaled_[kSlots * t + part] = Vec(kNaN);
    View<const std::uint16_t> offsets = offsets_;
    for (Index first = 0; first < tables_; first += kTablesAtOnce) {
      tabulate(first);
      with_constant<1, kTablesAtOnce / 4>(padded(first) / 4, [&](auto fours) {
        add_tables<4 * fours>(offsets, first == 0, first + kTablesAtOnce >= tables_);
      });
      offsets += draws_ * padded(first);
    }
    filled_ = 0;
  }

  // Bit i of an entry says that the table's term i is added, and not subtracted.
  THOI_NOINLINE void tabulate(Index first) {
    for (Index t = 0; t < padded(first); ++t) {
      Sums terms[4] = {};
      for (int i = 0; i < 4 && first + t < tables_; ++i)
        for (int part = 0; part < kSlots; ++part) {
          const Vec term = scaled_[kSlots * (4 * (first + t) + i) + part] * Vec(scale_);
          const auto narrow =
              __builtin_convertvector(rounded(term), typename Integers<Integer>::Narrow);
          std::memcpy(reinterpret_cast<char*>(terms + i) + part * sizeof narrow, &narrow,
                      sizeof narrow);
        }
      unroll<16>([&](auto entry) THOI_LAMBDA {
        Sums sums = {};
        unroll<4>([&](auto i) THOI_LAMBDA {
          if constexpr (entry >> i & 1)
            sums.first += terms[i].first, sums.second += terms[i].second;
          else
            sums.first -= terms[i].first, sums.second -= terms[i].second;
        });
        table_[16 * t + entry] = sums;
      });
    }
  }

  template <int Tables>
  THOI_NOINLINE void add_tables(View<const std::uint16_t> offsets, bool is_first, bool is_last) {
    const View<const char> table = View<Sums>(table_).template as<const char>();
    const View<Sums> sums = sums_;
    const View<Cutoffs> cutoffs = cutoffs_;
    for (Index draw = 0, draws = draws_; draw < draws; ++draw, offsets += Tables) {
      const auto entry = [&](int t) THOI_LAMBDA -> const Sums& {
        return *reinterpret_cast<const Sums*>((table + offsets[t]).pointer(sizeof(Sums)));
      };
      Vector a = entry(0).first, b = entry(0).second;
      unroll<Tables - 1>([&](auto t)
                             THOI_LAMBDA { a += entry(t + 1).first, b += entry(t + 1).second; });
      if (!is_first) a += sums[draw].first, b += sums[draw].second;
      if (!is_last) {
        sums[draw].first = a, sums[draw].second = b;
      } else {
        const Vector low = Vector{} + cutoffs[draw].low, high = Vector{} + cutoffs[draw].high;
        if (any_bit((a < low) | (b < low) | (a > high) | (b > high))) settle(draw);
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
    const auto whole = [](double value) { return Integer(std::clamp(value, -kLargest, kLargest)); };
    cutoffs_[draw] = {whole(known_[draw].low * scale_ + margin_ + 1),
                      whole(known_[draw].high * scale_ - margin_ - 1)};
  }

  struct Cutoffs {
    Integer low, high;
  };

  int measure_;
  Index terms_, draws_, tables_;
  View<const Index> sources_;  // (terms, 2): a dataset, and one to subtract or -1
  View<const Index> signs_;    // (draws, tables): the entry of each table
  View<double> total_;
  Index datasets_;
  double margin_ = 0, scale_ = 0;  // in the units of the integers
  int filled_ = 0;
  std::vector<Index> used_;
  Scratch<Vec> values_;
  std::vector<Vec> scaled_;  // by term and slot
  std::vector<Sums> sums_;
  std::vector<std::uint16_t> offsets_;  // in bytes, into table_
  std::vector<Range> known_;
  std::vector<Cutoffs> cutoffs_;
  Sums table_[16 * kTablesAtOnce];
};

inline std::unique_ptr<Consumer> make_signed_sums(const Arguments& given, Cells cells) {
  if (given.extent("terms", 0) > 1000)
    return std::make_unique<SignedSumsReduction<std::int32_t>>(given, cells);
  return std::make_unique<SignedSumsReduction<std::int16_t>>(given, cells);
}

}  // namespace thoi::THOI_ISA
