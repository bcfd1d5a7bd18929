// The measures of each sample, for listed n-plets whose indices have been checked.
#pragma once

#include "estimators/estimator.hpp"
#include "parallel.hpp"

namespace thoi::THOI_ISA {

inline void local(const Estimator& estimator, const NpletList& list, Index samples,
                  const Output& out, int threads) {
  const Index datasets = estimator.sizes.datasets;
  in_parallel(0, list.count * datasets, threads, [&](Tasks& tasks) {
    const std::unique_ptr<LocalEvaluator> evaluator = estimator.local(samples);
    require(evaluator != nullptr, "this estimator has no local measures");
    std::vector<int> members;
    tasks.drain([&](Index task) {
      const int order = list.order(task / datasets);
      const Index* row = list.members(task / datasets).pointer(order);
      members.assign(row, row + order);
      evaluator->evaluate(task % datasets, members, order, out, task * samples);
    });
  });
}

}  // namespace thoi::THOI_ISA
