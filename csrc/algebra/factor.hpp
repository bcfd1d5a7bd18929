// The direct kernel: gather, LDL^T factorisation and inverse diagonal of one n-plet per lane.
//
// Variables enter one at a time. Row w of one square array holds, given the variables before w,
//   M[w][x], x >= w   the covariance of w and x          (M[w][w] is the pivot)
//   M[w][j], j <  w   the coefficient of j in the regression of w
// and with f[v] = M[v][w] / M[v][v] both parts are one matrix-vector product:
//   M[w][x] = R[w][x] - sum_{v < w} f[v] M[v][x]
//   M[w][j] = f[j]    - sum_{j < v < w} f[v] M[v][j]
//   P[j]   += M[w][j]^2 / M[w][w],      P[w] = 1 / M[w][w]
// In a Hermitian matrix the first line takes the conjugate of f, and the last the squared modulus.
#pragma once

#include <algorithm>

#include "algebra/matrices.hpp"

namespace thoi::THOI_ISA {

// Which sub-matrix each lane reads: column c of lane l is variable variables[c * kLanes + l].
struct Selection {
  View<const double> matrix;
  Index stride;
  View<const int> variables;
  View<const double> imaginary = {};

  // The row of the matrix that belongs to a lane's variable in this column.
  THOI_INLINE View<const double> row(Index column, int lane) const {
    return matrix.part(variables[column * kLanes + lane] * stride, stride);
  }

  // Reads the entries of row W in the later columns.
  template <int W, int Order>
  THOI_INLINE void read(Vec* entries) const {
    View<const double> rows[kLanes];
    for (int l = 0; l < kLanes; ++l) rows[l] = row(W, l);
#pragma GCC unroll 16
    for (int x = W + 1; x < Order; ++x)
      entries[x] =
          from_lanes([&](int l) THOI_LAMBDA { return rows[l][variables[x * kLanes + l]]; });
  }
};

// Views of the working arrays, and the row operations on them.
template <class Entry>
struct BasicFactor {
  static constexpr int kBlock = kIsComplex<Entry> ? 4 : 10;  // columns held in registers

  View<Entry> m;
  View<Vec> inverse;        // of each pivot
  View<Vec> diagonal;       // P
  View<Entry> multipliers;  // f, of the current row
  Index stride;

  THOI_INLINE View<Entry> row(int w) const { return m + w * stride; }

  THOI_INLINE Vec pivot(int w) const { return real_part(row(w)[w]); }

  THOI_INLINE void find_multipliers(int w, int pivots) const {
    for (int v = 0; v < pivots; ++v) multipliers[v] = row(v)[w] * inverse[v];
  }

  // Writes out[x], for x in [w, end), given the first `pivots` variables.
  THOI_INLINE void covariances(const Selection& from, int w, int end, int pivots,
                               View<Entry> out) const {
    View<const double> source[kLanes], imaginary[kLanes];
    for (int l = 0; l < kLanes; ++l) {
      source[l] = from.row(w, l);
      if constexpr (kIsComplex<Entry>) imaginary[l] = from.imaginary + (source[l] - from.matrix);
    }
    for_blocks(w, end, [&](int first, auto width) THOI_LAMBDA {
      Entry sum[width];
      unroll<width>([&](auto i) THOI_LAMBDA {
        const View<const int> column = from.variables + (first + i) * kLanes;
        const auto gather = [&](const View<const double>* rows) THOI_LAMBDA {
          return from_lanes([&](int l) THOI_LAMBDA { return rows[l][column[l]]; });
        };
        sum[i] = i == 0 && first == w ? Vec(1.0) : gather(source);
        if constexpr (kIsComplex<Entry>) sum[i].im = gather(imaginary);
      });
      subtract_rows<width, true>(sum, first, 0, pivots);
      unroll<width>([&](auto i) THOI_LAMBDA { out[first + i] = sum[i]; });
    });
  }

  // Calls take(j, coefficient) for the regression of the current row on the first `pivots`.
  template <class Take>
  THOI_INLINE void regress(int pivots, Take&& take) const {
    for_blocks(0, pivots, [&](int first, auto width) THOI_LAMBDA {
      Entry sum[width];
      unroll<width>([&](auto v) THOI_LAMBDA {
        const Entry f = sum[v] = multipliers[first + v];
        const View<Entry> entries = row(first + v) + first;
        unroll<v>([&](auto j) THOI_LAMBDA { sum[j] = fnma(f, entries[j], sum[j]); });
      });
      subtract_rows<width>(sum, first, first + width, pivots);
      unroll<width>([&](auto i) THOI_LAMBDA { take(first + i, sum[i]); });
    });
  }

  // Makes variable w the next pivot, keeping its covariances with the columns up to `end`.
  THOI_INLINE void add(const Selection& from, int w, int end, double threshold) const {
    const View<Entry> entries = row(w);
    find_multipliers(w, w);
    covariances(from, w, end, w, entries);
    const Vec pivot_inverse = diagonal[w] = inverse[w] =
        invert_pivot(real_part(entries[w]), threshold);
    regress(w, [&](int j, const Entry& coefficient) THOI_LAMBDA {
      entries[j] = coefficient;
      diagonal[j] = grow(diagonal[j], coefficient, pivot_inverse);
    });
  }

  THOI_INLINE Measures measures(int order, const Assembly& assemble, double threshold) const {
    Product det, product;
    Vec trace(0.0);
    for (int j = 0; j < order; ++j) {
      det.times(pivot(j));
      product.times(diagonal[j]);
      trace += diagonal[j];
    }
    return assemble(det.half_log(), product.half_log()).where(is_regular(trace, threshold));
  }

  // Covers [first, end) with blocks of compile-time width, the last two of about equal size.
  template <class Body>
  static THOI_INLINE void for_blocks(int first, int end, Body&& body) {
    while (first < end) {
      const int left = end - first;
      const int width = left <= kBlock ? left : left < 2 * kBlock ? (left + 1) / 2 : kBlock;
      with_constant<1, kBlock>(width, [&](auto constant) THOI_LAMBDA { body(first, constant); });
      first += width;
    }
  }

  template <int Width, bool Conjugate = false>
  THOI_INLINE void subtract_rows(Entry* sum, int column, int begin, int end) const {
    View<Entry> entries = m + begin * stride + column;
    for (int v = begin; v < end; ++v, entries += stride) {
      const Entry f = multipliers[v];
      unroll<Width>([&](auto i) THOI_LAMBDA {
        sum[i] = Conjugate ? less_conjugate(f, entries[i], sum[i]) : fnma(f, entries[i], sum[i]);
      });
    }
  }
};

using Factor = BasicFactor<Vec>;

// Adds the first `pivots` of `columns` variables.
template <class Entry>
THOI_NOINLINE void factorise(const BasicFactor<Entry> factor, const Selection from, int pivots,
                             int columns, double threshold) {
  for (int w = 0; w < pivots; ++w) factor.add(from, w, columns, threshold);
}

// A thread's memory for factorisations.
class Workspace {
 public:
  template <class Entry = Vec>
  BasicFactor<Entry> factor(int rows, int columns) {
    const Index stride = columns | 1;  // odd, so that a column spreads over the cache's sets
    const Index entries = rows * (stride + 1), vectors = entries * (1 + kIsComplex<Entry>);
    const View<Vec> all = memory_.resize(2 * rows + vectors);
    const View<Entry> cells = all.part(2 * rows, vectors).template as<Entry>();
    return {cells.part(rows, rows * stride), all.part(0, rows), all.part(rows, rows),
            cells.part(0, rows), stride};
  }

 private:
  Scratch<Vec> memory_;
};

}  // namespace thoi::THOI_ISA
