// Counts, extremes, means and squared deviations of the four measures.
#pragma once

#include <algorithm>
#include <cmath>

#include "reductions/setup.hpp"

namespace thoi::THOI_ISA {

struct Moments {
  Index regular = 0, synergistic = 0;
  double min[4] = {kInfinity, kInfinity, kInfinity, kInfinity};
  double max[4] = {-kInfinity, -kInfinity, -kInfinity, -kInfinity};
  double mean[4] = {}, deviations[4] = {};

  // The pairwise update of Chan, Golub and LeVeque.
  void merge(const Moments& other) {
    if (other.regular == 0) return;
    const double share = double(other.regular) / double(regular + other.regular);
    for (int m = 0; m < 4; ++m) {
      const double step = other.mean[m] - mean[m];
      min[m] = std::min(min[m], other.min[m]);
      max[m] = std::max(max[m], other.max[m]);
      mean[m] += step * share;
      deviations[m] += other.deviations[m] + step * step * share * double(regular);
    }
    regular += other.regular;
    synergistic += other.synergistic;
  }

  static Moments read(const Index* counts, const double* values) {
    Moments result{counts[0], counts[1]};
    for (double* row : {result.min, result.max, result.mean, result.deviations})
      std::copy_n(std::exchange(values, values + 4), 4, row);
    return result;
  }

  void write(Index* counts, double* values) const {
    counts[0] = regular;
    counts[1] = synergistic;
    for (const double* row : {min, max, mean, deviations}) values = std::copy_n(row, 4, values);
  }
};

// The moments of some slots. Sums are taken about one of the values, so a small spread around a
// large mean loses nothing. Unless the slots are Clean, a NaN is replaced by that value, which
// leaves every extreme and sum as it is.
template <bool Clean>
THOI_NOINLINE Moments summarise(const Measures* slots, Index count) {
  Moments result;
  double origin_tc = kNaN, origin_s = kNaN;
  for (Index i = 0; i < count && std::isnan(origin_tc); ++i) {
    const Lanes tc(slots[i].tc), s(slots[i].s);
    for (int l = 0; l < kLanes && std::isnan(origin_tc); ++l) origin_tc = tc[l], origin_s = s[l];
  }
  if (std::isnan(origin_tc)) return result;
  const Measures origin{Vec(origin_tc), Vec(origin_s)};
  const auto load = [&](Index i) THOI_LAMBDA -> Measures {
    if constexpr (Clean) return slots[i];
    const Mask regular = slots[i].tc == slots[i].tc;
    return {select(regular, slots[i].tc, origin.tc), select(regular, slots[i].s, origin.s)};
  };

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

class MomentsReduction : public Consumer {
 public:
  explicit MomentsReduction(const Setup& setup)
      : cells_(setup.cells()),
        counts_(setup.result<Index>("counts", {cells_.datasets, cells_.orders, 2})),
        values_(setup.result<double>("moments", {cells_.datasets, cells_.orders, 4, 4})),
        moments_(cells_.size()) {}

  void consume(Block& block, Index dataset) override {
    for (Run& run : block.runs) {
      const Measures* slots = &block.slots[run.offset];
      const Moments found =
          block.clean ? summarise<true>(slots, run.count) : summarise<false>(slots, run.count);
      moments_[cells_.at(dataset, run.order)].merge(found);
      run.ranges.emplace();
      for (int m = 0; m < 4; ++m) (*run.ranges)[m] = {found.min[m], found.max[m]};
    }
  }

  void merge() override {
    for (Index cell = 0; cell < cells_.size(); ++cell) {
      Moments total = Moments::read(counts_ + 2 * cell, values_ + 16 * cell);
      total.merge(moments_[cell]);
      total.write(counts_ + 2 * cell, values_ + 16 * cell);
    }
  }

 private:
  Cells cells_;
  Index* counts_;   // regular, synergistic
  double* values_;  // min, max, mean and sum of squared deviations of each measure
  std::vector<Moments> moments_;
};

}  // namespace thoi::THOI_ISA
