// Owns the threads and blocks of a shard, and hands each block to the consumers.
#pragma once

#include <functional>

#include "estimators/estimator.hpp"
#include "parallel.hpp"
#include "traversal/consumer.hpp"
#include "traversal/ranks.hpp"

namespace thoi::THOI_ISA {

// One thread's traversals.
class Visitor {
 public:
  Visitor(const Estimator& estimator, Context& context, const Consumers& consumers)
      : estimator_(estimator),
        context_(context),
        consumers_(consumers),
        stage_(context.shard.stages),
        mixed_(context.shard.mixed ? estimator.mixed_traversal(context) : nullptr) {
    require(mixed_ || !context.shard.mixed, "this estimator has no mixed precision here");
  }

  Index float32_nplets = 0;  // times datasets, that the first consumer took in float32

  // Units come in rising order.
  void visit(Index start, Index stop) {
    while (start < stop) {
      while (start - skipped_ >= stage_->units) skipped_ += stage_++->units;
      const Index unit = start - skipped_, count = std::min(stop - start, stage_->units - unit);
      if (stage_->kind == kTree && context_.shard.mixed && stage_->count >= kFewestMixedHeads)
        visit_mixed(unit * kUnitLanes, std::min((unit + count) * kUnitLanes, stage_->count));
      else
        for (Index u = unit; u < unit + count; ++u) visit_unit(u);
      start += count;
    }
  }

 private:
  static constexpr Index kLongestPause = 64;
  // Fewer heads would leave float32 lanes empty. They also make the orders that have too few
  // n-plets for rounding errors to cancel in the mean.
  static constexpr Index kFewestMixedHeads = 2 * kUnitLanes;

  // The traversal of the stage in hand, made when its kind is first met.
  Traversal& traversal() {
    const Kind kind = static_cast<Kind>(stage_->kind);
    std::unique_ptr<Traversal>& own = traversals_[kind];
    if (!own) own = estimator_.traversal(kind, context_);
    if (!own && (kind == kDirect || kind == kSampled))
      own = std::make_unique<RankTraversal>(context_);
    require(own != nullptr, "this estimator cannot visit that kind of stage");
    return *own;
  }

  void visit_unit(Index unit) {
    for (int lane = 0; lane < kUnitLanes; lane += kLanes)
      visit_block(unit, lane, 0, context_.datasets, 0, consumers_.size());
  }

  // Gives a range of datasets to a range of consumers, who finish the block if it was all of them.
  void visit_block(Index unit, int lane, Index first_dataset, Index end_dataset, std::size_t first,
                   std::size_t end) {
    Block& block = context_.block;
    block.clear();
    Traversal& own = traversal();
    if (!own.start(*stage_, unit, lane)) return;
    for (Index dataset = first_dataset; dataset < end_dataset; ++dataset) {
      own.fill(dataset);
      for (std::size_t c = first; c < end; ++c) consumers_[c]->consume(block, dataset);
    }
    if (end_dataset - first_dataset == context_.datasets)
      for (std::size_t c = first; c < end; ++c) consumers_[c]->finish(block);
  }

  // Where float32 keeps failing, it is tried ever more rarely.
  void visit_mixed(Index first_head, Index end_head) {
    for (head_ = first_head; head_ < end_head; head_ = end_) {
      end_ = std::min(head_ + kLanes32, end_head);
      if (waiting_ > 0) {
        --waiting_;
        in_float64(0, context_.datasets, 0, consumers_.size());
      } else if (try_float32()) {
        pause_ = 0;
      } else {
        waiting_ = pause_;
        pause_ = std::min(2 * pause_ + 1, kLongestPause);
      }
    }
  }

  // Whatever float32 cannot settle is done in float64. Returns false if there was any.
  bool try_float32() {
    const Index datasets = context_.datasets;
    const std::size_t all = consumers_.size();
    std::size_t fewest = all;  // so many of the first consumers have taken every dataset so far
    mixed_->start(*stage_, head_, end_);
    for (Index dataset = 0; dataset < datasets; ++dataset) {
      std::size_t took = 0;
      recheck_.allow_for(mixed_->block);
      const auto takes = [&](std::size_t c) {
        // A consumer that spans datasets and has missed one will get them all in float64.
        if (c >= fewest && consumers_[c]->spans_datasets()) return false;
        if (c == 0 && !mixed_->fill(dataset)) return false;
        return consumers_[c]->consume(mixed_->block, dataset, recheck_);
      };
      while (took < all && takes(took)) ++took;
      float32_nplets += (took > 0) * mixed_->block.size * (end_ - head_);
      fewest = std::min(fewest, took);
      for (std::size_t c = took; c < all; ++c)
        if (!consumers_[c]->spans_datasets()) missed_.push_back(c);
      redo_missed(dataset, dataset + 1);
    }
    recheck_.allow_for(mixed_->block);
    for (std::size_t c = 0; c < all; ++c)
      if (consumers_[c]->spans_datasets() &&
          (c >= fewest || !consumers_[c]->finish(mixed_->block, recheck_)))
        missed_.push_back(c);
    const bool settled = fewest == all && missed_.empty();
    redo_missed(0, datasets);
    return settled;
  }

  void redo_missed(Index first_dataset, Index end_dataset) {
    for (std::size_t i = 0, next = 1; i < missed_.size(); i = next++) {
      while (next < missed_.size() && missed_[next] == missed_[next - 1] + 1) ++next;
      in_float64(first_dataset, end_dataset, missed_[i], missed_[next - 1] + 1);
    }
    missed_.clear();
  }

  void in_float64(Index first_dataset, Index end_dataset, std::size_t first, std::size_t end) {
    for (Index head = head_; head < end_; head += kLanes)
      visit_block(head / kUnitLanes, static_cast<int>(head % kUnitLanes), first_dataset,
                  end_dataset, first, end);
  }

  const Estimator& estimator_;
  Context& context_;
  const Consumers& consumers_;
  const Stage* stage_;
  Index skipped_ = 0;  // units of the stages before it
  std::array<std::unique_ptr<Traversal>, kSampled + 1> traversals_;
  std::unique_ptr<Traversal32> mixed_;
  Recheck recheck_{context_};
  Index head_ = 0, end_ = 0;  // of the float32 block in hand
  Index pause_ = 0, waiting_ = 0;
  std::vector<std::size_t> missed_;
};

// `make` is called once on each thread. Returns the sum of the visitors' float32_nplets.
inline Index traverse(const Estimator& estimator, const Shard& shard, int threads,
                      const std::function<Consumers()>& make) {
  const Binomials binomials(shard.max_order - shard.fixed,
                            estimator.sizes.variables - shard.min_order);
  const Index step = shard.mixed ? (kLanes32 + kUnitLanes - 1) / kUnitLanes : 1;
  std::mutex mutex;
  Index float32_nplets = 0;
  in_parallel(0, (shard.stop - shard.start + step - 1) / step, threads, [&](Tasks& tasks) {
    const std::unique_ptr<Evaluator> evaluator = estimator.evaluator();
    Context context{estimator.sizes, shard, binomials, *evaluator};
    const Consumers consumers = make();
    Visitor visitor(estimator, context, consumers);
    tasks.drain([&](Index task) {
      const Index start = shard.start + task * step;
      visitor.visit(start, start + std::min(step, shard.stop - start));
    });
    const std::lock_guard<std::mutex> lock(mutex);
    float32_nplets += visitor.float32_nplets;
    for (const auto& consumer : consumers) consumer->merge();
  });
  return float32_nplets;
}

}  // namespace thoi::THOI_ISA
