// Stores every n-plet of a shard in the row of its rank.
#pragma once

#include <stdexcept>

#include "traversal/traverse.hpp"

namespace thoi::THOI_ISA {

struct TableConsumer : Consumer {
  TableConsumer(View<const Index> starts, int lowest, const Output& output)
      : offsets(starts), min_order(lowest), out(output) {}

  View<const Index> offsets;
  int min_order;
  Output out;

  void consume(Block& block, Index dataset) override {
    for (Run& run : block.runs)
      for (int l = 0; l < kLanes; ++l) {
        if (run.begin[l] >= run.end[l]) continue;
        Index first;
        if (__builtin_add_overflow(offsets[run.order - min_order], run.base[l], &first) ||
            first < -run.begin[l] || first > out.rows - run.end[l])
          throw std::invalid_argument("the output has no row for some n-plets of the shard");
        const View<const double> values = block.measures(run).as<const double>() + l;
        const Output output = out;  // which no store can change, so that it stays in registers
        for (Index i = run.begin[l], end = run.end[l]; i < end; ++i)
          store(output, first + i, dataset, values[2 * i * kLanes], values[(2 * i + 1) * kLanes]);
      }
  }
};

inline void table(const Estimator& estimator, const Shard& shard, View<const Index> offsets,
                  const Output& out, int threads) {
  traverse(estimator, shard, threads, [&] {
    Consumers consumers;
    consumers.push_back(std::make_unique<TableConsumer>(offsets, shard.min_order, out));
    return consumers;
  });
}

}  // namespace thoi::THOI_ISA
