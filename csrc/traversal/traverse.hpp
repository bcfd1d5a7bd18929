// Owns the threads and blocks of a shard. A consumer sees, on its own thread,
//   consume(block, dataset) for every dataset in turn, then finish(block),
// and after its last block merge(), under a lock.
#pragma once

#include "parallel.hpp"
#include "traversal/complement.hpp"
#include "traversal/pairs.hpp"
#include "traversal/ranks.hpp"
#include "traversal/tree.hpp"

namespace thoi::THOI_ISA {

template <class Traversal, class Consumer>
void visit_unit(Context& context, Traversal& traversal, const Stage& stage, Index unit,
                Consumer& consumer) {
  for (int lane = 0; lane < kUnitLanes; lane += kLanes) {
    context.block.clear();
    if (!traversal.start(stage, unit, lane)) continue;
    for (Index dataset = 0; dataset < context.problem.datasets; ++dataset) {
      traversal.fill(dataset);
      context.block.blank_unused();
      consumer.consume(context.block, dataset);
    }
    consumer.finish(context.block);
  }
}

template <bool Guarded, class Consumer>
void visit_units(Context& context, Tasks& tasks, Consumer& consumer) {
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
      visit_unit(context, tree, *stage, unit, consumer);
    else if (stage->kind == kPairs)
      visit_unit(context, pairs, *stage, unit, consumer);
    else if (stage->kind == kComplement)
      visit_unit(context, complement, *stage, unit, consumer);
    else
      visit_unit(context, ranks, *stage, unit, consumer);
  });
}

template <class MakeConsumer>
void traverse(const Problem& problem, const Shard& shard, int threads, MakeConsumer&& make) {
  const Binomials binomials(shard.max_order - shard.fixed, problem.variables - shard.min_order);
  std::mutex mutex;
  in_parallel(shard.start, shard.stop, threads, [&](Tasks& tasks) {
    Context context{problem, shard, binomials};
    auto consumer = make();
    if (shard.guarded)
      visit_units<true>(context, tasks, consumer);
    else
      visit_units<false>(context, tasks, consumer);
    const std::lock_guard<std::mutex> lock(mutex);
    consumer.merge();
  });
}

}  // namespace thoi::THOI_ISA
