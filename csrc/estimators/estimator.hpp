// The contract of an estimator. It is made once from its arrays, which it checks, and is shared by
// all threads. With an evaluator alone it serves every job; the rest are abilities that it may add.
#pragma once

#include "traversal/traversal.hpp"

namespace thoi::THOI_ISA {

class Estimator {
 public:
  explicit Estimator(const Arguments& given) : sizes(sizes_in(given)) {}
  virtual ~Estimator() = default;

  const Sizes sizes;

  virtual std::unique_ptr<Evaluator> evaluator() const = 0;

  // Each of the following returns null if the estimator lacks that ability.

  // Returns a special traversal for a kind of stage, or null to have its n-plets listed.
  virtual std::unique_ptr<Traversal> traversal(Kind, Context&) const { return nullptr; }
  virtual std::unique_ptr<Traversal32> mixed_traversal(Kind, Context&) const { return nullptr; }
  // Returns an evaluator with a dataset in each lane, or null if that does not pay for this list.
  virtual std::unique_ptr<AcrossDatasets> across_datasets(const NpletList&) const {
    return nullptr;
  }
  virtual std::unique_ptr<Toggles> toggles() const { return nullptr; }
  virtual std::unique_ptr<LocalEvaluator> local(Index /* samples */) const { return nullptr; }

 private:
  static Sizes sizes_in(const Arguments& given) {
    const Index datasets = given.number<Index>("datasets"),
                variables = given.number<Index>("variables");
    require(datasets >= 1 && variables >= 1 && variables < 1 << 20, "a size is out of range");
    return {datasets, static_cast<int>(variables)};
  }
};

}  // namespace thoi::THOI_ISA
