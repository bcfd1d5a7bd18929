// The mean of a measure over the datasets.
#pragma once

#include "metrics/scorer.hpp"

namespace thoi::THOI_ISA {

class Mean {
 public:
  Mean(const Arguments&, Index datasets) : datasets_(double(datasets)) {}

  static constexpr Index width() { return 1; }

  template <class Each>
  THOI_INLINE void add(Index dataset, Each&& each) const {
    if (dataset == 0)
      each([](View<Vec> sum, Vec value) THOI_LAMBDA { *sum = value; });
    else
      each([](View<Vec> sum, Vec value) THOI_LAMBDA { *sum += value; });
  }

  Vec score(View<const Vec> sum) const { return *sum / Vec(datasets_); }
  Vec error(View<const Vec>, Vec, double margin) const { return Vec(margin); }

 private:
  double datasets_;
};

}  // namespace thoi::THOI_ISA
