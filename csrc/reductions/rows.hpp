// Every n-plet's measures and rank, for what only Python can reduce. Each order has its own range
// of rows, and within it they are in no particular order.
#pragma once

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class RowsReduction : public Consumer {
 public:
  RowsReduction(const Arguments& given, Cells cells)
      : cells_(cells),
        capacity_(given.extent("ranks", 0)),
        ranks_(given.output<Index>("ranks", {capacity_})),
        next_(given.output<Index>("next", {cells_.orders})),
        out_{given.output<double>("measures", {capacity_, cells_.datasets, 4}).pointer(0),
             false,
             capacity_,
             cells_.datasets,
             4 * cells_.datasets,
             4,
             1} {}

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    if (dataset == 0) claim_rows(block);
    for (std::size_t r = 0; r < block.runs.size(); ++r) {
      Run& run = block.runs[r];
      const View<const double> values = block.measures(run).as<const double>();
      Index row = first_rows_[r];
      for (int l = 0; l < kLanes; ++l)
        for (Index i = run.begin[l]; i < run.end[l]; ++i, ++row) {
          store(out_, row, dataset, values[2 * i * kLanes + l], values[(2 * i + 1) * kLanes + l]);
          ranks_[row] = run.base[l] + i;
        }
    }
  }

 private:
  void claim_rows(const Block& block) {
    first_rows_.clear();
    for (const Run& run : block.runs) {
      const Index count = run.nplets();
      const Index row =
          __atomic_fetch_add(&next_[cells_.at(0, run.order)], count, __ATOMIC_RELAXED);
      require(row >= 0 && row <= capacity_ - count, "there are too few rows");
      first_rows_.push_back(row);
    }
  }

  Cells cells_;
  Index capacity_;
  View<Index> ranks_;
  View<Index> next_;  // the first free row of each order, shared by the threads
  Output out_;
  std::vector<Index> first_rows_;
};

}  // namespace thoi::THOI_ISA
