// Cohen's d of a measure: the difference of two groups' means over their pooled spread.
//
// Each group's sums are taken about its first value, so that a small spread loses nothing.
#pragma once

#include "metrics/scorer.hpp"

namespace thoi::THOI_ISA {

class EffectSize {
 public:
  // "groups" gives each dataset 0 for a, 1 for b, or -1 for neither.
  EffectSize(const Arguments& given, Index datasets)
      : groups_(given.input<Index>("groups", {datasets})) {
    for (Index d = datasets - 1; d >= 0; --d) {
      require(groups_[d] >= -1 && groups_[d] <= 1, "a group is out of range");
      if (groups_[d] >= 0) first_[groups_[d]] = d, ++size_[groups_[d]];
    }
    require(size_[0] > 0 && size_[1] > 0, "an effect size needs two groups");
    for (int g = 0; g < 2; ++g) weight_[g] = 1 / size_[g];
  }

  static constexpr Index width() { return 2 * kSums; }

  template <class Each>
  THOI_INLINE void add(Index dataset, Each&& each) const {
    if (groups_[dataset] < 0) return;
    const Index at = groups_[dataset] * kSums;
    if (dataset == first_[groups_[dataset]])
      return each([at](View<Vec> sums, Vec value) THOI_LAMBDA {
        sums[at + kOrigin] = value, sums[at + kSteps] = sums[at + kSquares] = Vec(0.0);
      });
    each([at](View<Vec> sums, Vec value) THOI_LAMBDA {
      const Vec step = value - sums[at + kOrigin];
      sums[at + kSteps] += step;
      sums[at + kSquares] = fma(step, step, sums[at + kSquares]);
    });
  }

  THOI_INLINE Vec score(View<const Vec> sums) const {
    const Vec pooled = spread(sums);
    return select(pooled > Vec(0.0), (mean(sums, 1) - mean(sums, 0)) / pooled, Vec(kNaN));
  }

  // An error in each value moves the difference of the means by twice as much, and the pooled
  // spread by less than that.
  THOI_INLINE Vec error(View<const Vec> sums, Vec score, double margin) const {
    const Vec moved(2 * margin), least = spread(sums) - moved;
    return select(least > Vec(0.0), moved * (Vec(1.0) + abs(score)) / least, Vec(kInfinity));
  }

 private:
  enum : Index { kOrigin, kSteps, kSquares, kSums };

  THOI_INLINE Vec mean_step(View<const Vec> sums, int group) const {
    return sums[group * kSums + kSteps] * Vec(weight_[group]);
  }
  THOI_INLINE Vec mean(View<const Vec> sums, int group) const {
    return sums[group * kSums + kOrigin] + mean_step(sums, group);
  }

  THOI_INLINE Vec spread(View<const Vec> sums) const {
    Vec deviations(0.0);
    for (int g = 0; g < 2; ++g)
      deviations += fnma(mean_step(sums, g), sums[g * kSums + kSteps], sums[g * kSums + kSquares]);
    return xsimd::sqrt(deviations / Vec(size_[0] + size_[1] - 2));
  }

  View<const Index> groups_;
  Index first_[2] = {};
  double size_[2] = {}, weight_[2] = {};
};

}  // namespace thoi::THOI_ISA
