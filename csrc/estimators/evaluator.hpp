// The one thing that every estimator can do: give the measures of listed n-plets.
#pragma once

#include <tuple>

#include "algebra/measures.hpp"

namespace thoi::THOI_ISA {

// One n-plet in each lane. Member c of lane l is members[c * kLanes + l]. Beyond its own order, up
// to padded_order(highest), a lane holds the index that follows the last variable.
struct LaneNplets {
  View<const int> members;
  int highest;
  const int* orders;  // of each lane, or null if all have the highest
  unsigned used;      // a bit for each lane whose values are wanted; the others hold valid n-plets

  int order(int lane) const { return orders ? orders[lane] : highest; }
};

// Each thread has its own, so it may keep scratch memory.
class Evaluator {
 public:
  virtual ~Evaluator() = default;

  // Returns NaN for a singular n-plet. Up to order 2, S must be exactly twice TC.
  virtual Measures evaluate(Index dataset, const LaneNplets& nplets) = 0;
};

// A base for estimators that take one n-plet at a time.
class ScalarEvaluator : public Evaluator {
 public:
  Measures evaluate(Index dataset, const LaneNplets& nplets) final {
    Lanes tc{Vec(kNaN)}, s{Vec(kNaN)};
    for (int l = 0; l < kLanes; ++l) {
      if (!(nplets.used >> l & 1)) continue;
      const int order = nplets.order(l);
      const View<int> members = members_.resize(order);
      for (int c = 0; c < order; ++c) members[c] = nplets.members[c * kLanes + l];
      std::tie(tc[l], s[l]) = tc_and_s(dataset, members, order);
      if (order <= 2) s[l] = 2 * tc[l];
    }
    return {tc.vec(), s.vec()};
  }

 protected:
  virtual std::pair<double, double> tc_and_s(Index dataset, View<const int> members, int order) = 0;

 private:
  Scratch<int> members_;
};

// An ability: the measures of one n-plet in kLanes datasets at once.
class AcrossDatasets {
 public:
  virtual ~AcrossDatasets() = default;

  // Takes the datasets from this one on. Lanes beyond the last dataset repeat it.
  virtual void load(Index first) = 0;
  virtual Measures evaluate(View<const Index> members, int order) = 0;
};

// An ability: the measures of each sample.
class LocalEvaluator {
 public:
  virtual ~LocalEvaluator() = default;

  // Writes a row for each sample, from row `first` on.
  virtual void evaluate(Index dataset, View<const int> members, int order, const Output& out,
                        Index first) = 0;
};

// An ability: the measures of a set with each variable added or removed, cheaper than by listing.
class Toggles {
 public:
  virtual ~Toggles() = default;

  // Additions that lead beyond the highest order are not wanted, and may be NaN.
  virtual void load(View<const bool> mask, Index highest) = 0;
  // Datasets arrive in order from the first. Variable v is in lane v % kLanes of slot v / kLanes.
  virtual View<const Measures> evaluate(Index dataset) = 0;
};

}  // namespace thoi::THOI_ISA
