// Reduces a shard without storing its table.
#pragma once

#include "reductions/registry.hpp"
#include "traversal/traverse.hpp"

namespace thoi::THOI_ISA {

inline Index sweep(const Estimator& estimator, const Shard& shard,
                   const std::vector<Arguments>& reductions, int threads) {
  const Cells cells{estimator.sizes, shard.max_order - shard.min_order + 1, shard.min_order};
  return traverse(estimator, shard, threads, [&] {
    Consumers consumers;
    for (const Arguments& given : reductions) consumers.push_back(make_reduction(given, cells));
    return consumers;
  });
}

}  // namespace thoi::THOI_ISA
