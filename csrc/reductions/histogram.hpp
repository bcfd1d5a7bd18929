// Counts of O between given edges. As in NumPy, only the last bin includes its right edge.
#pragma once

#include <algorithm>

#include "reductions/setup.hpp"

namespace thoi::THOI_ISA {

inline void add_to_histogram(const Measures* slots, Index count, const double* edges, Index bins,
                             Index* counts) {
  const double low = edges[0], high = edges[bins], scale = double(bins) / (high - low);
  for (Index i = 0; i < count; ++i) {
    const Lanes values(slots[i].o());
    for (int l = 0; l < kLanes; ++l) {
      const double value = values[l];
      if (!(value >= low && value <= high)) continue;
      // Right for nearly every value if the edges are evenly spaced; otherwise search.
      const double guess = (value - low) * scale;
      Index bin = guess < double(bins) ? static_cast<Index>(guess) : bins - 1;
      if (value < edges[bin] || value >= edges[bin + 1])
        bin = std::upper_bound(edges, edges + bins, value) - edges - 1;
      ++counts[bin];
    }
  }
}

class HistogramReduction : public Consumer {
 public:
  explicit HistogramReduction(const Setup& setup)
      : cells_(setup.cells()),
        bins_(setup.extent("edges", 0) - 1),
        edges_(setup.setting<double>("edges", {bins_ + 1})),
        total_(setup.result<Index>("histogram", {cells_.datasets, cells_.orders, bins_})),
        counts_(cells_.size() * bins_) {
    require(bins_ > 0, "a histogram needs two edges");
    for (Index i = 0; i < bins_; ++i) require(edges_[i] < edges_[i + 1], "edges must rise");
  }

  void consume(Block& block, Index dataset) override {
    for (const Run& run : block.runs)
      add_to_histogram(&block.slots[run.offset], run.count, edges_, bins_,
                       &counts_[cells_.at(dataset, run.order) * bins_]);
  }

  void merge() override {
    for (std::size_t i = 0; i < counts_.size(); ++i) total_[i] += counts_[i];
  }

 private:
  Cells cells_;
  Index bins_;
  const double* edges_;
  Index* total_;
  std::vector<Index> counts_;
};

}  // namespace thoi::THOI_ISA
