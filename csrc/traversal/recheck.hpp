// Close calls: n-plets whose float32 values cannot settle a question. They are computed again by
// the evaluator, which gives the same bits as the float64 walk.
#pragma once

#include "traversal/context.hpp"

namespace thoi::THOI_ISA {

struct CloseCall {
  int order;
  Index rank;
};

using CloseCalls = std::vector<CloseCall>;

class Recheck {
 public:
  explicit Recheck(const Context& outer)
      : context_{Sizes(outer), outer.shard, outer.binomials, outer.evaluator} {}

  // One n-plet from scratch costs as much as some tens in the float64 walk, which therefore takes
  // over beyond a small share of a block.
  void allow_for(const Block32& block) { allowance_ = block.size * kLanes32 / 128 + 64; }

  // Adds the n-plets of a run for which is_close(slot) has a bit set. False if they are too many.
  template <class IsClose>
  THOI_INLINE bool pick(const Run32& run, CloseCalls& calls, IsClose&& is_close) {
    for (Index i = 0; i < run.count && allowance_ >= 0; ++i)
      for (std::uint64_t lanes = is_close(i); lanes; lanes &= lanes - 1)
        if (const int l = __builtin_ctzll(lanes); run.end[l]) {
          calls.push_back({run.order, run.base[l] + i});
          --allowance_;
        }
    return allowance_ >= 0;
  }

  // Adds those whose measure may be as low as `low`, or as high as `high`.
  bool pick_beyond(Block32& block, Run32& run, int measure, Range cutoffs, CloseCalls& calls) {
    const View<const Measures32> slots = block.measures(run);
    const auto rounded = [](double x) { return Vec32(float(std::clamp(x, -1e30, 1e30))); };
    const Vec32 low = rounded(cutoffs.low + run.margin), high = rounded(cutoffs.high - run.margin);
    return pick(run, calls, [&](Index i) THOI_LAMBDA {
      const Vec32 value = slots[i][measure];
      return ((value <= low) | (value >= high)).mask();
    });
  }

  // Adds those that may be the run's extremes and lie beyond the extremes known so far.
  bool pick_extremes(Block32& block, Run32& run, int measure, Range known, CloseCalls& calls) {
    const Range range = block.range(run, measure);
    if (range.low >= known.low && range.high <= known.high) return true;
    const Range cutoffs{std::min(known.low, range.low + 2 * run.margin),
                        std::max(known.high, range.high - 2 * run.margin)};
    return pick_beyond(block, run, measure, cutoffs, calls);
  }

  // The calls' float64 values in one dataset, as runs of one slot.
  Block& evaluate(const CloseCalls& calls, Index dataset) {
    Block& block = context_.block;
    block.clear();
    for (auto call = calls.begin(); call < calls.end();) {
      Run& run = block.add_run(call->order, 1);
      const int size = run.order - context_.shard.fixed;
      subset_.resize(size + 1);
      context_.list_members(run);
      for (int l = 0; l < kLanes; ++l) {
        if (call < calls.end() && call->order == run.order) {
          run.base[l] = call++->rank, run.end[l] = 1;
          context_.binomials.unrank(run.base[l], context_.free(), size, subset_.data());
        }
        context_.set_members(run, 0, l, subset_);
      }
      context_.evaluate(run, dataset);
    }
    return block;
  }

 private:
  Context context_;
  std::vector<int> subset_;
  Index allowance_ = 0;
};

}  // namespace thoi::THOI_ISA
