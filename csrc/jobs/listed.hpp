// The measures of given n-plets.
#pragma once

#include <numeric>

#include "estimators/estimator.hpp"
#include "parallel.hpp"

namespace thoi::THOI_ISA {

class ListedWorker {
 public:
  ListedWorker(const Estimator& estimator, const NpletList& list, const Output& out)
      : sizes_(estimator.sizes),
        evaluator_(estimator.evaluator()),
        list_(list),
        out_(out),
        variables_(static_cast<std::size_t>(padded_order(list.width)) * kLanes),
        seen_(sizes_.variables, -1) {}

  // Evaluates rows[0 .. count), count <= kLanes, the longest last. Returns a bad row, or -1.
  Index evaluate(const Index* rows, int count) {
    int orders[kLanes];
    for (int l = 0; l < kLanes; ++l) orders[l] = list_.order(rows[std::min(l, count - 1)]);
    const int order = orders[kLanes - 1];
    for (int l = 0; l < kLanes; ++l) {
      const Index row = rows[std::min(l, count - 1)];
      if (!read(row, l, orders[l])) return row;
      for (int c = orders[l]; c < padded_order(order); ++c)
        variables_[c * kLanes + l] = sizes_.variables;
    }
    const LaneNplets nplets{variables_, order, list_.orders ? orders : nullptr, (1u << count) - 1};
    for (Index dataset = 0; dataset < sizes_.datasets; ++dataset) {
      const Measures values = evaluator_->evaluate(dataset, nplets);
      const Lanes tc(values.tc), s(values.s);
      for (int l = 0; l < kLanes; ++l)
        if (l < count) store(out_, rows[l], dataset, tc[l], s[l]);
    }
    return -1;
  }

 private:
  // Copies a row into a lane, unless an index is out of range or repeated.
  THOI_INLINE bool read(Index row, int lane, int order) {
    const View<const Index> indices = list_.members(row);
    const View<int> variables = View<int>(variables_) + lane;
    std::uint64_t largest = 0, bits = 0;
    for (int c = 0; c < order; ++c) {
      const auto variable = static_cast<std::uint64_t>(indices[c]);
      largest = std::max(largest, variable);
      bits |= std::uint64_t{1} << (variable & 63);
      variables[c * kLanes] = static_cast<int>(variable);
    }
    if (largest >= static_cast<std::uint64_t>(sizes_.variables)) return false;
    if (__builtin_popcountll(bits) == order) return true;  // distinct even modulo 64
    ++stamp_;
    for (int c = 0; c < order; ++c)
      if (std::exchange(seen_[variables[c * kLanes]], stamp_) == stamp_) return false;
    return true;
  }

  Sizes sizes_;
  std::unique_ptr<Evaluator> evaluator_;
  const NpletList& list_;
  const Output& out_;
  std::vector<int> variables_;
  std::vector<Index> seen_;
  Index stamp_ = 0;
};

inline Index first_bad_row(const NpletList& list, int variables) {
  std::vector<Index> seen(variables, -1);
  for (Index row = 0; row < list.count; ++row)
    for (int c = 0; c < list.order(row); ++c)
      if (const Index v = list.members(row)[c];
          v < 0 || v >= variables || std::exchange(seen[v], row) == row)
        return row;
  return -1;
}

// A task is a vector of datasets and a part of the list. There are no more parts than the threads
// need, since each loads the datasets anew.
inline void listed_across(const Estimator& estimator, const NpletList& list, const Output& out,
                          int threads) {
  const Index datasets = estimator.sizes.datasets, groups = (datasets + kLanes - 1) / kLanes;
  const Index parts = threads == 1 ? 1 : (4 * threads + groups - 1) / groups;
  in_parallel(0, groups * parts, threads, [&](Tasks& tasks) {
    const std::unique_ptr<AcrossDatasets> across = estimator.across_datasets(list);
    tasks.drain([&](Index task) {
      const Index first = task / parts * kLanes, part = task % parts;
      const int used = static_cast<int>(std::min<Index>(kLanes, datasets - first));
      across->load(first);
      for (Index row = list.count * part / parts; row < list.count * (part + 1) / parts; ++row) {
        const Measures values = across->evaluate(list.members(row), list.order(row));
        const Lanes tc(values.tc), s(values.s);
        for (int l = 0; l < kLanes; ++l)
          if (l < used) store(out, row, first + l, tc[l], s[l]);
      }
    });
  });
}

inline Index listed(const Estimator& estimator, const NpletList& list, const Output& out,
                    int threads) {
  if (estimator.across_datasets(list)) {
    const Index bad_row = first_bad_row(list, estimator.sizes.variables);
    if (bad_row < 0) listed_across(estimator, list, out, threads);
    return bad_row;
  }
  // Mixed orders are visited by order, so that lanes need little padding.
  std::vector<Index> sorted;
  if (list.orders) {
    std::vector<Index> starts(list.width + 2);
    for (Index row = 0; row < list.count; ++row) ++starts[list.orders[row] + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    sorted.resize(list.count);
    for (Index row = 0; row < list.count; ++row) sorted[starts[list.orders[row]]++] = row;
  }
  std::atomic<Index> bad_row{-1};
  in_parallel(0, (list.count + kLanes - 1) / kLanes, threads, [&](Tasks& tasks) {
    ListedWorker worker(estimator, list, out);
    tasks.drain([&](Index group) {
      const Index first = group * kLanes;
      const int count = static_cast<int>(std::min<Index>(kLanes, list.count - first));
      Index rows[kLanes];
      for (int l = 0; l < count; ++l) rows[l] = list.orders ? sorted[first + l] : first + l;
      if (const Index bad = worker.evaluate(rows, count); bad >= 0) bad_row = bad;
    });
  });
  return bad_row;
}

}  // namespace thoi::THOI_ISA
