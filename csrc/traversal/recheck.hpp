// Close calls: n-plets whose float32 values cannot settle a question. They are computed again by
// the evaluator, which gives the same bits as the float64 walk.
#pragma once

#include "traversal/context.hpp"

namespace thoi::THOI_ISA {

struct CloseCall {
  const Run32* run;
  int slot, lane;
};

using CloseCalls = std::vector<CloseCall>;

// Finds the tail variables of a walk's slots. It is quickest if they come in rising order.
class TailMembers {
 public:
  explicit TailMembers(const Run32& run)
      : count_(run.count), tail_(run.membership.tail), size_(run.order - run.membership.columns) {}

  // Calls take(v) for each, where the tail begins with 0.
  template <class Take>
  THOI_INLINE void each(int slot, Take&& take) {
    if (size_ == 2) {
      if (slot < passed_) row_ = passed_ = 0;
      for (; slot - passed_ >= tail_ - 1 - row_; ++row_) passed_ += tail_ - 1 - row_;
      return take(row_), take(row_ + 1 + slot - passed_);
    }
    // The subsets of a shorter tail are the last ones of the longest.
    static const auto subsets = all_subsets();
    const View<const unsigned> of_size = subsets[size_];
    const int skipped = kMaxTail - tail_;
    const Index first = subsets[size_].size() - count_;
    for (unsigned bits = of_size[first + slot]; bits; bits &= bits - 1)
      take(__builtin_ctz(bits) - skipped);
  }

 private:
  // By size, and in lexicographic order. Bit v stands for variable v.
  static std::array<std::vector<unsigned>, kMaxTail + 1> all_subsets() {
    std::array<std::vector<unsigned>, kMaxTail + 1> found;
    for (unsigned mirrored = 1u << kMaxTail; mirrored--;) {
      unsigned bits = 0;
      for (int v = 0; v < kMaxTail; ++v) bits |= (mirrored >> (kMaxTail - 1 - v) & 1) << v;
      found[__builtin_popcount(bits)].push_back(bits);
    }
    return found;
  }

  Index count_;
  int tail_, size_, row_ = 0, passed_ = 0;
};

class Recheck {
 public:
  explicit Recheck(const Context& outer)
      : context_{Sizes(outer), outer.shard, outer.binomials, outer.evaluator} {}

  // The float64 walk takes over once the close calls would cost about half as much as it does.
  void allow_for(const Block32& block) {
    const Index order = block.runs[block.runs.size() / 2].order;
    block_ = &block;
    allowance_ = block.size * kLanes32 / (12 + order * order / 2) + 64;
  }

  // Adds the lanes of a slot that have a bit set. Returns false if the calls are now too many.
  THOI_INLINE bool pick(const Run32& run, Index slot, std::uint64_t lanes, CloseCalls& calls) {
    for (; lanes; lanes &= lanes - 1)
      if (const int l = __builtin_ctzll(lanes); run.holds(slot, l))
        calls.push_back({&run, static_cast<int>(slot), l}), --allowance_;
    return allowance_ >= 0;
  }

  // Does so for each slot of a run, with the bits of is_close(slot).
  template <class IsClose>
  THOI_INLINE bool pick(const Run32& run, CloseCalls& calls, IsClose&& is_close) {
    for (Index i = 0, count = run.count; i < count; ++i)
      if (const std::uint64_t lanes = is_close(i); lanes && !pick(run, i, lanes, calls))
        return false;
    return true;
  }

  // Adds those whose measure may be as low as `low`, or as high as `high`.
  THOI_NOINLINE bool pick_beyond(Block32& block, Run32& run, int measure, Range cutoffs,
                                 CloseCalls& calls) {
    const View<const Measures32> slots = block.measures(run);
    const auto rounded = [](double x) { return Vec32(float(std::clamp(x, -1e30, 1e30))); };
    const Vec32 low = rounded(cutoffs.low + run.margin), high = rounded(cutoffs.high - run.margin);
    bool are_few = false;
    with_constant<0, 3>(measure, [&](auto constant) {
      are_few = pick(run, calls, [=](Index i) THOI_LAMBDA {
        const Vec32 value = slots[i][constant];
        return ((value <= low) | (value >= high)).mask();
      });
    });
    return are_few;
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
    each_vector(calls, dataset, [&](const CloseCall* batch, int count, const Measures& values) {
      Run& run = block.add_run(batch->run->order, 1);
      for (int l = 0; l < count; ++l)
        run.base[l] = batch->run->base[batch[l].lane] + batch[l].slot, run.end[l] = 1;
      run.membership = {Index(block.members.size()), Index(members_.size()), run.order, 0};
      block.members.insert(block.members.end(), members_.begin(), members_.end());
      *block.slots(run) = values;
      block.filled(run, false);
    });
    return block;
  }

  // Calls take(first call, count, measures) for up to kLanes calls of one run at a time.
  template <class Take>
  THOI_NOINLINE void each_vector(const CloseCalls& calls, Index dataset, Take&& take) {
    const View<const int> heads = block_->members;
    for (const CloseCall *call = calls.data(), *end = call + calls.size(); call < end;) {
      const Run32& run = *call->run;
      const int columns = run.membership.columns, offset = context_.variables - run.membership.tail;
      members_.assign(padded_order(run.order) * kLanes, context_.variables);
      for (TailMembers tail(run); call < end && call->run == &run;) {
        int count = 1;
        while (count < kLanes && call + count < end && call[count].run == &run) ++count;
        for (int l = 0; l < kLanes; ++l) {
          const CloseCall& lane_call = call[std::min(l, count - 1)];
          View<int> member = View<int>(members_) + l;
          const auto add = [&](int variable) THOI_LAMBDA { *member = variable, member += kLanes; };
          for (int c = 0; c < columns; ++c) add(heads[c * kLanes32 + lane_call.lane]);
          tail.each(lane_call.slot, [&](int v) THOI_LAMBDA { add(offset + v); });
        }
        const LaneNplets nplets{members_, run.order, nullptr, (1u << count) - 1};
        take(call, count, context_.evaluator.evaluate(dataset, nplets));
        call += count;
      }
    }
  }

 private:
  Context context_;
  const Block32* block_ = nullptr;
  std::vector<int> members_;
  Index allowance_ = 0;
};

}  // namespace thoi::THOI_ISA
