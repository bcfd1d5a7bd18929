// Fills a run of discrete data. An n-plet needs its own entropy and those of the order below, which
// are kept in a table by rank. A sweep fills that table on its way up. What a shard misses, it
// computes for a few consecutive ranks at once, since those share their prefixes.
#pragma once

#include "algebra/counting.hpp"
#include "traversal/context.hpp"

namespace thoi::THOI_ISA {

class CountedFill {
 public:
  explicit CountedFill(Context& context) : context_(context) {}

  // Draws have no ranks, and share nothing.
  void fill(Run& run, Index dataset, bool ranked) {
    const int order = run.order, fixed = context_.shard.fixed, size = order - fixed;
    const View<double> own = table(size, dataset), below = table(size - 1, dataset);
    const View<Measures> slots = context_.block.slots(run);
    for (Counter* counter : {&counter_, &aside_}) counter->open(dataset);
    nplet_.resize(order);
    for (int l = 0; l < kLanes; ++l)
      for (Index i = 0; i < run.end[l]; ++i) {
        for (int c = 0; c < order; ++c) nplet_[c] = context_.members(run, i)[c * kLanes + l];
        if (!ranked || !below) {
          set_lane(slots[i], l, counter_.measures(nplet_, order));
          continue;
        }
        double whole = counter_.entropy(nplet_, order);
        if (own) __atomic_store(&own[run.base[l] + i], &whole, __ATOMIC_RELAXED);
        double others = without_free(below, size);
        for (int j = fixed - 1; j >= 0; --j) others += without_fixed(j, dataset);
        set_lane(slots[i], l, aside_.measures(nplet_, order, whole, others));
      }
    context_.block.filled(run, false);
  }

 private:
  static constexpr Index kAtOnce = 32;

  View<double> table(int size, Index dataset) const {
    const auto& tables = context_.problem.labels->entropies;
    const auto found = tables.find(size);
    if (found == tables.end()) return {};
    return found->second.part(dataset * count(size), count(size));
  }

  Index count(int size) const { return binomials_(context_.free(), size); }

  // A lexicographic rank is the last one, less the subsets that come later from each member on.
  double without_free(View<double> below, int size) {
    const View<int> members = View<int>(nplet_) + context_.shard.fixed;
    const auto later = [&](int j, int left) {
      return binomials_(context_.problem.variables - 1 - members[j], left);
    };
    Index rank = count(size - 1) - 1;
    for (int j = 0; j + 1 < size; ++j) rank -= later(j, size - 1 - j);
    double sum = look_up(below, size - 1, rank);
    for (int j = size - 2; j >= 0; --j) {
      rank += later(j, size - 1 - j) - later(j + 1, size - 1 - j);
      sum += look_up(below, size - 1, rank);
    }
    return sum;
  }

  // Each has a counter of its own, whose prefixes then last.
  double without_fixed(int j, Index dataset) {
    while (int(of_fixed_.size()) <= j) of_fixed_.emplace_back(context_.problem);
    of_fixed_[j].open(dataset);
    return of_fixed_[j].entropy(nplet_, int(nplet_.size()), j);
  }

  double look_up(View<double> table, int size, Index rank) {
    double value;
    __atomic_load(&table[rank], &value, __ATOMIC_RELAXED);
    if (value != 0) return value;
    const int fixed = context_.shard.fixed;
    const Index first = rank - rank % kAtOnce;
    subset_.resize(fixed + size + 1);
    std::iota(subset_.begin(), subset_.end(), 0);
    int* const free = subset_.data() + fixed;
    binomials_.unrank(first, context_.free(), size, free);
    for (int j = 0; j < size; ++j) free[j] += fixed;
    for (Index r = first; r < std::min(first + kAtOnce, count(size)); ++r) {
      double found = aside_.entropy(subset_, fixed + size);
      __atomic_store(&table[r], &found, __ATOMIC_RELAXED);
      if (r == rank) value = found;
      advance(free, context_.problem.variables, size);
    }
    return value;
  }

  Context& context_;
  const Binomials binomials_{context_.shard.max_order - context_.shard.fixed,
                             context_.problem.variables - context_.shard.min_order + 1};
  Counter counter_{context_.problem}, aside_{context_.problem};
  std::vector<Counter> of_fixed_;
  std::vector<int> nplet_, subset_;
};

}  // namespace thoi::THOI_ISA
