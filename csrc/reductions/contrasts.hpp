// The lowest and highest value of each contrast, which is a weighted sum of one measure over some
// consecutive datasets. A test of trials has a contrast for each relabelling and time.
#pragma once

#include "metrics/scorer.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class ContrastsReduction : public Consumer {
 public:
  ContrastsReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        cells_(cells),
        contrasts_(given.extent("contrast_ranges", 0)),
        weights_(given.input<double>("weights", {cells.datasets})),
        contrast_(given.input<Index>("contrasts", {cells.datasets})),
        total_(given.output<double>("contrast_ranges", {contrasts_, cells.orders, 2})),
        found_(contrasts_ * cells.orders) {
    for (Index d = 0; d < cells.datasets; ++d)
      require(contrast_[d] >= 0 && contrast_[d] < contrasts_, "a contrast is out of range");
  }

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    const Index contrast = contrast_[dataset];
    const View<Vec> sums = sums_.resize(block.size);
    if (dataset == 0 || contrast_[dataset - 1] != contrast)
      std::fill_n(sums.pointer(block.size), block.size, Vec(0.0));
    const Vec weight(weights_[dataset]);
    each_value(measure_, block.measures(), block.size,
               [&](Index i, Vec value) THOI_LAMBDA { sums[i] = fma(weight, value, sums[i]); });
    if (dataset + 1 < cells_.datasets && contrast_[dataset + 1] == contrast) return;
    for (const Run& run : block.runs) {
      Vec low(kInfinity), high(-kInfinity);
      for (Index i = run.offset; i < run.offset + run.count; ++i)
        low = select(sums[i] < low, sums[i], low), high = select(sums[i] > high, sums[i], high);
      found_[cells_.at(contrast, run.order)].cover(
          {xsimd::reduce_min(low), xsimd::reduce_max(high)});
    }
  }

  void merge() override {
    for (std::size_t i = 0; i < found_.size(); ++i) {
      total_[2 * i] = std::min(total_[2 * i], found_[i].low);
      total_[2 * i + 1] = std::max(total_[2 * i + 1], found_[i].high);
    }
  }

 private:
  int measure_;
  Cells cells_;
  Index contrasts_;
  View<const double> weights_;
  View<const Index> contrast_;  // of each dataset
  View<double> total_;
  std::vector<Range> found_;
  Scratch<Vec> sums_;
};

}  // namespace thoi::THOI_ISA
