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
        stage_(context.shard.stages) {}

  Index float32_nplets = 0;  // times datasets, that the first consumer took in float32

  // Units come in rising order.
  void visit(Index unit) {
    while (unit - skipped_ >= stage_->units) skipped_ += stage_++->units;
    if (Traversal32* mixed = mixed_traversal()) return visit_mixed(*mixed, unit);
    for (int lane = 0; lane < kUnitLanes; lane += kLanes)
      visit_block(unit - skipped_, lane, 0, context_.datasets, 0, consumers_.size());
  }

 private:
  static constexpr Index kLongestPause = 64;
  // Fewer heads would leave float32 lanes empty. They also make the orders that have too few
  // n-plets for rounding errors to cancel in the mean.
  static constexpr Index kFewestMixedHeads = 2 * kUnitLanes;

  // The traversal of the stage in hand, made when its kind is first met.
  Traversal& traversal() {
    const Kind kind = static_cast<Kind>(stage_->kind);
    std::unique_ptr<Traversal>& cached = traversals_[kind];
    if (!cached) cached = estimator_.traversal(kind, context_);
    if (!cached && (kind == kDirect || kind == kSampled))
      cached = std::make_unique<RankTraversal>(context_);
    require(cached != nullptr, "this estimator cannot visit that kind of stage");
    return *cached;
  }

  // Returns null if the stage in hand is to be done in float64.
  Traversal32* mixed_traversal() {
    if (!context_.shard.mixed || stage_->count < kFewestMixedHeads) return nullptr;
    const Kind kind = static_cast<Kind>(stage_->kind);
    if (!mixed_[kind]) mixed_[kind] = estimator_.mixed_traversal(kind, context_);
    return mixed_[kind].get();
  }

  // Gives a range of datasets to a range of consumers, who finish the block if it was all of them.
  void visit_block(Index unit, int lane, Index first_dataset, Index end_dataset, std::size_t first,
                   std::size_t end) {
    Block& block = context_.block;
    block.clear();
    Traversal& filler = traversal();
    if (!filler.start(*stage_, unit, lane)) return;
    for (Index dataset = first_dataset; dataset < end_dataset; ++dataset) {
      filler.fill(dataset);
      for (std::size_t c = first; c < end; ++c) consumers_[c]->consume(block, dataset);
    }
    if (end_dataset - first_dataset == context_.datasets)
      for (std::size_t c = first; c < end; ++c) consumers_[c]->finish(block);
  }

  // Where float32 keeps failing, it is tried ever more rarely.
  void visit_mixed(Traversal32& mixed, Index unit) {
    const Index pieces = pieces_of(*stage_, context_.free()), group = (unit - skipped_) / pieces;
    Index groups = 1;
    if constexpr (kLanes32 > kUnitLanes) {  // an even group takes the next, if the shard has both
      if (group % 2 && unit - pieces >= context_.shard.start) return;
      groups += group % 2 == 0 && unit + pieces < context_.shard.stop;
    }
    piece_ = (unit - skipped_) % pieces;
    const Index end_head = std::min((group + groups) * kUnitLanes, stage_->count);
    for (head_ = group * kUnitLanes; head_ < end_head; head_ = end_) {
      end_ = std::min(head_ + kLanes32, end_head);
      if (!mixed.start(*stage_, head_, end_, piece_)) continue;
      if (waiting_ > 0) {
        --waiting_;
        in_float64(0, context_.datasets, 0, consumers_.size());
      } else if (2 * try_float32(mixed) > context_.datasets) {
        pause_ = 0;
      } else {
        waiting_ = pause_;
        pause_ = std::min(2 * pause_ + 1, kLongestPause);
      }
    }
  }

  // Whatever float32 cannot settle is done in float64. Returns how many datasets needed none.
  Index try_float32(Traversal32& mixed) {
    const std::size_t all = consumers_.size();
    Block32& block = mixed.block;
    Index settled = 0, taken = 0;
    has_missed_.assign(all, false);  // such a consumer that spans datasets gets them all in float64
    for (Index dataset = 0; dataset < context_.datasets; ++dataset) {
      const bool filled = mixed.fill(dataset);
      for (std::size_t c = 0; c < all; ++c) {
        if (has_missed_[c]) continue;
        recheck_.allow_for(block);
        // Once a dataset is due in float64, all that can take it from there do so.
        const bool spans = consumers_[c]->spans_datasets();
        if (filled && (spans || missed_.empty()) &&
            consumers_[c]->consume(block, dataset, recheck_))
          taken += c == 0;
        else if (!(has_missed_[c] = spans))
          missed_.push_back(c);
      }
      settled += missed_.empty();
      redo_missed(dataset, dataset + 1);
    }
    for (std::size_t c = 0; c < all; ++c) {
      recheck_.allow_for(block);
      if (consumers_[c]->spans_datasets() &&
          (has_missed_[c] || !consumers_[c]->finish(block, recheck_)))
        missed_.push_back(c), settled = 0;
    }
    redo_missed(0, context_.datasets);
    for (const Run32& run : block.runs) float32_nplets += taken * run.nplets();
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
    const Index pieces = pieces_of(*stage_, context_.free());
    for (Index head = head_; head < end_; head += kLanes)
      visit_block(head / kUnitLanes * pieces + piece_, static_cast<int>(head % kUnitLanes),
                  first_dataset, end_dataset, first, end);
  }

  const Estimator& estimator_;
  Context& context_;
  const Consumers& consumers_;
  const Stage* stage_;
  Index skipped_ = 0;  // units of the stages before it
  std::array<std::unique_ptr<Traversal>, kSampled + 1> traversals_;
  std::array<std::unique_ptr<Traversal32>, kSampled + 1> mixed_;
  Recheck recheck_{context_};
  Index head_ = 0, end_ = 0, piece_ = 0;  // of the float32 block in hand
  Index pause_ = 0, waiting_ = 0;
  std::vector<std::size_t> missed_;
  std::vector<char> has_missed_;
};

// `make` is called once on each thread. Returns the sum of the visitors' float32_nplets.
inline Index traverse(const Estimator& estimator, const Shard& shard, int threads,
                      const std::function<Consumers()>& make) {
  const Binomials binomials(shard.max_order - shard.fixed,
                            estimator.sizes.variables - shard.min_order);
  std::mutex mutex;
  Index float32_nplets = 0;
  in_parallel(shard.start, shard.stop, threads, [&](Tasks& tasks) {
    const std::unique_ptr<Evaluator> evaluator = estimator.evaluator();
    Context context{estimator.sizes, shard, binomials, *evaluator};
    const Consumers consumers = make();
    Visitor visitor(estimator, context, consumers);
    tasks.drain([&](Index unit) { visitor.visit(unit); });
    const std::lock_guard<std::mutex> lock(mutex);
    float32_nplets += visitor.float32_nplets;
    for (const auto& consumer : consumers) consumer->merge();
  });
  return float32_nplets;
}

}  // namespace thoi::THOI_ISA
