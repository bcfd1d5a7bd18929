// Counts, extremes, means and squared deviations of the four measures.
#pragma once

#include <algorithm>
#include <cmath>

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

struct Moments {
  Index regular = 0, synergistic = 0;
  double min[4] = {kInfinity, kInfinity, kInfinity, kInfinity};
  double max[4] = {-kInfinity, -kInfinity, -kInfinity, -kInfinity};
  double mean[4] = {}, deviations[4] = {};

  void merge(const Moments& other) {
    merge_extremes(other);
    merge_sums(other);
  }

  void merge_extremes(const Moments& other) {
    for (int m = 0; m < 4; ++m) {
      min[m] = std::min(min[m], other.min[m]);
      max[m] = std::max(max[m], other.max[m]);
    }
  }

  // The pairwise update of Chan, Golub and LeVeque.
  void merge_sums(const Moments& other) {
    if (other.regular == 0) return;
    const double share = double(other.regular) / double(regular + other.regular);
    for (int m = 0; m < 4; ++m) {
      const double step = other.mean[m] - mean[m];
      mean[m] += step * share;
      deviations[m] += other.deviations[m] + step * step * share * double(regular);
    }
    regular += other.regular;
    synergistic += other.synergistic;
  }

  static Moments read(View<const Index> counts, View<const double> stored) {
    const double* values = stored.pointer(16);
    Moments result{counts[0], counts[1]};
    for (double* row : {result.min, result.max, result.mean, result.deviations})
      std::copy_n(std::exchange(values, values + 4), 4, row);
    return result;
  }

  void write(View<Index> counts, View<double> stored) const {
    double* values = stored.pointer(16);
    counts[0] = regular;
    counts[1] = synergistic;
    for (const double* row : {min, max, mean, deviations}) values = std::copy_n(row, 4, values);
  }
};

template <bool Clean, class Slot>
THOI_INLINE Slot or_origin(const Slot& slot, const Slot& origin) {
  if constexpr (Clean) return slot;
  const auto regular = slot.tc == slot.tc;
  return {select(regular, slot.tc, origin.tc), select(regular, slot.s, origin.s)};
}

// The moments of some slots. Sums are taken about one of the values, so a small spread around a
// large mean loses nothing. Unless the slots are Clean, a NaN is replaced by that value, which
// leaves every extreme and sum as it is.
template <bool Clean>
THOI_NOINLINE Moments summarise(View<const Measures> slots, Index count) {
  Moments result;
  double origin_tc = kNaN, origin_s = kNaN;
  for (Index i = 0; i < count && std::isnan(origin_tc); ++i) {
    const Lanes tc(slots[i].tc), s(slots[i].s);
    for (int l = 0; l < kLanes && std::isnan(origin_tc); ++l) origin_tc = tc[l], origin_s = s[l];
  }
  if (std::isnan(origin_tc)) return result;
  const Measures origin{Vec(origin_tc), Vec(origin_s)};
  const auto load = [&](Index i) THOI_LAMBDA { return or_origin<Clean>(slots[i], origin); };

  Vec min[4], max[4], negative(0.0), regular(0.0);
  unroll<4>([&](auto m) THOI_LAMBDA { min[m] = max[m] = origin[m]; });
  for (Index i = 0; i < count; ++i) {
    const Measures values = load(i);
    unroll<4>([&](auto m) THOI_LAMBDA {
      min[m] = xsimd::min(min[m], values[m]);
      max[m] = xsimd::max(max[m], values[m]);
    });
    negative += Vec(slots[i].o() < Vec(0.0));
    if constexpr (!Clean) regular += Vec(slots[i].tc == slots[i].tc);
  }
  result.regular = Clean ? count * kLanes : static_cast<Index>(xsimd::reduce_add(regular));
  result.synergistic = static_cast<Index>(xsimd::reduce_add(negative));
  unroll<4>([&](auto m) THOI_LAMBDA {
    result.min[m] = xsimd::reduce_min(min[m]);
    result.max[m] = xsimd::reduce_max(max[m]);
  });

  Measures sum{Vec(0.0), Vec(0.0)};
  Vec squares[4] = {Vec(0.0), Vec(0.0), Vec(0.0), Vec(0.0)};
  for (Index i = 0; i < count; ++i) {
    const Measures values = load(i), step{values.tc - origin.tc, values.s - origin.s};
    sum.tc += step.tc;
    sum.s += step.s;
    unroll<4>([&](auto m) THOI_LAMBDA { squares[m] = fma(step[m], step[m], squares[m]); });
  }
  const double weight = 1 / double(result.regular);
  unroll<4>([&](auto m) THOI_LAMBDA {
    const double total = xsimd::reduce_add(sum[m]);
    result.mean[m] = Lanes(origin[m])[0] + total * weight;
    result.deviations[m] = std::max(0.0, xsimd::reduce_add(squares[m]) - total * total * weight);
  });
  return result;
}

// A slot of a float32 run, with a bit for each lane whose O is within the margin of zero.
struct NearZero {
  std::int32_t slot, lanes;
};

// The approximate extremes of a float32 run, and the count of the n-plets that are surely
// synergistic. It moves `doubts` past those that it adds there.
template <bool Clean>
THOI_NOINLINE Moments extremes_of(const Run32& run, View<const Measures32> slots,
                                  View<NearZero>& doubts) {
  const Measures32 origin{Vec32(Lanes(slots[0].tc)[0]), Vec32(Lanes(slots[0].s)[0])};
  const Vec32 above(float(run.sign_margin)), below = -above;
  Vec32 min[4], max[4];
  unroll<4>([&](auto m) THOI_LAMBDA { min[m] = max[m] = origin[m]; });
  View<NearZero> next = doubts;
  Index negative = 0;
  for (Index i = 0, count = run.count; i < count; ++i) {
    const Measures32 values = or_origin<Clean>(slots[i], origin);
    unroll<4>([&](auto m) THOI_LAMBDA {
      min[m] = xsimd::min(min[m], values[m]);
      max[m] = xsimd::max(max[m], values[m]);
    });
    const Vec32 o = slots[i].o();
    const std::uint32_t sure = (o < below).mask(), doubtful = (o <= above).mask() ^ sure;
    negative += __builtin_popcount(sure);
    *next = {std::int32_t(i), std::int32_t(doubtful)};
    next += doubtful != 0;
  }
  doubts = next;
  Moments result{run.nplets(), negative};
  unroll<4>([&](auto m) THOI_LAMBDA {
    result.min[m] = xsimd::reduce_min(min[m]);
    result.max[m] = xsimd::reduce_max(max[m]);
  });
  return result;
}

// Adds the means and deviations, from steps about the middle of the ranges, which it returns. Sums
// are closed every few slots, before their rounding can build up.
template <bool Clean>
THOI_NOINLINE Measures add_sums(View<const Measures32> slots, Index count, Moments& found) {
  constexpr Index kAtOnce = 64;
  const auto middle = [&](int m) { return float((found.min[m] + found.max[m]) / 2); };
  const Measures32 origin{Vec32(middle(0)), Vec32(middle(3))};
  const Vec32 zero(0.0f);
  Measures32 sum{zero, zero};
  Vec32 squares[4] = {zero, zero, zero, zero};
  for (Index first = 0; first < count; first += kAtOnce) {
    Measures32 part{zero, zero};
    Vec32 part_squares[4] = {zero, zero, zero, zero};
    for (Index i = first, end = std::min(first + kAtOnce, count); i < end; ++i) {
      const Measures32 values = or_origin<Clean>(slots[i], origin);
      const Measures32 step{values.tc - origin.tc, values.s - origin.s};
      part.tc += step.tc;
      part.s += step.s;
      unroll<4>([&](auto m)
                    THOI_LAMBDA { part_squares[m] = fma(step[m], step[m], part_squares[m]); });
    }
    sum.tc += part.tc;
    sum.s += part.s;
    unroll<4>([&](auto m) THOI_LAMBDA { squares[m] += part_squares[m]; });
  }
  const double weight = 1 / double(found.regular);
  const Measures start{Vec(middle(0)), Vec(middle(3))};
  unroll<4>([&](auto m) THOI_LAMBDA {
    const double steps = xsimd::reduce_add(sum[m]);
    found.mean[m] = Lanes(start[m])[0] + steps * weight;
    found.deviations[m] = std::max(0.0, xsimd::reduce_add(squares[m]) - steps * steps * weight);
  });
  return start;
}

// Whether float32 sums could have moved the mean or the standard deviation by a few millionths.
// The sums are good to a millionth of their terms, which are steps from the origin. A step
// that is large beside the spread also cancels in the deviations.
inline bool has_lost_digits(const Moments& found, const Measures& origin) {
  constexpr double kLargestStep = 6;
  for (int m = 0; m < 4; ++m) {
    const double shift = found.mean[m] - Lanes(origin[m])[0];
    const double variance = found.deviations[m] / double(found.regular);
    const double squares = shift * shift + variance;
    if (squares > kLargestStep * kLargestStep ||
        squares * squares > kLargestStep * kLargestStep * variance + 1e-24)
      return true;
  }
  return false;
}

class MomentsReduction : public Consumer {
 public:
  MomentsReduction(const Arguments& given, Cells cells)
      : cells_(cells),
        counts_(given.output<Index>("counts", {cells_.datasets, cells_.orders, 2})),
        values_(given.output<double>("moments", {cells_.datasets, cells_.orders, 4, 4})),
        moments_(cells_.size()) {
    const Index none[2] = {};
    if (const View<const double> known =
            given.optional<double>("known", {cells_.datasets, cells_.orders, 4, 4}))
      for (Index cell = 0; cell < cells_.size(); ++cell)
        moments_[cell].merge_extremes(Moments::read(none, known + 16 * cell));
  }

  void consume(Block& block, Index dataset) override {
    for (Run& run : block.runs) of(dataset, run.order).merge(exactly(block, run));
  }

  // Sums stay approximate. Signs and extremes are settled by the close calls.
  bool consume(Block32& block, Index dataset, Recheck& recheck) override {
    found_.clear(), signs_.clear(), extremes_.clear();
    for (Run32& run : block.runs) {
      const View<const Measures32> slots = block.measures(run);
      const View<NearZero> doubts = doubts_.resize(run.count + 1);
      View<NearZero> end = doubts;
      Moments& found = found_.emplace_back(run.clean ? extremes_of<true>(run, slots, end)
                                                     : extremes_of<false>(run, slots, end));
      note_ranges(run, found);
      for (View<NearZero> doubt = doubts; doubt < end && run.order > 2; ++doubt)
        if (!recheck.pick(run, (*doubt).slot, (*doubt).lanes, signs_)) return false;
      const Measures origin =
          (run.clean ? add_sums<true> : add_sums<false>)(slots, run.count, found);
      if (has_lost_digits(found, origin)) sum_in_float64(run, slots, found);
      const Moments& known = of(dataset, run.order);
      for (int m = 0; m < 4; ++m)
        if (!(m == 2 && run.order <= 2 && known.min[m] == 0) &&
            !recheck.pick_extremes(block, run, m, {known.min[m], known.max[m]}, extremes_))
          return false;
    }
    for (std::size_t r = 0; r < found_.size(); ++r)
      of(dataset, block.runs[r].order).merge_sums(found_[r]);
    recheck.each_vector(signs_, dataset, [&](const CloseCall* batch, int count, Measures values) {
      const std::uint64_t negative = (values.o() < Vec(0.0)).mask() & ((1u << count) - 1);
      of(dataset, batch->run->order).synergistic += __builtin_popcountll(negative);
    });
    Block& extremes = recheck.evaluate(extremes_, dataset);
    for (Run& run : extremes.runs) of(dataset, run.order).merge_extremes(exactly(extremes, run));
    return true;
  }

  void merge() override {
    for (Index cell = 0; cell < cells_.size(); ++cell) {
      Moments total = Moments::read(counts_ + 2 * cell, values_ + 16 * cell);
      total.merge(moments_[cell]);
      total.write(counts_ + 2 * cell, values_ + 16 * cell);
    }
  }

 private:
  Moments& of(Index dataset, int order) { return moments_[cells_.at(dataset, order)]; }

  template <class V>
  static void note_ranges(BasicRun<V>& run, const Moments& found) {
    run.ranges.emplace();
    for (int m = 0; m < 4; ++m) (*run.ranges)[m] = {found.min[m], found.max[m]};
  }

  // Replaces the means and deviations by float64 sums of the same float32 values.
  void sum_in_float64(const Run32& run, View<const Measures32> slots, Moments& found) {
    const View<Measures> widened = widened_.resize(2 * run.count);
    for (Index i = 0; i < run.count; ++i)
      for (int half = 0; half < 2; ++half)
        widened[2 * i + half] = {get_half(slots[i].tc, half), get_half(slots[i].s, half)};
    const Moments sums = summarise<false>(widened, 2 * run.count);
    std::copy_n(sums.mean, 4, found.mean);
    std::copy_n(sums.deviations, 4, found.deviations);
  }

  static Moments exactly(Block& block, Run& run) {
    const View<const Measures> slots = block.measures(run);
    const Moments found =
        run.clean ? summarise<true>(slots, run.count) : summarise<false>(slots, run.count);
    note_ranges(run, found);
    return found;
  }

  Cells cells_;
  View<Index> counts_;   // regular, synergistic
  View<double> values_;  // min, max, mean and sum of squared deviations of each measure
  std::vector<Moments> moments_, found_;
  Scratch<Measures> widened_;
  Scratch<NearZero> doubts_;
  CloseCalls signs_, extremes_;
};

}  // namespace thoi::THOI_ISA
