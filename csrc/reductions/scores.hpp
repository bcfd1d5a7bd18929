// A metric's score of each slot, built up one dataset at a time. Scores are in float64, so a rough
// slot makes two: one for each half of its lanes.
#pragma once

#include <algorithm>

#include "algebra/measures.hpp"

namespace thoi::THOI_ISA {

class Scorer {
 public:
  Scorer(const Metric& metric, Index datasets) : metric_(metric), datasets_(datasets) {
    if (!metric.groups) return;
    const Index* groups = metric.groups.pointer(datasets);
    for (int g = 0; g < 2; ++g) {
      first_[g] = std::find(groups, groups + datasets, g) - groups;
      size_[g] = double(std::count(groups, groups + datasets, g));
    }
  }

  // The metric's measure in one dataset.
  template <class Slot>
  View<const Vec> values(View<const Slot> slots, Index count) {
    const View<Vec> scores = scores_.resize(count);
    for_each(slots, count, [&](Index i, Vec value) THOI_LAMBDA { scores[i] = value; });
    return scores;
  }

  // Datasets arrive in ascending order.
  template <class Slot>
  void add(Index dataset, View<const Slot> slots, Index count) {
    expect(dataset == 0 || dataset == last_ + 1, "a score has missed a dataset");
    last_ = dataset;
    if (metric_.groups) return add_to_group(dataset, slots, count);
    if (dataset == 0) return void(values(slots, count));
    const View<Vec> scores = scores_.view();
    for_each(slots, count, [&](Index i, Vec value) THOI_LAMBDA { scores[i] += value; });
  }

  // The scores after the last dataset; NaN where there is none.
  View<const Vec> finish(Index count) {
    const View<Vec> scores = scores_.resize(count);
    if (!metric_.groups) {
      for (Index i = 0; i < count; ++i) scores[i] /= Vec(double(datasets_));
      return scores;
    }
    const View<Vec> spreads = spreads_.resize(count);
    for (Index i = 0; i < count; ++i) {
      Vec mean[2], deviations(0.0);
      for (int g = 0; g < 2; ++g) {
        const Sums& sums = sums_[g].view()[i];
        const Vec step = sums.steps * Vec(1 / size_[g]);
        mean[g] = sums.origin + step;
        deviations += fnma(step, sums.steps, sums.squares);
      }
      spreads[i] = xsimd::sqrt(deviations / Vec(size_[0] + size_[1] - 2));
      scores[i] = select(deviations > Vec(0.0), (mean[1] - mean[0]) / spreads[i], Vec(kNaN));
    }
    return scores;
  }

  // How far a finished score may be off, if each value may be off by `margin`. That moves the
  // difference of the means by twice as much, and the pooled spread by less than that.
  THOI_INLINE Vec error(Index i, double margin) const {
    if (!metric_.groups) return Vec(margin);
    const Vec moved(2 * margin), least = spreads_.view()[i] - moved;
    return select(least > Vec(0.0), moved * (Vec(1.0) + abs(scores_.view()[i])) / least,
                  Vec(kInfinity));
  }

 private:
  // Sums about the value of the group's first dataset.
  struct Sums {
    Vec origin, steps, squares;
  };

  template <class Slot, class Body>
  THOI_INLINE void for_each(View<const Slot> slots, Index count, Body&& body) const {
    with_constant<0, 3>(metric_.measure, [&](auto measure) THOI_LAMBDA {
      if constexpr (std::is_same_v<Slot, Measures>)
        for (Index i = 0; i < count; ++i) body(i, slots[i][measure]);
      else
        for (Index i = 0; i < count; i += 2) {
          const RoughVec value = slots[i / 2][measure];
          body(i, get_half(value, 0));
          body(i + 1, get_half(value, 1));
        }
    });
  }

  template <class Slot>
  void add_to_group(Index dataset, View<const Slot> slots, Index count) {
    const Index group = metric_.groups[dataset];
    if (group < 0) return;
    const View<Sums> sums = sums_[group].resize(count);
    if (dataset == first_[group])
      return for_each(slots, count, [&](Index i, Vec value) THOI_LAMBDA {
        sums[i] = {value, Vec(0.0), Vec(0.0)};
      });
    for_each(slots, count, [&](Index i, Vec value) THOI_LAMBDA {
      const Vec step = value - sums[i].origin;
      sums[i].steps += step;
      sums[i].squares = fma(step, step, sums[i].squares);
    });
  }

  const Metric& metric_;
  Index datasets_, last_ = -1, first_[2] = {};
  double size_[2] = {};
  Scratch<Vec> scores_, spreads_;
  Scratch<Sums> sums_[2];
};

}  // namespace thoi::THOI_ISA
