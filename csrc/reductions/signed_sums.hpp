// For each relabelling of two groups of datasets, the extremes of a signed sum that Cohen's d rises
// with. An n-plet's values are centred and scaled to unit length. Its terms are these values, or in
// a paired design their differences, and a relabelling gives each term a sign.
//
// The 32 signed sums of every five terms are tabulated as integers, so a relabelling costs one
// addition per table. With 16 bits that serves twice the n-plets, but rounds too much for very many
// terms. The tables are added in passes, and the last pass is skipped if even the sum of its terms'
// sizes could not make a new extreme. Only a sum that may be one is computed in float64.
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
        quads_((terms_ + 3) / 4),
        tables_((terms_ + kTerms - 1) / kTerms),
        sources_(given.input<Index>("terms", {terms_, 2})),
        signs_(given.input<Index>("signs", {draws_, quads_})),
        total_(given.output<double>("relabelled", {draws_, 2})),
        datasets_(cells.datasets),
        scaled_(kSlots * kTerms * tables_, Vec(0.0)),
        sums_(draws_),
        doubtful_(draws_),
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
    passes_ = passes();
    offsets_.reserve(draws_ * tables_);
    for (std::size_t pass = 0; pass + 1 < passes_.size(); ++pass)
      for (Index draw = 0; draw < draws_; ++draw)
        for (Index t = passes_[pass]; t < passes_[pass + 1]; ++t) {
          const Index entry = kEntries * (t - passes_[pass]) + entry_of(draw, t);
          offsets_.push_back(static_cast<std::uint16_t>(entry * sizeof(Sums)));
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
  static constexpr Index kAdjacent = 4;  // slots, whose values of one dataset fill cache lines
  static constexpr int kTerms = 5, kEntries = 1 << kTerms;  // of a table
  static constexpr int kTablesAtOnce = kLanes > 4 ? 6 : 8;  // they stay in the first-level cache
  static constexpr int kSlots = 2 * sizeof(double) / sizeof(Integer);  // that share each look-up
  static constexpr double kLargest = std::numeric_limits<Integer>::max();
  using Vector = typename Integers<Integer>::Vector;
  struct Sums {
    Vector first, second;
  };
  struct Cutoffs {
    Integer low, high;
  };

  // Where a slot's value of the first dataset is. Its others follow within a short stretch.
  THOI_INLINE Index place(std::size_t slot) const {
    return slot / kAdjacent * kAdjacent * datasets_ + slot % kAdjacent;
  }

  // Returns the first table of each pass, and then their number.
  std::vector<Index> passes() const {
    const Index last = std::min<Index>(kTablesAtOnce, std::max<Index>(1, tables_ / 4));
    const Index before = tables_ - last, count = (before + kTablesAtOnce - 1) / kTablesAtOnce;
    std::vector<Index> starts{0};
    for (Index pass = 1; pass <= count; ++pass) starts.push_back(before * pass / count);
    starts.push_back(tables_);
    return starts;
  }

  // Bit i says that a draw adds the table's term i, and does not subtract it.
  Index entry_of(Index draw, Index table) const {
    const Index term = kTerms * table, quad = term / 4;
    const View<const Index> signs = signs_.part(draw * quads_, quads_);
    const Index next = quad + 1 < quads_ ? signs[quad + 1] & 15 : 0;
    return ((signs[quad] & 15) | next << 4) >> term % 4 & (kEntries - 1);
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
    const std::size_t last = passes_.size() - 2;
    if (last == 0) std::fill(sums_.begin(), sums_.end(), Sums{});
    for (std::size_t pass = 0; pass < last; ++pass)
      with_tables(pass, [&](auto count, auto offsets) { add_tables<count>(offsets, pass == 0); });
    if (const Index doubtful = list_doubtful(passes_[last]))
      with_tables(last, [&](auto count, auto offsets) { finish_sums<count>(offsets, doubtful); });
    filled_ = 0;
  }

  // Fills a pass's tables, and calls body(their number as a constant, the draws' offsets).
  template <class Body>
  THOI_INLINE void with_tables(std::size_t pass, Body&& body) {
    const Index first = passes_[pass], count = passes_[pass + 1] - first;
    tabulate(first, count);
    const auto offsets = View<const std::uint16_t>(offsets_).part(first * draws_, count * draws_);
    with_constant<1, kTablesAtOnce>(int(count), [&](auto tables) { body(tables, offsets); });
  }

  THOI_INLINE Sums narrowed(Index term) const {
    Sums out;
    unroll<kSlots>([&](auto part) THOI_LAMBDA {
      const auto narrow = __builtin_convertvector(
          rounded(scaled_[kSlots * term + part] * Vec(scale_)), typename Integers<Integer>::Narrow);
      std::memcpy(reinterpret_cast<char*>(&out) + part * sizeof narrow, &narrow, sizeof narrow);
    });
    return out;
  }

  THOI_NOINLINE void tabulate(Index first, Index count) {
    for (Index t = 0; t < count; ++t) {
      Sums terms[kTerms];
      for (int i = 0; i < kTerms; ++i) terms[i] = narrowed(kTerms * (first + t) + i);
      unroll<kEntries>([&](auto entry) THOI_LAMBDA {
        Sums sums = {};
        unroll<kTerms>([&](auto i) THOI_LAMBDA {
          if constexpr (entry >> i & 1)
            sums.first += terms[i].first, sums.second += terms[i].second;
          else
            sums.first -= terms[i].first, sums.second -= terms[i].second;
        });
        table_[kEntries * t + entry] = sums;
      });
    }
  }

  template <int Tables>
  THOI_INLINE void look_up(View<const std::uint16_t> offsets, Vector& a, Vector& b) const {
    const View<const char> table = View<const Sums>(table_).template as<const char>();
    unroll<Tables>([&](auto t) THOI_LAMBDA {
      const auto* entry = reinterpret_cast<const Sums*>((table + offsets[t]).pointer(sizeof(Sums)));
      a += entry->first, b += entry->second;
    });
  }

  template <int Tables>
  THOI_NOINLINE void add_tables(View<const std::uint16_t> offsets, bool is_first) {
    const View<Sums> sums = sums_;
    for (Index draw = 0, draws = draws_; draw < draws; ++draw, offsets += Tables) {
      Vector a{}, b{};
      look_up<Tables>(offsets, a, b);
      if (!is_first) a += sums[draw].first, b += sums[draw].second;
      sums[draw].first = a, sums[draw].second = b;
    }
  }

  // Lists the draws for which the tables from `first` on could still make a new extreme.
  THOI_NOINLINE Index list_doubtful(Index first) {
    const auto least = [](Vector a, Vector b) THOI_LAMBDA { return a < b ? a : b; };
    const auto most = [](Vector a, Vector b) THOI_LAMBDA { return a > b ? a : b; };
    Vector rest_a{}, rest_b{};
    for (Index t = kTerms * first; t < terms_; ++t) {
      const Sums term = narrowed(t);
      rest_a += most(term.first, -term.first), rest_b += most(term.second, -term.second);
    }
    const View<const Sums> sums = sums_;
    const View<const Cutoffs> cutoffs = cutoffs_;
    const View<Index> doubtful = doubtful_;
    Index count = 0;
    for (Index draw = 0, draws = draws_; draw < draws; ++draw) {
      const Vector a = sums[draw].first, b = sums[draw].second;
      doubtful[count] = draw;
      count +=
          is_beyond(least(a - rest_a, b - rest_b), most(a + rest_a, b + rest_b), cutoffs[draw]);
    }
    return count;
  }

  template <int Tables>
  THOI_NOINLINE void finish_sums(View<const std::uint16_t> offsets, Index doubtful) {
    for (Index i = 0; i < doubtful; ++i) {
      const Index draw = doubtful_[i];
      Vector a = sums_[draw].first, b = sums_[draw].second;
      look_up<Tables>(offsets + draw * Tables, a, b);
      if (is_beyond(a < b ? a : b, a > b ? a : b, cutoffs_[draw])) settle(draw);
    }
  }

  static THOI_INLINE bool is_beyond(Vector low, Vector high, Cutoffs cutoffs) {
    return any_bit((low < Vector{} + cutoffs.low) | (high > Vector{} + cutoffs.high));
  }

  THOI_NOINLINE void settle(Index draw) {
    Vec sums[kSlots];
    std::fill_n(sums, kSlots, Vec(0.0));
    for (Index t = 0; t < terms_; ++t) {
      const Vec sign(double((signs_[draw * quads_ + t / 4] >> t % 4 & 1) * 2 - 1));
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

  int measure_;
  Index terms_, draws_, quads_, tables_;
  View<const Index> sources_;  // (terms, 2): a dataset, and one to subtract or -1
  View<const Index> signs_;    // (draws, quads): a bit for each of four terms
  View<double> total_;
  Index datasets_;
  double margin_ = 0, scale_ = 0;  // in the units of the integers
  int filled_ = 0;
  std::vector<Index> used_;
  Scratch<Vec> values_;
  std::vector<Vec> scaled_;      // by term and slot
  std::vector<Sums> sums_;       // of each draw, in the passes so far
  std::vector<Index> doubtful_;  // the draws that need the last pass
  std::vector<Index> passes_;
  std::vector<std::uint16_t> offsets_;  // in bytes, into table_
  std::vector<Range> known_;
  std::vector<Cutoffs> cutoffs_;
  Sums table_[kEntries * kTablesAtOnce];
};

inline std::unique_ptr<Consumer> make_signed_sums(const Arguments& given, Cells cells) {
  if (given.extent("terms", 0) > 1000)
    return std::make_unique<SignedSumsReduction<std::int32_t>>(given, cells);
  return std::make_unique<SignedSumsReduction<std::int16_t>>(given, cells);
}

}  // namespace thoi::THOI_ISA
