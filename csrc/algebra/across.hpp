// Listed n-plets with a dataset in each lane. The matrices of a few datasets are interleaved once,
// and an entry of all of them is then one load, where an n-plet in each lane needs a gather.
#pragma once

#include "algebra/direct.hpp"
#include "estimators/evaluator.hpp"

namespace thoi::THOI_ISA {

// Whether so many datasets fill most lanes.
inline bool fills_lanes(Index datasets) {
  return datasets >= 2 * kLanes && 4 * datasets >= 3 * ((datasets + kLanes - 1) / kLanes * kLanes);
}

// Writes the (variables, variables) entries of the datasets from this one on.
inline void interleave(const Matrices& matrices, Index first, View<Vec> entries) {
  for (Index i = 0, n = matrices.variables; i < n; ++i) {
    View<const double> rows[kLanes];
    for (int l = 0; l < kLanes; ++l)
      rows[l] = matrices.matrix(std::min(first + l, matrices.datasets - 1)) + i * matrices.stride;
    for (Index j = 0; j < n; ++j)
      entries[i * n + j] = from_lanes([&](int l) THOI_LAMBDA { return rows[l][j]; });
  }
}

// One n-plet of interleaved matrices.
struct AcrossSource {
  View<const Vec> all;
  View<const Index> members;
  Index variables;

  template <int W, int Order>
  THOI_INLINE void read(Vec* entries) const {
    const View<const Vec> row = all + members[W] * variables;
    unroll<Order - W - 1>([&](auto i)
                              THOI_LAMBDA { entries[W + 1 + i] = row[members[W + 1 + i]]; });
  }

  // Asks for the entries of an n-plet so many further on in the list.
  THOI_INLINE void prefetch(int ahead, int order) const {
    const View<const Index> later = members + ahead * order;
    for (int i = 0; i + 1 < order; ++i)
      for (int j = i + 1; j < order; ++j) __builtin_prefetch(&all[later[i] * variables + later[j]]);
  }

  THOI_INLINE Measures measures(int order, const Assembly& assemble, double threshold) const {
    Measures result;
    with_constant<1, kMaxUnrolledOrder>(order, [&](auto constant) THOI_LAMBDA {
      result = unrolled_measures<constant>(*this, assemble, threshold);
    });
    return result;
  }
};

class MatricesAcross : public AcrossDatasets {
 public:
  explicit MatricesAcross(const Matrices& matrices) : matrices_(matrices) {}

  // The list must read more entries than are interleaved.
  static bool suits(const Matrices& matrices, const NpletList& list) {
    const Index n = matrices.variables;
    return list.width <= kMaxUnrolledOrder && fills_lanes(matrices.datasets) &&
           n <= kMostVariables && list.count * list.width >= n * n / 2;
  }

  void load(Index first) override {
    const Index n = matrices_.variables;
    interleave(matrices_, first, entries_.resize(n * n));
    for (int order = 1; order <= std::min<Index>(n, kMaxUnrolledOrder); ++order)
      assemblies_[order] = matrices_.assembly_across(first, order);
  }

  Measures evaluate(View<const Index> members, int order) override {
    const AcrossSource from{entries_.view(), members, matrices_.variables};
    return from.measures(order, assemblies_[order], matrices_.threshold);
  }

 private:
  static constexpr Index kMostVariables = 1000;  // each thread keeps a vector for every entry

  const Matrices& matrices_;
  Scratch<Vec> entries_;
  Assembly assemblies_[kMaxUnrolledOrder + 1];
};

}  // namespace thoi::THOI_ISA
