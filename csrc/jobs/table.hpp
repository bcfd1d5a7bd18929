// Stores every n-plet of a shard in the row of its rank.
#pragma once

#include <stdexcept>

#include "traversal/traverse.hpp"

namespace thoi::THOI_ISA {

struct TableConsumer {
  const Index* offsets;
  int min_order;
  Output out;

  void consume(const Block& block, Index dataset) const {
    for (const Run& run : block.runs)
      for (int l = 0; l < kLanes; ++l) {
        if (run.begin[l] >= run.end[l]) continue;
        Index first;
        if (__builtin_add_overflow(offsets[run.order - min_order], run.base[l], &first) ||
            first < -run.begin[l] || first > out.rows - run.end[l])
          throw std::invalid_argument("the output has no row for some n-plets of the shard");
        const Measures* slots = &block.slots[run.offset];
        for (Index i = run.begin[l]; i < run.end[l]; ++i)
          store(out, first + i, dataset, Lanes(slots[i].tc)[l], Lanes(slots[i].s)[l]);
      }
  }
  void finish(const Block&) const {}
  void merge() const {}
};

inline void table(const Problem& problem, const Shard& shard, const Index* offsets,
                  const Output& out, int threads) {
  traverse(problem, shard, threads, [&] { return TableConsumer{offsets, shard.min_order, out}; });
}

}  // namespace thoi::THOI_ISA
