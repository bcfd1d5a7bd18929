// Products and factors of matrices with tens to hundreds of rows, one vector of columns at a time.
//
// At these sizes a call to BLAS from Python costs as much as its arithmetic, and holds the GIL.
#pragma once

#include <algorithm>
#include <cmath>

#include "algebra/simd.hpp"

namespace thoi::THOI_ISA {

// Three vectors of four rows fill the registers. Rows are padded with zeros to whole panels.
constexpr int kPanelVectors = 3, kPanelRows = 4, kPanel = kPanelVectors * kLanes;

inline Index vectors_for(Index columns) { return (columns + kLanes - 1) / kLanes; }
inline Index padded(Index columns) { return (columns + kPanel - 1) / kPanel * kPanel; }

class Dense {
 public:
  Dense(Index rows, Index columns)
      : rows_(rows),
        columns_(columns),
        width_(padded(columns) / kLanes),
        memory_(rows * width_, Vec(0.0)) {}

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index width() const { return width_; }  // in vectors, with the padding

  View<Vec> vectors(Index row) { return View<Vec>(memory_).part(row * width_, width_); }
  View<const Vec> vectors(Index row) const {
    return View<const Vec>(memory_).part(row * width_, width_);
  }
  View<double> operator[](Index row) { return vectors(row).as<double>(); }
  View<const double> operator[](Index row) const { return vectors(row).as<const double>(); }

  void scale(Index row, double factor) {
    for (Index v = 0; v < width_; ++v) vectors(row)[v] *= Vec(factor);
  }

  friend Dense stacked(const Dense& upper, const Dense& lower) {
    expect(upper.columns_ == lower.columns_, "the rows differ in length");
    Dense out(0, upper.columns_);
    out.rows_ = upper.rows_ + lower.rows_;
    out.memory_.reserve(out.rows_ * out.width_);
    for (const Dense* part : {&upper, &lower})
      out.memory_.insert(out.memory_.end(), part->memory_.begin(), part->memory_.end());
    return out;
  }

 private:
  Index rows_, columns_, width_;
  std::vector<Vec> memory_;
};

inline double dot(View<const Vec> a, View<const Vec> b, Index width) {
  return xsimd::reduce_add(
      sum_of(width, [&](Index v, Vec sum) THOI_LAMBDA { return fma(a[v], b[v], sum); }));
}

inline void add_multiple(double factor, View<const Vec> row, View<Vec> to, Index width) {
  for (Index v = 0; v < width; ++v) to[v] = fma(Vec(factor), row[v], to[v]);
}

// Returns the first columns of each row, each times its weight.
inline Dense weighted(const Dense& rows, const Dense& weights) {
  Dense out(rows.rows(), weights.columns());
  for (Index i = 0; i < rows.rows(); ++i)
    for (Index v = 0; v < weights.width(); ++v)
      out.vectors(i)[v] = rows.vectors(i)[v] * weights.vectors(0)[v];
  return out;
}

// Returns the product of each row of `a` with each of `b`, over the first `width` vectors. Of a
// symmetric result, only half is computed.
inline Dense products(const Dense& a, const Dense& b, Index width, bool is_symmetric) {
  constexpr Index kStretch = 512 / kLanes;  // so much of a few rows stays in the nearest cache
  Dense out(a.rows(), b.rows());
  for (Index start = 0; start < width; start += kStretch)
    for (Index i = 0; i < a.rows(); i += kPanelVectors)
      for (Index j = 0; j < b.rows() && (!is_symmetric || j < i + kPanelVectors); j += kPanelRows) {
        View<const Vec> left[kPanelVectors], right[kPanelRows];
        Vec sums[kPanelVectors * kPanelRows];
        unroll<kPanelVectors>([&](auto r) { left[r] = a.vectors(std::min(i + r, a.rows() - 1)); });
        unroll<kPanelRows>([&](auto c) { right[c] = b.vectors(std::min(j + c, b.rows() - 1)); });
        unroll<kPanelVectors * kPanelRows>([&](auto k) THOI_LAMBDA { sums[k] = Vec(0.0); });
        for (Index v = start; v < std::min(start + kStretch, width); ++v)
          unroll<kPanelVectors * kPanelRows>([&](auto k) THOI_LAMBDA {
            sums[k] = fma(left[k % kPanelVectors][v], right[k / kPanelVectors][v], sums[k]);
          });
        unroll<kPanelVectors * kPanelRows>([&](auto k) THOI_LAMBDA {
          const Index row = i + k % kPanelVectors, column = j + k / kPanelVectors;
          if (row < a.rows() && column < b.rows()) out[row][column] += xsimd::reduce_add(sums[k]);
        });
      }
  for (Index i = 0; is_symmetric && i < a.rows(); ++i)
    for (Index j = 0; j < i; ++j) out[j][i] = out[i][j];
  return out;
}

// Adds to row i of `out` the sum over k of weight(i, k) times row k of `rows`.
template <class Weight>
void add_combinations(Weight&& weight, const Dense& rows, Dense& out) {
  for (Index v = 0; v < rows.width(); v += kPanelVectors)
    for (Index i = 0; i < out.rows(); i += kPanelRows) {
      Index row_of[kPanelRows];  // past the end, the last row is computed again
      Vec sums[kPanelRows * kPanelVectors];
      const auto each = [&](auto&& body) THOI_LAMBDA {
        unroll<kPanelRows * kPanelVectors>([&](auto k) THOI_LAMBDA {
          body(sums[k], row_of[k / kPanelVectors], v + k % kPanelVectors);
        });
      };
      unroll<kPanelRows>([&](auto r) THOI_LAMBDA { row_of[r] = std::min(i + r, out.rows() - 1); });
      each([&](Vec& sum, Index row, Index at) THOI_LAMBDA { sum = out.vectors(row)[at]; });
      for (Index k = 0; k < rows.rows(); ++k)
        each([&](Vec& sum, Index row, Index at)
                 THOI_LAMBDA { sum = fma(Vec(weight(row, k)), rows.vectors(k)[at], sum); });
      each([&](Vec& sum, Index row, Index at) THOI_LAMBDA { out.vectors(row)[at] = sum; });
    }
}

// Returns Cholesky's lower factor. A pivot that rounding has eaten is given the size of rounding.
inline Dense lower_factor(const Dense& matrix) {
  Dense factor(matrix.rows(), matrix.rows());
  for (Index j = 0; j < matrix.rows(); ++j) {
    const auto left = [&](Index i) {
      return matrix[j][i] - dot(factor.vectors(i), factor.vectors(j), vectors_for(j));
    };
    const double root = std::sqrt(std::max(left(j), 1e-16 * matrix[j][j]));
    for (Index i = j + 1; i < matrix.rows(); ++i) factor[i][j] = left(i) / root;
    factor[j][j] = root;
  }
  return factor;
}

// Returns the rows that a lower factor turns into these.
inline Dense solve_lower(const Dense& factor, Dense rows) {
  for (Index i = 0; i < rows.rows(); ++i) {
    for (Index k = 0; k < i; ++k)
      add_multiple(-factor[i][k], rows.vectors(k), rows.vectors(i), rows.width());
    rows.scale(i, 1 / factor[i][i]);
  }
  return rows;
}

}  // namespace thoi::THOI_ISA
