// Measures of discrete data, from the counts of its states.
#pragma once

#include "estimators/counting/ranked.hpp"
#include "estimators/estimator.hpp"

namespace thoi::THOI_ISA {

class CountingEvaluator : public ScalarEvaluator {
 public:
  explicit CountingEvaluator(const Labels& labels) : counter_(labels) {}

 private:
  std::pair<double, double> tc_and_s(Index dataset, View<const int> members, int order) override {
    counter_.open(dataset);
    return counter_.measures(members, order);
  }

  Counter counter_;
};

// A sample's surprise is the logarithm of how many samples share its covariates, less that of how
// many of those share its state. The local measures are sums of surprises.
class CountingLocal : public LocalEvaluator {
 public:
  CountingLocal(const Labels& labels, Index samples) : counter_(labels), samples_(samples) {
    for (Index d = 0; d < labels.datasets; ++d)
      require(labels.lengths[d] == samples, "the datasets differ in length");
  }

  void evaluate(Index dataset, View<const int> members, int order, const Output& out,
                Index first) override {
    std::vector<double> whole(samples_), singles(samples_), others(samples_), given(samples_);
    counter_.open(dataset);
    counter_.add_log_counts({}, 0, -1, given);
    counter_.add_log_counts(members, order, -1, whole);
    for (int j = order - 1; j >= 0; --j) counter_.add_log_counts(members, order, j, others);
    for (int j = 0; j < order; ++j) counter_.add_log_counts(members + j, 1, -1, singles);
    for (Index t = 0; t < samples_; ++t) {
      const double tc = (order - 1) * given[t] + whole[t] - singles[t];
      const double s = order * (given[t] + whole[t]) - singles[t] - others[t];
      store(out, first + t, 0, tc, order <= 2 ? 2 * tc : s);
    }
  }

 private:
  Counter counter_;
  Index samples_;
};

class CountingEstimator : public Estimator {
 public:
  explicit CountingEstimator(const Arguments& given)
      : Estimator(given), given_(given), labels_(given, sizes) {}

  std::unique_ptr<Evaluator> evaluator() const override {
    return std::make_unique<CountingEvaluator>(labels_);
  }

  std::unique_ptr<Traversal> traversal(Kind kind, Context& context) const override {
    if (kind != kDirect) return nullptr;
    return std::make_unique<RankedCounting>(context, labels_, given_);
  }

  std::unique_ptr<LocalEvaluator> local(Index samples) const override {
    return std::make_unique<CountingLocal>(labels_, samples);
  }

 private:
  Arguments given_;
  Labels labels_;
};

}  // namespace thoi::THOI_ISA
