// The estimators, by the `kernel` of their problem in thoi_fast/estimators.
#pragma once

#include "estimators/counting.hpp"
#include "estimators/matrices.hpp"

namespace thoi::THOI_ISA {

inline std::unique_ptr<Estimator> make_estimator(const Arguments& given) {
  if (given.name == "matrices") return std::make_unique<MatrixEstimator>(given);
  if (given.name == "counting") return std::make_unique<CountingEstimator>(given);
  throw std::invalid_argument("there is no estimator " + given.name);
}

}  // namespace thoi::THOI_ISA
