// Reduces a shard without storing its table.
#pragma once

#include "reductions/extremes.hpp"
#include "reductions/histogram.hpp"
#include "reductions/moments.hpp"
#include "reductions/participation.hpp"
#include "reductions/permutation.hpp"
#include "reductions/rows.hpp"
#include "reductions/top.hpp"
#include "traversal/traverse.hpp"

namespace thoi::THOI_ISA {

// The names are those of thoi_fast/reductions.
inline std::unique_ptr<Consumer> make_reduction(const Setup& setup) {
  const std::string& name = setup.request.name;
  if (name == "moments") return std::make_unique<MomentsReduction>(setup);
  if (name == "top") return std::make_unique<TopReduction>(setup);
  if (name == "histogram") return std::make_unique<HistogramReduction>(setup);
  if (name == "extremes") return std::make_unique<ExtremesReduction>(setup);
  if (name == "permutation") return std::make_unique<PermutationReduction>(setup);
  if (name == "participation") return std::make_unique<ParticipationReduction>(setup);
  if (name == "rows") return std::make_unique<RowsReduction>(setup);
  throw std::invalid_argument("there is no such reduction");
}

inline Index sweep(const Problem& problem, const Shard& shard, const std::vector<Request>& requests,
                   int threads) {
  return traverse(problem, shard, threads, [&] {
    Consumers consumers;
    for (const Request& request : requests)
      consumers.push_back(make_reduction({problem, shard, request}));
    return consumers;
  });
}

}  // namespace thoi::THOI_ISA
