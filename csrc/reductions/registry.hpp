// The reductions, by their `kernel` in thoi_fast/engine/reductions.
#pragma once

#include "reductions/contrasts.hpp"
#include "reductions/extremes.hpp"
#include "reductions/histogram.hpp"
#include "reductions/moments.hpp"
#include "reductions/networks.hpp"
#include "reductions/participation.hpp"
#include "reductions/pooled.hpp"
#include "reductions/rows.hpp"
#include "reductions/score_counts.hpp"
#include "reductions/signed_sums.hpp"
#include "reductions/top.hpp"
#include "reductions/weighted_sums.hpp"

namespace thoi::THOI_ISA {

inline std::unique_ptr<Consumer> make_reduction(const Arguments& given, Cells cells) {
  if (given.name == "moments") return std::make_unique<MomentsReduction>(given, cells);
  if (given.name == "top") return std::make_unique<TopReduction>(given, cells);
  if (given.name == "histogram") return std::make_unique<HistogramReduction>(given, cells);
  if (given.name == "extremes") return std::make_unique<ExtremesReduction>(given, cells);
  if (given.name == "contrasts") return std::make_unique<ContrastsReduction>(given, cells);
  if (given.name == "signed_sums") return make_signed_sums(given, cells);
  if (given.name == "weighted_sums") return std::make_unique<WeightedSumsReduction>(given, cells);
  if (given.name == "score_counts") return std::make_unique<ScoreCountsReduction>(given, cells);
  if (given.name == "participation") return std::make_unique<ParticipationReduction>(given, cells);
  if (given.name == "networks") return std::make_unique<NetworksReduction>(given, cells);
  if (given.name == "pooled") return std::make_unique<PooledReduction>(given, cells);
  if (given.name == "rows") return std::make_unique<RowsReduction>(given, cells);
  throw std::invalid_argument("there is no reduction " + given.name);
}

}  // namespace thoi::THOI_ISA
