// The n-plets with the smallest keys. Equal keys go by rank, so the outcome does not depend on the
// order in which candidates arrive.
#pragma once

#include <algorithm>
#include <cmath>

#include "metrics/registry.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class TopList {
 public:
  explicit TopList(Index capacity) : capacity_(capacity) {}

  // No key above this one can enter.
  double cutoff() const {
    return static_cast<Index>(heap_.size()) < capacity_ ? ceiling_ : heap_.front().key;
  }

  // Another list, which this one will be merged with, is full of keys up to this one.
  void lower_ceiling(double key) { ceiling_ = std::min(ceiling_, key); }

  // Offers a run whose keys are sign * scores[i].
  void scan(const Run& run, View<const Vec> scores, double sign) {
    Lanes cutoffs{Vec(cutoff())};
    Vec limit = cutoffs.vec();
    for (Index i = 0; i < run.count; ++i) {
      const Vec keys = scores[i] * Vec(sign);
      if (xsimd::none(keys <= limit)) continue;
      const Lanes key(keys);
      for (int l = 0; l < kLanes; ++l) {
        if (!(key[l] <= cutoffs[l])) continue;
        // Ranks rise along a lane: once it has lost a tie, it would lose every later one.
        const bool lost_tie = !offer({key[l], run.base[l] + i}) && key[l] == cutoff();
        cutoffs[l] = lost_tie ? std::nextafter(cutoff(), -kInfinity) : cutoff();
      }
      limit = cutoffs.vec();
    }
  }

  // Joins the entries with a sorted list, in which a negative rank marks an empty place.
  void merge_into(View<double> keys, View<Index> ranks) {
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
  double ceiling_ = std::numeric_limits<double>::max();
  std::vector<Entry> heap_;  // the worst entry first
};

// For each order the lowest scores and then the highest, whose keys are the negated scores.
// Without a metric, each dataset has lists of its own, and the score is a measure.
class TopReduction : public Consumer {
 public:
  TopReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        cells_(cells),
        separate_(given.metric.empty()),
        top_(given.extent("keys", 3)),
        shape_{top_ == 0   ? given.extent("keys", 0)
               : separate_ ? cells_.datasets
                           : 1,
               cells_.orders, 2, top_},
        keys_(given.output<double>("keys", shape_)),
        ranks_(given.output<Index>("ranks", shape_)),
        scorer_(separate_ ? nullptr : make_scorer(given.metric[0], cells_.datasets)),
        lists_(shape_[0] * cells_.orders * 2, TopList(top_)) {
    if (View<const double> cutoffs =
            given.optional<double>("cutoffs", {shape_[0], cells_.orders, 2}))
      for (TopList& list : lists_) list.lower_ceiling(*cutoffs++);
  }

  bool spans_datasets() const override { return !separate_; }

  void consume(Block& block, Index dataset) override {
    if (top_ == 0) return;
    if (!separate_) return scorer_->add(dataset, block.measures(), block.size);
    for (Run& run : block.runs)
      if (TopList* lists = of(dataset, run.order); reaches(block.range(run, measure_), lists))
        offer(lists, run, values(block.measures(run), run.count));
  }

  void finish(Block& block) override {
    if (top_ == 0 || separate_) return;
    const View<const Vec> scores = block.scores = scorer_->finish(block.size);
    block.sums = scorer_->sums();
    for (const Run& run : block.runs) offer(of(0, run.order), run, scores + run.offset);
  }

  bool consume(Block32& block, Index dataset, Recheck& recheck) override {
    if (top_ == 0) return true;
    if (!separate_) {
      scorer_->add(dataset, block.measures(), 2 * block.size);
      margins_.resize(block.runs.size());
      for (std::size_t r = 0; r < margins_.size(); ++r)
        margins_[r] = std::max(dataset ? margins_[r] : 0, block.runs[r].margin);
      return true;
    }
    calls_.clear();
    for (Run32& run : block.runs) {
      const TopList* lists = of(dataset, run.order);
      if (reaches(block.range(run, measure_), lists) &&
          !recheck.pick_beyond(block, run, measure_, cutoffs(lists), calls_))
        return false;
    }
    consume(recheck.evaluate(calls_, dataset), dataset);
    return true;
  }

  bool finish(Block32& block, Recheck& recheck) override {
    if (top_ == 0) return true;
    View<const Vec> scores = scorer_->finish(2 * block.size);
    calls_.clear();
    for (std::size_t r = 0; r < margins_.size(); ++r) {
      const Run32& run = block.runs[r];
      const View<const Vec> errors = scorer_->errors(2 * run.offset, 2 * run.count, margins_[r]);
      const Range cutoff =
          tightened(cutoffs(of(0, run.order)), scores + 2 * run.offset, errors, 2 * run.count);
      const auto is_close = [&](Index half) THOI_LAMBDA {
        const Vec score = scores[2 * run.offset + half], error = errors[half];
        return (~((score - error > Vec(cutoff.low)) & (score + error < Vec(cutoff.high)))).mask();
      };
      const auto either = [&](Index i) THOI_LAMBDA {
        return is_close(2 * i) | is_close(2 * i + 1) << kLanes;
      };
      if (!recheck.pick(run, calls_, either)) return false;
    }
    for (Index dataset = 0; !calls_.empty() && dataset < cells_.datasets; ++dataset) {
      Block& exact = recheck.evaluate(calls_, dataset);
      consume(exact, dataset);
      if (dataset == cells_.datasets - 1) finish(exact);
    }
    return true;
  }

  void merge() override {
    for (std::size_t i = 0; i < lists_.size(); ++i)
      lists_[i].merge_into(keys_.part(i * top_, top_), ranks_.part(i * top_, top_));
  }

 private:
  TopList* of(Index dataset, int order) { return &lists_[2 * cells_.at(dataset, order)]; }

  View<const Vec> values(View<const Measures> slots, Index count) {
    const View<Vec> values = values_.resize(count);
    each_value(measure_, slots, count, [&](Index i, Vec value) THOI_LAMBDA { values[i] = value; });
    return values;
  }

  // A score must be as low as the first, or as high as the second, to enter a list.
  static Range cutoffs(const TopList* lists) { return {lists[0].cutoff(), -lists[1].cutoff()}; }

  // Approximate scores that surely fill a list move its cut-off, before any is computed again.
  Range tightened(Range cutoff, View<const Vec> scores, View<const Vec> errors, Index count) {
    const auto last_key = [&](double sign, double limit) {
      surely_.clear();
      for (Index i = 0; i < count; ++i) {
        const Vec keys = fma(Vec(sign), scores[i], errors[i]);
        for (std::uint64_t lanes = (keys < Vec(limit)).mask(); lanes; lanes &= lanes - 1)
          surely_.push_back(Lanes(keys)[__builtin_ctzll(lanes)]);
        if (Index(surely_.size()) >= (i + 1 < count ? 2 * top_ : top_)) {
          std::nth_element(surely_.begin(), surely_.begin() + top_ - 1, surely_.end());
          surely_.resize(top_);
          limit = surely_.back();
        }
      }
      return limit;
    };
    return {last_key(1, cutoff.low), -last_key(-1, -cutoff.high)};
  }

  // A run's range nearly always shows that it has no candidate.
  static bool reaches(const Range& range, const TopList* lists) {
    return range.low <= cutoffs(lists).low || range.high >= cutoffs(lists).high;
  }

  static void offer(TopList* lists, const Run& run, View<const Vec> scores) {
    lists[0].scan(run, scores, 1);
    lists[1].scan(run, scores, -1);
  }

  int measure_;
  Cells cells_;
  bool separate_;  // each dataset has lists of its own
  Index top_;
  Shape shape_;
  View<double> keys_;
  View<Index> ranks_;  // lexicographic, among the free variables
  std::unique_ptr<Scorer> scorer_;
  Scratch<Vec> values_;
  std::vector<TopList> lists_;
  std::vector<double> margins_;  // of each float32 run, over all datasets
  std::vector<double> surely_;   // keys that n-plets of one run do not exceed
  CloseCalls calls_;
};

}  // namespace thoi::THOI_ISA
