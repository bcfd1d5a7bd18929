// Owns the threads and blocks of a shard, and hands each block to the consumers.
#pragma once

#include <functional>

#include "parallel.hpp"
#include "traversal/complement.hpp"
#include "traversal/consumer.hpp"
#include "traversal/pairs.hpp"
#include "traversal/ranks.hpp"
#include "traversal/tree.hpp"

namespace thoi::THOI_ISA {

template <class Traversal>
void visit_unit(Context& context, Traversal& traversal, const Stage& stage, Index unit,
                const Consumers& consumers) {
  for (int lane = 0; lane < kUnitLanes; lane += kLanes) {
    context.block.clear();
    if (!traversal.start(stage, unit, lane)) continue;
    for (Index dataset = 0; dataset < context.problem.datasets; ++dataset) {
      traversal.fill(dataset);
      context.block.blank_unused();
      for (Run& run : context.block.runs) run.ranges.reset();
      for (const auto& consumer : consumers) consumer->consume(context.block, dataset);
    }
    for (const auto& consumer : consumers) consumer->finish(context.block);
  }
}

template <bool Guarded>
void visit_units(Context& context, Tasks& tasks, const Consumers& consumers) {
  RankTraversal ranks(context);
  ComplementTraversal complement(context);
  PairWalk<Guarded> pairs(context);
  TreeWalk<Guarded> tree(context);
  const Stage* stage = context.shard.stages;
  Index skipped = 0;
  tasks.drain([&](Index unit) {
    while (unit - skipped >= stage->units) skipped += stage++->units;
    unit -= skipped;
    if (stage->kind == kTree)
      visit_unit(context, tree, *stage, unit, consumers);
    else if (stage->kind == kPairs)
      visit_unit(context, pairs, *stage, unit, consumers);
    else if (stage->kind == kComplement)
      visit_unit(context, complement, *stage, unit, consumers);
    else
      visit_unit(context, ranks, *stage, unit, consumers);
  });
}

// `make` is called once on each thread.
inline void traverse(const Problem& problem, const Shard& shard, int threads,
                     const std::function<Consumers()>& make) {
  const Binomials binomials(shard.max_order - shard.fixed, problem.variables - shard.min_order);
  std::mutex mutex;
  in_parallel(shard.start, shard.stop, threads, [&](Tasks& tasks) {
    Context context{problem, shard, binomials};
    const Consumers consumers = make();
    if (shard.guarded)
      visit_units<true>(context, tasks, consumers);
    else
      visit_units<false>(context, tasks, consumers);
    const std::lock_guard<std::mutex> lock(mutex);
    for (const auto& consumer : consumers) consumer->merge();
  });
}

}  // namespace thoi::THOI_ISA
