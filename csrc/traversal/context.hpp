// What the traversals of one thread share.
#pragma once

#include "algebra/tiled.hpp"
#include "combinations.hpp"
#include "traversal/block.hpp"

namespace thoi::THOI_ISA {

struct Context {
  const Problem& problem;
  const Shard& shard;
  const Binomials& binomials;
  Workspace workspace{};
  Block block{};
  std::vector<int> variables{};  // as in Selection

  int free() const { return problem.variables - shard.fixed; }
  Selection selection(Index dataset) const {
    return {problem.matrix(dataset), problem.stride, variables.data()};
  }

  // Sizes the selection, and starts every lane with the fixed variables.
  void select_columns(int columns) {
    variables.resize(static_cast<std::size_t>(columns) * kLanes);
    for (int c = 0; c < shard.fixed; ++c) std::fill_n(&variables[c * kLanes], kLanes, c);
  }

  // The same for the direct kernel, with the padding variable after the n-plet.
  void select_padded(int order) {
    select_columns(padded_order(order));
    std::fill(variables.begin() + order * kLanes, variables.end(), problem.variables);
  }

  // Follows them with these free variables in one lane.
  void select_lane(int lane, const int* subset, int size) {
    for (int i = 0; i < size; ++i)
      variables[(shard.fixed + i) * kLanes + lane] = shard.fixed + subset[i];
  }
};

}  // namespace thoi::THOI_ISA
