// The n-plets with the smallest keys. Equal keys go by rank, so the outcome does not depend on the
// order in which candidates arrive.
#pragma once

#include <algorithm>
#include <cmath>

#include "traversal/block.hpp"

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

  void merge(const TopList& other) {
    for (const Entry& entry : other.heap_) offer(entry);
  }

  void write(double* keys, Index* ranks) {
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

}  // namespace thoi::THOI_ISA
