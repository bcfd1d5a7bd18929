// Sampled n-plets of many datasets. They are evaluated with a dataset in each lane, and handed on
// with an n-plet in each, as the reductions take them.
#pragma once

#include <mutex>

#include "algebra/across.hpp"
#include "traversal/ranks.hpp"

namespace thoi::THOI_ISA {

// All matrices, which the first thread that needs a vector of them interleaves for the others.
class Interleaved {
 public:
  explicit Interleaved(const Matrices& matrices)
      : matrices_(matrices), groups_(suits(matrices) ? matrices.datasets / kLanes + 1 : 0) {}

  static bool suits(const Matrices& matrices) {
    const double n = matrices.variables;
    return fills_lanes(matrices.datasets) && double(matrices.datasets) * n * n <= kMostEntries;
  }

  View<const Vec> from(Index first) {
    Group& group = groups_[first / kLanes];
    const std::lock_guard<std::mutex> lock(group.mutex);
    if (group.entries.empty()) {
      group.entries.resize(Index(matrices_.variables) * matrices_.variables);
      interleave(matrices_, first, group.entries);
    }
    return group.entries;
  }

 private:
  static constexpr double kMostEntries = 1 << 26;  // the copy takes 512 MB at most

  struct Group {
    std::mutex mutex;
    std::vector<Vec> entries;
  };

  const Matrices& matrices_;
  std::vector<Group> groups_;
};

class DrawsAcross : public RankTraversal {
 public:
  DrawsAcross(Context& context, const Matrices& matrices, Interleaved& interleaved)
      : RankTraversal(context), matrices_(matrices), interleaved_(interleaved) {}

  // The draws must read more entries than are interleaved.
  bool start(const Stage& stage, Index unit, int lane) override {
    if (!RankTraversal::start(stage, unit, lane)) return false;
    const Run& run = context_.block.runs[0];
    const Index n = matrices_.variables, order = run.order;
    is_across_ = order <= kMaxUnrolledOrder && stage.count >= n * n / 2 / order;
    View<Index> members = members_.resize(is_across_ * run.count * kLanes * order);
    for (Index i = 0; is_across_ && i < run.count; ++i)
      for (int l = 0; l < kLanes; ++l)
        for (int c = 0; c < order; ++c) *members++ = context_.members(run, i)[c * kLanes + l];
    return true;
  }

  void fill(Index dataset) override {
    if (!is_across_) return RankTraversal::fill(dataset);
    Run& run = context_.block.runs[0];
    const int lane = dataset % kLanes;
    if (lane == 0) evaluate(run, dataset);
    View<const double> values = values_.view().as<const double>() + lane;
    const View<Measures> slots = context_.block.slots(run);
    for (Index i = 0; i < run.count; ++i, values += 2 * kLanes * kLanes)
      slots[i] = {from_lanes([&](int l) THOI_LAMBDA { return values[2 * l * kLanes]; }),
                  from_lanes([&](int l) THOI_LAMBDA { return values[(2 * l + 1) * kLanes]; })};
    context_.block.filled(run, false);
  }

 private:
  static constexpr int kAhead = 6;  // the other datasets have pushed these out of the cache

  void evaluate(const Run& run, Index first) {
    const View<Measures> values = values_.resize(run.count * kLanes);
    const Assembly assemble = matrices_.assembly_across(first, run.order);
    AcrossSource from{interleaved_.from(first), members_.view(), matrices_.variables};
    for (Index i = 0; i < run.count * kLanes; ++i, from.members += run.order) {
      if (i + kAhead < run.count * kLanes) from.prefetch(kAhead, run.order);
      values[i] = from.measures(run.order, assemble, matrices_.threshold);
    }
  }

  const Matrices& matrices_;
  Interleaved& interleaved_;
  Scratch<Index> members_;
  Scratch<Measures> values_;  // of each n-plet, in the datasets in hand
  bool is_across_ = false;
};

}  // namespace thoi::THOI_ISA
