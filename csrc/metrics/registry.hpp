// The metrics, by their `kernel` in thoi_fast/metrics.
#pragma once

#include "metrics/effect_size.hpp"
#include "metrics/mean.hpp"
#include "metrics/regression.hpp"

namespace thoi::THOI_ISA {

inline std::unique_ptr<Scorer> make_scorer(const Arguments& given, Index datasets) {
  if (given.name == "mean") return std::make_unique<ScorerOf<Mean>>(given, datasets);
  if (given.name == "effect_size") return std::make_unique<ScorerOf<EffectSize>>(given, datasets);
  if (given.name == "regression") return std::make_unique<ScorerOf<Regression>>(given, datasets);
  throw std::invalid_argument("there is no metric " + given.name);
}

}  // namespace thoi::THOI_ISA
