// Reduces a shard without storing its table.
#pragma once

#include "reductions/histogram.hpp"
#include "reductions/moments.hpp"
#include "reductions/scores.hpp"
#include "reductions/top.hpp"
#include "traversal/traverse.hpp"

namespace thoi::THOI_ISA {

class SweepConsumer {
 public:
  // `total` is the consumer that this one merges into.
  SweepConsumer(const Problem& problem, const Shard& shard, const Metric& metric,
                const Reductions& out, SweepConsumer* total)
      : metric_(metric),
        out_(out),
        total_(total),
        min_order_(shard.min_order),
        orders_(shard.max_order - shard.min_order + 1),
        separate_(metric.per_dataset || problem.datasets == 1),
        scorer_(metric, problem.datasets),
        moments_(problem.datasets * orders_),
        tops_(out.top ? (separate_ ? problem.datasets : 1) * orders_ * 2 : 0, TopList(out.top)),
        histogram_(problem.datasets * orders_ * out.bins) {}

  void consume(const Block& block, Index dataset) {
    for (const Run& run : block.runs) {
      const Measures* slots = &block.slots[run.offset];
      const Index cell = dataset * orders_ + run.order - min_order_;
      const Moments moments =
          block.clean ? summarise<true>(slots, run.count) : summarise<false>(slots, run.count);
      moments_[cell].merge(moments);
      if (out_.bins)
        add_to_histogram(slots, run.count, out_.edges, out_.bins, &histogram_[cell * out_.bins]);
      // The run's extremes nearly always show that it has no candidate.
      if (out_.top && separate_ &&
          (moments.min[metric_.measure] <= tops_[2 * cell].bar() ||
           -moments.max[metric_.measure] <= tops_[2 * cell + 1].bar()))
        offer(cell, run, scorer_.values(slots, run.count));
    }
    if (out_.top && !separate_) scorer_.add(dataset, block.slots.data(), block.size);
  }

  void finish(const Block& block) {
    if (!out_.top || separate_) return;
    const Vec* scores = scorer_.finish(block.size);
    for (const Run& run : block.runs) offer(run.order - min_order_, run, scores + run.offset);
  }

  void merge() const {
    for (std::size_t i = 0; i < moments_.size(); ++i) total_->moments_[i].merge(moments_[i]);
    for (std::size_t i = 0; i < tops_.size(); ++i) total_->tops_[i].merge(tops_[i]);
    for (std::size_t i = 0; i < histogram_.size(); ++i) out_.histogram[i] += histogram_[i];
  }

  void write() {
    for (std::size_t i = 0; i < moments_.size(); ++i)
      moments_[i].write(out_.counts + 2 * i, out_.moments + 16 * i);
    for (std::size_t i = 0; i < tops_.size(); ++i)
      tops_[i].write(out_.top_keys + i * out_.top, out_.top_ranks + i * out_.top);
  }

 private:
  void offer(Index cell, const Run& run, const Vec* scores) {
    tops_[2 * cell].scan(run, scores, 1);
    tops_[2 * cell + 1].scan(run, scores, -1);
  }

  const Metric& metric_;
  const Reductions& out_;
  SweepConsumer* total_;
  int min_order_, orders_;
  bool separate_;  // each dataset has top lists of its own
  Scorer scorer_;
  std::vector<Moments> moments_;
  std::vector<TopList> tops_;
  std::vector<Index> histogram_;
};

inline void sweep(const Problem& problem, const Shard& shard, const Metric& metric,
                  const Reductions& out, int threads) {
  SweepConsumer total(problem, shard, metric, out, nullptr);
  traverse(problem, shard, threads,
           [&] { return SweepConsumer(problem, shard, metric, out, &total); });
  total.write();
}

}  // namespace thoi::THOI_ISA
