// What a traversal hands to the reductions: runs of measures, with the ranks they belong to.
#pragma once

#include <algorithm>
#include <array>
#include <optional>

#include "algebra/factor.hpp"
#include "combinations.hpp"

namespace thoi::THOI_ISA {

struct Range {
  double low, high;
};

// `count` consecutive slots of one order. Slot i of lane l is the n-plet of lexicographic rank
// base[l] + i if begin[l] <= i < end[l], and NaN otherwise.
struct Run {
  int order;
  Index offset, count;
  Index base[kLanes], begin[kLanes], end[kLanes];
  std::optional<std::array<Range, 4>> ranges;  // of the measures, once a reduction has found them
};

// A piece of work small enough for the cache. Its runs are the same for every dataset; its slots
// hold one dataset's values at a time.
struct Block {
  std::vector<Run> runs;
  std::vector<Measures> slots;
  Index size = 0;
  bool clean = false;  // no slot has a NaN

  void clear() {
    runs.clear();
    size = 0;
  }

  Run& add_run(int order, Index count) {
    runs.push_back({order, size, count, {}, {}, {}, {}});
    size += count;
    if (slots.size() < static_cast<std::size_t>(size)) slots.resize(size);
    return runs.back();
  }

  // Sets to NaN what lies outside each lane's range.
  void blank_unused() {
    for (const Run& run : runs) {
      const Index begin = *std::max_element(run.begin, run.begin + kLanes);
      const Index end = *std::min_element(run.end, run.end + kLanes);
      if (begin == 0 && end == run.count) continue;
      clean = false;
      const Vec first = from_lanes([&](int l) { return double(run.begin[l]); });
      const Vec last = from_lanes([&](int l) { return double(run.end[l]); });
      for (Index i = 0; i < run.count; ++i) {
        if (i >= begin && i < end) continue;
        Measures& slot = slots[run.offset + i];
        slot = slot.where((Vec(double(i)) >= first) & (Vec(double(i)) < last));
      }
    }
  }
};

// What the traversals of one thread share.
struct Context {
  const Problem& problem;
  const Shard& shard;
  const Binomials& binomials;
  Workspace workspace{};
  Block block{};
  std::vector<int> variables{};  // as in Selection

  int free() const { return problem.variables - shard.fixed; }
  Selection selection(Index dataset) const {
    return {problem.matrix(dataset), problem.stride, variables.data()};
  }

  // Sizes the selection, and starts every lane with the fixed variables.
  void select_columns(int columns) {
    variables.resize(static_cast<std::size_t>(columns) * kLanes);
    for (int c = 0; c < shard.fixed; ++c) std::fill_n(&variables[c * kLanes], kLanes, c);
  }

  // Follows them with these free variables in one lane.
  void select_lane(int lane, const int* subset, int size) {
    for (int i = 0; i < size; ++i)
      variables[(shard.fixed + i) * kLanes + lane] = shard.fixed + subset[i];
  }
};

}  // namespace thoi::THOI_ISA
