// The correlation matrices that the factorising kernels work on.
#pragma once

#include "algebra/measures.hpp"

namespace thoi::THOI_ISA {

// Each matrix has a zero row and at least one zero column beyond its `variables`: the index
// `variables` is an independent variable that pads short n-plets.
struct Matrices : Sizes {
  Matrices(const Arguments& given, Sizes sizes)
      : Sizes(sizes),
        stride(given.extent("matrices", 2)),
        threshold(given.number<double>("threshold")),
        matrices_(given.input<double>("matrices", {datasets, variables + 1, stride})),
        imaginary_(given.optional<double>("imaginary", {datasets, variables + 1, stride})),
        bias_(given.input<double>("bias", {datasets, variables + 1, 2})),
        inverses_(given.optional<double>("inverses", {datasets, variables + 1, stride})),
        scales_(given.optional<double>("scales", {datasets, variables + 1})) {
    require(stride > variables && stride % kUnitLanes == 0, "the matrices are not padded");
    require(threshold >= 1e-12, "the threshold is too small");
  }

  Index stride;
  double threshold;  // of the singularity rule

  View<const double> matrix(Index dataset) const { return part_of(matrices_, dataset, stride); }

  // Hermitian matrices have their imaginary parts apart. The view is null for real ones.
  bool are_complex() const { return bool(imaginary_); }
  View<const double> imaginary(Index dataset) const {
    return imaginary_ ? part_of(imaginary_, dataset, stride) : imaginary_;
  }

  // Term 0 is added to TC, and term 1 to S.
  double bias(Index dataset, int order, int term) const {
    return part_of(bias_, dataset, 2)[2 * order + term];
  }

  // Asks the cache for part of a row of the next dataset, which no hardware would foresee.
  THOI_INLINE void prefetch_next(Index dataset, Index row, Index first, Index count) const {
    if (dataset + 1 == datasets) return;
    const double* entries = (matrix(dataset + 1) + row * stride + first).pointer(count);
    for (Index i = 0; i < count; i += 8) __builtin_prefetch(entries + i, 0, 2);
  }

  // The complement also needs each inverse, scaled to a unit diagonal. Its
  // scales are the former diagonal, followed by half the log-determinant of the matrix.
  bool has_inverses() const { return inverses_ && scales_; }
  View<const double> inverse(Index dataset) const { return part_of(inverses_, dataset, stride); }
  View<const double> scales_of(Index dataset) const { return part_of(scales_, dataset, 1); }

  // What turns the two logarithms of an n-plet of this order into its measures.
  THOI_INLINE Assembly assembly(Index dataset, int order) const {
    return {Vec(bias(dataset, order, 0)), Vec(bias(dataset, order, 1)), order};
  }

  // This form takes an order for each lane.
  THOI_INLINE Assembly assembly(Index dataset, const int* orders) const {
    return {from_lanes([&](int l) { return bias(dataset, orders[l], 0); }),
            from_lanes([&](int l) { return bias(dataset, orders[l], 1); }),
            from_lanes([&](int l) { return double(orders[l]); }) <= Vec(2.0)};
  }

  // This form takes a dataset for each lane, from the first on. The last one fills what is left.
  THOI_INLINE Assembly assembly_across(Index first, int order) const {
    const auto terms = [&](int term) {
      return from_lanes(
          [&](int l) { return bias(std::min(first + l, datasets - 1), order, term); });
    };
    return {terms(0), terms(1), order};
  }

 private:
  View<const double> part_of(View<const double> all, Index dataset, Index row) const {
    return all.part(dataset * (variables + 1) * row, (variables + 1) * row);
  }

  View<const double> matrices_, imaginary_, bias_, inverses_, scales_;
};

}  // namespace thoi::THOI_ISA
