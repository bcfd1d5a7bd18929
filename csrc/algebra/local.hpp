// Measures per sample, one sample per lane. For a standardised sample z and u = P z:
//   2 tc = -log det + z.z - z.u            2 s = sum log P[j] + z.z - sum u[j]^2 / P[j]
// With e[w] = z[w] - sum_{j < w} M[w][j] z[j], the residual of w given the variables before it,
//   z.u  = sum e[w]^2 / pivot[w]
//   u[j] = e[j] / pivot[j] - sum_{w > j} M[w][j] e[w] / pivot[w]
#pragma once

#include "algebra/factor.hpp"
#include "estimators/evaluator.hpp"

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

class MatrixLocal : public LocalEvaluator {
 public:
  // "samples" are standardised, and padded with zeros to whole units.
  MatrixLocal(const Matrices& matrices, const Arguments& given, Index count)
      : matrices_(matrices),
        count_(count),
        stride_((count + kUnitLanes - 1) / kUnitLanes * kUnitLanes),
        samples_(given.input<double>("samples", {matrices.datasets, matrices.variables, stride_})) {
  }

  void evaluate(Index dataset, View<const int> members, int order, const Output& out,
                Index first) override {
    const View<int> variables = variables_.resize(order * kLanes);
    const View<View<const double>> series = series_.resize(order);
    for (int c = 0; c < order; ++c) {
      std::fill_n((variables + c * kLanes).pointer(kLanes), kLanes, members[c]);
      series[c] = samples_.part((dataset * matrices_.variables + members[c]) * stride_, stride_);
    }
    const Factor factor = workspace_.factor(order, order);
    factorise(factor, {matrices_.matrix(dataset), matrices_.stride, variables}, order, order,
              matrices_.threshold);
    const Measures whole =
        factor.measures(order, matrices_.assembly(dataset, order), matrices_.threshold);
    const Output rows = out;
    const Index count = count_;
    local_measures(factor, order, whole, series, count,
                   scratch_.resize(order * kUnitLanes / kLanes),
                   [&](Index t, const Measures& values) THOI_LAMBDA {
                     const Lanes tc(values.tc), s(values.s);
                     for (int l = 0; l < kLanes && t + l < count; ++l)
                       store(rows, first + t + l, 0, tc[l], s[l]);
                   });
  }

 private:
  const Matrices& matrices_;
  Index count_, stride_;
  View<const double> samples_;
  Workspace workspace_;
  Scratch<int> variables_;
  Scratch<View<const double>> series_;
  Scratch<Vec> scratch_;
};

}  // namespace thoi::THOI_ISA
