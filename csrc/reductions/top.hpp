// The n-plets with the smallest keys. Equal keys go by rank, so the outcome does not depend on the
// order in which candidates arrive.
#pragma once

#include <algorithm>
#include <cmath>

#include "reductions/scores.hpp"
#include "reductions/setup.hpp"

namespace thoi::THOI_ISA {

class TopList {
 public:
  explicit TopList(Index capacity) : capacity_(capacity) {}

  // No key above this one can enter.
  double bar() const {
    return static_cast<Index>(heap_.size()) < capacity_ ? std::numeric_limits<double>::max()
                                                        : heap_.front().key;
  }

  // Offers a run whose keys are sign * scores[i].
  void scan(const Run& run, const Vec* scores, double sign) {
    Lanes bars{Vec(bar())};
    Vec limit = bars.vec();
    for (Index i = 0; i < run.count; ++i) {
      const Vec keys = scores[i] * Vec(sign);
      if (xsimd::none(keys <= limit)) continue;
      const Lanes key(keys);
      for (int l = 0; l < kLanes; ++l) {
        if (!(key[l] <= bars[l])) continue;
        // Ranks rise along a lane: once it has lost a tie, it would lose every later one.
        const bool lost_tie = !offer({key[l], run.base[l] + i}) && key[l] == bar();
        bars[l] = lost_tie ? std::nextafter(bar(), -kInfinity) : bar();
      }
      limit = bars.vec();
    }
  }

  // Joins the entries with a sorted list, in which a negative rank marks an empty place.
  void merge_into(double* keys, Index* ranks) {
    if (heap_.empty()) return;
    for (Index i = 0; i < capacity_ && ranks[i] >= 0; ++i) offer({keys[i], ranks[i]});
    std::sort_heap(heap_.begin(), heap_.end());
    for (const Entry& entry : heap_) *keys++ = entry.key, *ranks++ = entry.rank;
  }

 private:
  struct Entry {
    double key;
    Index rank;
    bool operator<(const Entry& other) const {
      return key < other.key || (key == other.key && rank < other.rank);
    }
  };

  bool offer(const Entry& entry) {
    if (static_cast<Index>(heap_.size()) == capacity_) {
      if (!(entry < heap_.front())) return false;
      std::pop_heap(heap_.begin(), heap_.end());
      heap_.pop_back();
    }
    heap_.push_back(entry);
    std::push_heap(heap_.begin(), heap_.end());
    return true;
  }

  Index capacity_;
  std::vector<Entry> heap_;  // the worst entry first
};

// For each order the lowest scores and then the highest, whose keys are the negated scores.
class TopReduction : public Consumer {
 public:
  explicit TopReduction(const Setup& setup)
      : metric_(setup.metric()),
        cells_(setup.cells()),
        separate_(metric_.per_dataset || cells_.datasets == 1),
        top_(setup.extent("keys", 3)),
        shape_{separate_ ? cells_.datasets : 1, cells_.orders, 2, top_},
        keys_(setup.result<double>("keys", shape_)),
        ranks_(setup.result<Index>("ranks", shape_)),
        scorer_(metric_, cells_.datasets),
        lists_(shape_[0] * cells_.orders * 2, TopList(top_)) {}

  void consume(Block& block, Index dataset) override {
    if (top_ == 0) return;
    if (!separate_) return scorer_.add(dataset, block.slots.data(), block.size);
    for (const Run& run : block.runs) {
      TopList* lists = &lists_[2 * cells_.at(dataset, run.order)];
      // The run's extremes nearly always show that it has no candidate.
      const Range range =
          run.ranges ? (*run.ranges)[metric_.measure] : Range{-kInfinity, kInfinity};
      if (range.low <= lists[0].bar() || -range.high <= lists[1].bar())
        offer(lists, run, scorer_.values(&block.slots[run.offset], run.count));
    }
  }

  void finish(Block& block) override {
    if (top_ == 0 || separate_) return;
    const Vec* scores = scorer_.finish(block.size);
    for (const Run& run : block.runs)
      offer(&lists_[2 * cells_.at(0, run.order)], run, scores + run.offset);
  }

  void merge() override {
    for (std::size_t i = 0; i < lists_.size(); ++i)
      lists_[i].merge_into(keys_ + i * top_, ranks_ + i * top_);
  }

 private:
  static void offer(TopList* lists, const Run& run, const Vec* scores) {
    lists[0].scan(run, scores, 1);
    lists[1].scan(run, scores, -1);
  }

  Metric metric_;
  Cells cells_;
  bool separate_;  // each dataset has lists of its own
  Index top_;
  std::vector<Index> shape_;
  double* keys_;
  Index* ranks_;  // lexicographic, among the free variables
  Scorer scorer_;
  std::vector<TopList> lists_;
};

}  // namespace thoi::THOI_ISA
