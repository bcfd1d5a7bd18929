// A linear model of an n-plet's values over the datasets, as thoi_fast/metrics/design.py makes it.
//
// The datasets are averaged into units y. With x the effect and r the residuals of y, both less
// what the nuisance explains, every statistic is made of the products x r. If the effect varies
// within subjects, each dataset is a unit, and a subject's mean is part of the nuisance. The
// products are summed within each independent block: a subject, or a cluster of related subjects.
#pragma once

#include "algebra/simd.hpp"
#include "arguments.hpp"

namespace thoi::THOI_ISA {

class LinearModel {
 public:
  LinearModel(const Arguments& given, Index datasets)
      : units(given.extent("basis", 1)),
        subjects(given.extent("sizes", 0)),
        blocks(given.number<Index>("block_count")),
        robust(given.number<Index>("robust")),
        within(given.number<Index>("within")),
        flips(given.number<Index>("flips")),
        effect(given.input<double>("effect", {units})),
        rank_(given.extent("basis", 0)),
        basis_(given.input<double>("basis", {rank_, units})),
        subject_(given.input<Index>("subjects", {datasets})),
        block_(given.input<Index>("blocks", {units})),
        sizes_(given.input<double>("sizes", {subjects})),
        is_first_(datasets),
        means_(subjects) {
    require(subjects > 0 && units == (within ? datasets : subjects), "the units do not fit");
    require(rank_ % kRows == 0 && (within || rank_ > 0), "the basis is not padded");
    require(blocks > 0 && blocks <= units && (flips || blocks == units), "the blocks do not fit");
    for (Index u = 0; u < units; ++u)
      require(block_[u] >= 0 && block_[u] < blocks, "a block is out of range");
    std::vector<bool> seen(subjects);
    for (Index d = 0; d < datasets; ++d) {
      require(subject_[d] >= 0 && subject_[d] < subjects, "a subject is out of range");
      is_first_[d] = within || !seen[subject_[d]];
      seen[subject_[d]] = true;
    }
    require(std::count(seen.begin(), seen.end(), false) == 0, "a subject has no dataset");
  }

  const Index units, subjects, blocks;
  const bool robust, within;
  const bool flips;  // whether a relabelling flips the signs of blocks, and does not shuffle units
  const View<const double> effect;  // of unit length

  // Calls each(update) with the update(y, value) that adds this dataset's value to its unit.
  template <class Each>
  THOI_INLINE void add(Index dataset, Each&& each) const {
    const Index unit = within ? dataset : subject_[dataset];
    const Vec weight(within ? 1 : 1 / sizes_[unit]);
    if (is_first_[dataset])
      each([=](View<Vec> y, Vec value) THOI_LAMBDA { y[unit] = weight * value; });
    else
      each([=](View<Vec> y, Vec value) THOI_LAMBDA { y[unit] = fma(weight, value, y[unit]); });
  }

  // Writes the residuals r, which may take the place of y. Returns their sum of squares, or NaN if
  // only rounding is left.
  Vec residuals(View<const Vec> y, View<Vec> r) const {
    const View<Vec> means = means_;
    const Vec before =
        sum_of(units, [&](Index u, Vec s) THOI_LAMBDA { return fma(y[u], y[u], s); });
    View<const Vec> from = y;
    if (within) {
      std::fill_n(means.pointer(subjects), subjects, Vec(0.0));
      for (Index u = 0; u < units; ++u) means[subject_[u]] += y[u];
      for (Index s = 0; s < subjects; ++s) means[s] /= Vec(sizes_[s]);
      for (Index u = 0; u < units; ++u) r[u] = y[u] - means[subject_[u]];
      from = r;
    }
    for (Index c = 0; c < rank_; c += kRows, from = r) {
      const View<const double> rows = basis_.part(c * units, kRows * units);
      Vec loadings[kRows];
      std::fill_n(loadings, kRows, Vec(0.0));
      for (Index u = 0; u < units; ++u)
        unroll<kRows>([&](auto i) THOI_LAMBDA {
          loadings[i] = fma(Vec(rows[i * units + u]), from[u], loadings[i]);
        });
      for (Index u = 0; u < units; ++u) {
        Vec left = from[u];
        unroll<kRows>(
            [&](auto i) THOI_LAMBDA { left = fnma(Vec(rows[i * units + u]), loadings[i], left); });
        r[u] = left;
      }
    }
    const Vec after = sum_of(units, [&](Index u, Vec s) THOI_LAMBDA { return fma(r[u], r[u], s); });
    return select(after > Vec(kRounding) * before, after, Vec(kNaN));
  }

  // Writes each block's share of the sum of x r, and returns the sum of their squares.
  Vec shares(View<const Vec> r, View<Vec> out) const {
    if (flips) {
      std::fill_n(out.pointer(blocks), blocks, Vec(0.0));
      for (Index u = 0; u < units; ++u) out[block_[u]] = fma(Vec(effect[u]), r[u], out[block_[u]]);
    } else {
      for (Index u = 0; u < units; ++u) out[u] = Vec(effect[u]) * r[u];
    }
    return sum_of(blocks, [&](Index i, Vec s) THOI_LAMBDA { return fma(out[i], out[i], s); });
  }

  THOI_INLINE Vec dot(View<const double> weights, View<const Vec> r) const {
    return sum_of(units, [&](Index u, Vec s) THOI_LAMBDA { return fma(Vec(weights[u]), r[u], s); });
  }

  static constexpr double kRounding = 1e-26;  // of a sum of squares

 private:
  static constexpr int kRows = 4;  // of the basis, that are removed in one pass

  Index rank_;
  View<const double> basis_;           // (rank, units): orthonormal rows of the nuisance
  View<const Index> subject_, block_;  // of each dataset; of each unit
  View<const double> sizes_;           // each subject's number of datasets
  std::vector<char> is_first_;         // of the datasets of its unit
  mutable std::vector<Vec> means_;
};

}  // namespace thoi::THOI_ISA
