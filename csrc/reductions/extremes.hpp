// The lowest and highest value of one measure. Hardly any run can hold a new one, so hardly any
// logarithm is taken.
#pragma once

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class ExtremesReduction : public Consumer {
 public:
  ExtremesReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        cells_(cells),
        total_(given.output<double>("extremes", {cells_.datasets, cells_.orders, 2})),
        known_(cells_.size()) {
    if (View<const double> known =
            given.optional<double>("known", {cells_.datasets, cells_.orders, 2}))
      for (Range& range : known_) range = {known[0], known[1]}, known += 2;
  }

  void consume(Block& block, Index dataset) override {
    for (Run& run : block.runs) {
      Range& known = known_[cells_.at(dataset, run.order)];
      const Range range = block.range(run, measure_);
      if (range.low >= known.low && range.high <= known.high) continue;
      block.measures(run);
      known.cover(block.range(run, measure_));
    }
  }

  bool consume(Block32& block, Index dataset, Recheck& recheck) override {
    calls_.clear();
    for (Run32& run : block.runs)
      if (!recheck.pick_extremes(block, run, measure_, known_[cells_.at(dataset, run.order)],
                                 calls_))
        return false;
    consume(recheck.evaluate(calls_, dataset), dataset);
    return true;
  }

  void merge() override {
    for (Index cell = 0; cell < cells_.size(); ++cell) {
      total_[2 * cell] = std::min(total_[2 * cell], known_[cell].low);
      total_[2 * cell + 1] = std::max(total_[2 * cell + 1], known_[cell].high);
    }
  }

 private:
  int measure_;
  Cells cells_;
  View<double> total_;
  std::vector<Range> known_;
  CloseCalls calls_;
};

}  // namespace thoi::THOI_ISA
