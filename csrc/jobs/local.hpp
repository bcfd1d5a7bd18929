// Measures per sample, one sample per lane. For a standardised sample z and u = P z:
//   tc = [-log det + z.z - z.u] / 2        s = tc + dtc = [sum log P[j] + z.z - sum u[j]^2 / P[j]]
//   / 2
// With e[w] = z[w] - sum_{j < w} M[w][j] z[j], the residual of w given the variables before it,
//   z.u = sum e[w]^2 / pivot[w]            u[j] = e[j] / pivot[j] - sum_{w > j} M[w][j] e[w] /
//   pivot[w]
#pragma once

#include "algebra/counting.hpp"
#include "algebra/factor.hpp"
#include "parallel.hpp"

namespace thoi::THOI_ISA {

// Calls take(first sample, measures) for each vector of samples. Every lane of `factor` holds the
// same n-plet, so its entries are ready-made broadcasts.
template <class Take>
THOI_INLINE void local_measures(const Factor& factor, int order, const Measures& whole,
                                View<const View<const double>> series, Index samples,
                                View<Vec> scratch, Take&& take) {
  constexpr int kVectors = kUnitLanes / kLanes;
  const View<Vec> weights = factor.multipliers;
  for (int j = 0; j < order; ++j) weights[j] = Vec(1.0) / factor.diagonal[j];
  for (Index t = 0; t < samples; t += kUnitLanes) {
    Vec zz[kVectors], zu[kVectors], uu[kVectors], sum[kVectors];
    const auto each = [](auto&& body) THOI_LAMBDA { unroll<kVectors>(body); };
    const auto z = [&](int j, int i) THOI_LAMBDA {
      return Vec::load_unaligned((series[j] + t + i * kLanes).pointer(kLanes));
    };
    each([&](auto i) THOI_LAMBDA { zz[i] = zu[i] = uu[i] = Vec(0.0); });
    for (int w = 0; w < order; ++w) {
      each([&](auto i) THOI_LAMBDA {
        sum[i] = z(w, i);
        zz[i] = fma(sum[i], sum[i], zz[i]);
      });
      for (int j = 0; j < w; ++j)
        each([&](auto i) THOI_LAMBDA { sum[i] = fnma(factor.row(w)[j], z(j, i), sum[i]); });
      each([&](auto i) THOI_LAMBDA {
        const Vec scaled = scratch[w * kVectors + i] = sum[i] * factor.inverse[w];
        zu[i] = fma(scaled, sum[i], zu[i]);
      });
    }
    for (int j = 0; j < order; ++j) {
      each([&](auto i) THOI_LAMBDA { sum[i] = scratch[j * kVectors + i]; });
      for (int w = j + 1; w < order; ++w)
        each([&](auto i) THOI_LAMBDA {
          sum[i] = fnma(factor.row(w)[j], scratch[w * kVectors + i], sum[i]);
        });
      each([&](auto i) THOI_LAMBDA { uu[i] = grow(uu[i], sum[i], weights[j]); });
    }
    each([&](auto i) THOI_LAMBDA {
      const Vec tc = fma(Vec(0.5), zz[i] - zu[i], whole.tc);
      take(t + i * kLanes,
           Measures{tc, order <= 2 ? tc + tc : fma(Vec(0.5), zz[i] - uu[i], whole.s)});
    });
  }
}

// The same for discrete data, from each sample's surprise: the logarithm of how many samples share
// its covariates, less that of how many of those share its state.
inline void local_counted(const Problem& problem, const NpletList& list, Index samples,
                          const Output& rows, int threads) {
  in_parallel(0, list.count * problem.datasets, threads, [&](Tasks& tasks) {
    Counter counter(problem);
    tasks.drain([&](Index task) {
      const Index row = task / problem.datasets;
      const int order = list.order(row);
      const Index* first = list.members(row).pointer(order);
      const std::vector<int> nplet(first, first + order);
      std::vector<double> whole(samples), singles(samples), others(samples), given(samples);
      counter.open(task % problem.datasets);
      counter.add_log_counts({}, 0, -1, given);
      counter.add_log_counts(nplet, order, -1, whole);
      for (int j = order - 1; j >= 0; --j) counter.add_log_counts(nplet, order, j, others);
      for (int j = 0; j < order; ++j) counter.add_log_counts({&nplet[j], 1}, 1, -1, singles);
      for (Index t = 0; t < samples; ++t) {
        const double tc = (order - 1) * given[t] + whole[t] - singles[t];
        const double s = order * (given[t] + whole[t]) - singles[t] - others[t];
        store(rows, task * samples + t, 0, tc, order <= 2 ? 2 * tc : s);
      }
    });
  });
}

inline void local(const Problem& problem, const NpletList& list, const Samples& samples,
                  const Output& rows, int threads) {
  if (problem.labels) return local_counted(problem, list, samples.count, rows, threads);
  in_parallel(0, list.count * problem.datasets, threads, [&](Tasks& tasks) {
    Workspace workspace;
    std::vector<int> variables(static_cast<std::size_t>(list.width) * kLanes);
    std::vector<View<const double>> series(list.width);
    std::vector<Vec> scratch(static_cast<std::size_t>(list.width) * kUnitLanes / kLanes);
    tasks.drain([&](Index task) {
      const Index row = task / problem.datasets, dataset = task % problem.datasets;
      const int order = list.order(row);
      for (int c = 0; c < order; ++c) {
        const Index variable = list.members(row)[c];
        std::fill_n(&variables[c * kLanes], kLanes, static_cast<int>(variable));
        series[c] = samples.data.part((dataset * problem.variables + variable) * samples.stride,
                                      samples.stride);
      }
      const Factor factor = workspace.factor(order, order);
      factorise(factor, {problem.matrix(dataset), problem.stride, variables}, order, order,
                problem.threshold);
      const Measures whole =
          factor.measures(order, Assembly(problem, dataset, order), problem.threshold);
      const Index count = samples.count, first = task * count;
      local_measures(factor, order, whole, series, count, scratch,
                     [&](Index t, const Measures& values) THOI_LAMBDA {
                       const Lanes tc(values.tc), s(values.s);
                       for (int l = 0; l < kLanes && t + l < count; ++l)
                         store(rows, first + t + l, 0, tc[l], s[l]);
                     });
    });
  });
}

}  // namespace thoi::THOI_ISA
