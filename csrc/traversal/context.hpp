// What the traversals of one thread share.
#pragma once

#include "algebra/direct.hpp"
#include "combinations.hpp"
#include "traversal/block.hpp"

namespace thoi::THOI_ISA {

struct Context {
  const Problem& problem;
  const Shard& shard;
  const Binomials& binomials;
  Workspace workspace{};
  TiledFactor tiled{};
  Block block{};
  std::vector<int> variables{};  // as in Selection

  int free() const { return problem.variables - shard.fixed; }
  Selection selection(Index dataset) const {
    return {problem.matrix(dataset), problem.stride, variables};
  }

  // Sizes the selection, and starts every lane with the fixed variables.
  void select_columns(int columns) {
    variables.resize(static_cast<std::size_t>(columns) * kLanes);
    for (int c = 0; c < shard.fixed; ++c) std::fill_n(&variables[c * kLanes], kLanes, c);
  }

  // Follows them with these free variables in one lane.
  void select_lane(int lane, View<const int> subset, int size) {
    for (int i = 0; i < size; ++i)
      variables[(shard.fixed + i) * kLanes + lane] = shard.fixed + subset[i];
  }

  // Makes the selection's first columns the heads of the block's runs.
  void publish_heads(int columns, int tail) {
    block.members.assign(variables.begin(), variables.begin() + columns * kLanes);
    for (Run& run : block.runs) run.membership = {0, 0, columns, tail};
  }

  // Gives each slot of a run its own selection for the direct kernel: the fixed variables, room
  // for the free ones, and the padding variable.
  void list_members(Run& run) {
    const Index first = block.members.size(), step = Index(padded_order(run.order)) * kLanes;
    run.membership = {first, step, run.order, 0};
    block.members.resize(first + run.count * step, problem.variables);
    for (Index i = 0; i < run.count; ++i)
      for (int c = 0; c < shard.fixed; ++c)
        std::fill_n((members(run, i) + c * kLanes).pointer(kLanes), kLanes, c);
  }

  View<int> members(const Run& run, Index slot) {
    const Index step = run.membership.step;
    return View<int>(block.members).part(run.membership.first + slot * step, step);
  }

  void set_members(const Run& run, Index slot, int lane, View<const int> subset) {
    const View<int> column = members(run, slot) + lane;
    for (int c = shard.fixed; c < run.order; ++c) column[c * kLanes] = shard.fixed + *subset++;
  }

  // Fills a run whose members are listed.
  void evaluate(Run& run, Index dataset) {
    const Assembly assemble(problem, dataset, run.order);
    for (Index i = 0; i < run.count; ++i) {
      const Selection from{problem.matrix(dataset), problem.stride, members(run, i)};
      block.slots(run)[i] = direct_measures(tiled, from, run.order, assemble, problem.threshold);
    }
    block.filled(run, false);
  }
};

}  // namespace thoi::THOI_ISA
