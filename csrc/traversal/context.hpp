// What the traversals of one thread share: the shard, the block in hand, and an evaluator.
#pragma once

#include <memory>

#include "combinations.hpp"
#include "estimators/evaluator.hpp"
#include "traversal/block.hpp"

namespace thoi::THOI_ISA {

struct Context : Sizes {
  const Shard& shard;
  const Binomials& binomials;
  Evaluator& evaluator;
  Block block{};

  int free() const { return variables - shard.fixed; }

  // Gives each slot of a run a list of members: the fixed variables, room for the free ones, and
  // the padding.
  void list_members(Run& run) {
    const Index first = block.members.size(), step = Index(padded_order(run.order)) * kLanes;
    run.membership = {first, step, run.order, 0};
    block.members.resize(first + run.count * step, variables);
    for (Index i = 0; i < run.count; ++i)
      for (int c = 0; c < shard.fixed; ++c)
        std::fill_n((members(run, i) + c * kLanes).pointer(kLanes), kLanes, c);
  }

  View<int> members(const Run& run, Index slot) {
    const Index step = run.membership.step;
    return View<int>(block.members).part(run.membership.first + slot * step, step);
  }

  // `subset` counts from the first free variable.
  void set_members(const Run& run, Index slot, int lane, View<const int> subset) {
    const View<int> column = members(run, slot) + lane;
    for (int c = shard.fixed; c < run.order; ++c) column[c * kLanes] = shard.fixed + *subset++;
  }

  // Fills a run whose members are listed.
  void evaluate(Run& run, Index dataset) {
    for (Index i = 0; i < run.count; ++i) {
      unsigned used = 0;
      for (int l = 0; l < kLanes; ++l) used |= unsigned(i < run.end[l]) << l;
      block.slots(run)[i] =
          evaluator.evaluate(dataset, {members(run, i), run.order, nullptr, used});
    }
    block.filled(run, false);
  }
};

}  // namespace thoi::THOI_ISA
