// Measures from Hermitian matrices, such as cross-spectra. They have the walks of real matrices.
#pragma once

#include "estimators/estimator.hpp"
#include "traversal/pairs.hpp"
#include "traversal/tree.hpp"

namespace thoi::THOI_ISA {

class HermitianEvaluator : public Evaluator {
 public:
  explicit HermitianEvaluator(const Matrices& matrices) : matrices_(matrices) {}

  Measures evaluate(Index dataset, const LaneNplets& nplets) override {
    const int order = nplets.highest;
    const Assembly assemble = nplets.orders ? matrices_.assembly(dataset, nplets.orders)
                                            : matrices_.assembly(dataset, order);
    const Selection from{matrices_.matrix(dataset), matrices_.stride, nplets.members,
                         matrices_.imaginary(dataset)};
    const BasicFactor<Complex> factor = workspace_.factor<Complex>(order, order);
    factorise(factor, from, order, order, matrices_.threshold);
    return factor.measures(order, assemble, matrices_.threshold);
  }

 private:
  const Matrices& matrices_;
  Workspace workspace_;
};

class HermitianEstimator : public Estimator {
 public:
  explicit HermitianEstimator(const Arguments& given) : Estimator(given), matrices_(given, sizes) {
    require(matrices_.are_complex(), "the imaginary parts are missing");
  }

  std::unique_ptr<Evaluator> evaluator() const override {
    return std::make_unique<HermitianEvaluator>(matrices_);
  }

  std::unique_ptr<Traversal> traversal(Kind kind, Context& context) const override {
    if (kind == kTree) return std::make_unique<TreeWalk<true, Complex>>(context, matrices_);
    if (kind == kPairs) return std::make_unique<PairWalk<true, Complex>>(context, matrices_);
    return nullptr;
  }

 private:
  Matrices matrices_;
};

}  // namespace thoi::THOI_ISA
