// The estimators, by the `kernel` of their problem in thoi_fast/estimators.
#pragma once

#include "estimators/averaged.hpp"
#include "estimators/blocks.hpp"
#include "estimators/counting.hpp"
#include "estimators/hermitian.hpp"
#include "estimators/matrices.hpp"
#include "estimators/neighbours.hpp"

namespace thoi::THOI_ISA {

inline std::unique_ptr<Estimator> make_estimator(const Arguments& given) {
  if (given.has("first_parts"))
    return std::make_unique<AveragedEstimator>(given,
                                               make_estimator(AveragedEstimator::of_parts(given)));
  if (given.name == "hermitian") return std::make_unique<HermitianEstimator>(given);
  if (given.name == "blocks") return std::make_unique<BlockEstimator>(given);
  if (given.name == "matrices") return std::make_unique<MatrixEstimator>(given);
  if (given.name == "counting") return std::make_unique<CountingEstimator>(given);
  if (given.name == "neighbours") return std::make_unique<NeighbourEstimator>(given);
  throw std::invalid_argument("there is no estimator " + given.name);
}

}  // namespace thoi::THOI_ISA
