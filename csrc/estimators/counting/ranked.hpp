// Consecutive ranks of discrete data. An n-plet needs its own entropy and those of the order below,
// which Python keeps in a table by rank, with zero for unknown. A sweep fills that table on its way
// up. What a shard misses, it computes for a few consecutive ranks at once, since those share their
// prefixes.
#pragma once

#include "estimators/counting/counter.hpp"
#include "traversal/ranks.hpp"

namespace thoi::THOI_ISA {

class RankedCounting : public RankTraversal {
 public:
  RankedCounting(Context& context, const Labels& labels, const Arguments& tables)
      : RankTraversal(context), labels_(labels), tables_(tables) {}

  void fill(Index dataset) override {
    Run& run = context_.block.runs[0];
    const int order = run.order, fixed = context_.shard.fixed, size = order - fixed;
    const View<double> entropies = table(size, dataset), below = table(size - 1, dataset);
    const View<Measures> slots = context_.block.slots(run);
    for (Counter* counter : {&counter_, &aside_}) counter->open(dataset);
    nplet_.resize(order);
    for (int l = 0; l < kLanes; ++l)
      for (Index i = 0; i < run.end[l]; ++i) {
        for (int c = 0; c < order; ++c) nplet_[c] = context_.members(run, i)[c * kLanes + l];
        if (!below) {
          set_lane(slots[i], l, counter_.measures(nplet_, order));
          continue;
        }
        double whole = counter_.entropy(nplet_, order);
        if (entropies) __atomic_store(&entropies[run.base[l] + i], &whole, __ATOMIC_RELAXED);
        double others = without_free(below, size);
        for (int j = fixed - 1; j >= 0; --j) others += without_fixed(j, dataset);
        set_lane(slots[i], l, aside_.measures(nplet_, order, whole, others));
      }
    context_.block.filled(run, false);
  }

 private:
  static constexpr Index kAtOnce = 32;

  static void set_lane(Measures& slot, int lane, std::pair<double, double> values) {
    Lanes tc(slot.tc), s(slot.s);
    tc[lane] = values.first, s[lane] = values.second;
    slot = {tc.vec(), s.vec()};
  }

  // The entropies of the subsets with so many free variables and all fixed ones, if they are kept.
  View<double> table(int size, Index dataset) const {
    const std::string key = "entropies_" + std::to_string(size);
    if (!tables_.has(key)) return {};
    return tables_.output<double>(key, {labels_.datasets, count(size)})
        .part(dataset * count(size), count(size));
  }

  Index count(int size) const { return binomials_(context_.free(), size); }

  // A lexicographic rank is the last one, less the subsets that come later from each member on.
  double without_free(View<double> below, int size) {
    const View<int> members = View<int>(nplet_) + context_.shard.fixed;
    const auto later = [&](int j, int left) {
      return binomials_(labels_.variables - 1 - members[j], left);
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
    while (int(of_fixed_.size()) <= j) of_fixed_.emplace_back(labels_);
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
      advance(free, labels_.variables, size);
    }
    return value;
  }

  const Labels& labels_;
  const Arguments& tables_;
  const Binomials binomials_{context_.shard.max_order - context_.shard.fixed,
                             labels_.variables - context_.shard.min_order + 1};
  Counter counter_{labels_}, aside_{labels_};
  std::vector<Counter> of_fixed_;
  std::vector<int> nplet_, subset_;
};

}  // namespace thoi::THOI_ISA
