// All eigenvalues of a small symmetric matrix, to within rounding of the largest, and some vectors.
//
// Householder's reflections make it tridiagonal, and QR steps with Wilkinson's shift make that
// diagonal. Both are recorded, so that only the vectors that turn out to matter are formed.
#pragma once

#include <numeric>
#include <utility>

#include "algebra/dense.hpp"

namespace thoi::THOI_ISA {

class Eigenvectors {
 public:
  explicit Eigenvectors(Dense matrix)
      : size_(matrix.rows()),
        matrix_(std::move(matrix)),
        diagonal_(size_),
        beside_(size_),
        order_(size_) {
    make_tridiagonal();
    make_diagonal();
    std::iota(order_.begin(), order_.end(), 0);
    std::sort(order_.begin(), order_.end(),
              [&](Index i, Index j) { return diagonal_[i] < diagonal_[j]; });
  }

  // The eigenvalues, in ascending order.
  double value(Index i) const { return diagonal_[order_[i]]; }

  // Returns the vectors of the `count` largest values as columns, in the order of those.
  Dense largest(Index count) const {
    Dense out(size_, count), sums(1, count);
    if (!count) return out;
    const Index width = vectors_for(count);
    for (Index k = 0; k < count; ++k) out[order_[size_ - count + k]][k] = 1;
    for (auto turn = rotations_.rbegin(); turn != rotations_.rend(); ++turn) {
      const View<Vec> a = out.vectors(turn->row), b = out.vectors(turn->row + 1);
      const Vec c(turn->cosine), s(turn->sine);
      for (Index v = 0; v < width; ++v) {
        const Vec x = a[v], y = b[v];
        a[v] = fnma(s, y, c * x), b[v] = fma(s, x, c * y);
      }
    }
    for (Index i = 1; i < size_; ++i) {
      const View<const double> u = matrix_[i];
      sums.scale(0, 0);
      for (Index j = 0; j < i; ++j) add_multiple(u[j], out.vectors(j), sums.vectors(0), width);
      for (Index j = 0; j < i; ++j) add_multiple(-u[j], sums.vectors(0), out.vectors(j), width);
    }
    return out;
  }

 private:
  static constexpr int kMostSteps = 60;  // for one eigenvalue, which takes two or three

  struct Rotation {
    Index row;  // and the next
    double cosine, sine;
  };

  // From the last row up, I - u u' clears all but one entry left of the diagonal. The row keeps u.
  void make_tridiagonal() {
    Dense change(1, size_);
    for (Index i = size_ - 1; i >= 0; --i) {
      const Index width = vectors_for(i);
      const View<Vec> u = matrix_.vectors(i), w = change.vectors(0);
      diagonal_[i] = matrix_[i][i];
      for (Index j = i; j < size_; ++j) matrix_[i][j] = 0;
      const double length = std::sqrt(dot(u, u, width));
      if (!(length > 1e-100)) continue;
      beside_[i] = -std::copysign(length, matrix_[i][i - 1]);
      matrix_[i][i - 1] -= beside_[i];
      matrix_.scale(i, 1 / std::sqrt(length * std::abs(matrix_[i][i - 1])));
      change[0][i] = 0;
      for (Index j = 0; j < i; ++j) change[0][j] = dot(matrix_.vectors(j), u, width);
      add_multiple(-dot(u, w, width) / 2, u, w, width);
      for (Index j = 0; j < i; ++j) {
        const Vec u_j(matrix_[i][j]), w_j(change[0][j]);
        const View<Vec> row = matrix_.vectors(j);
        for (Index v = 0; v < width; ++v) row[v] = fnma(u_j, w[v], fnma(w_j, u[v], row[v]));
      }
    }
  }

  // beside_[i] joins rows i - 1 and i. The last row is worked on until that entry vanishes.
  void make_diagonal() {
    double rounding = 0;
    for (Index i = 0; i < size_; ++i)
      rounding = std::max(rounding, 1e-15 * (std::abs(diagonal_[i]) + std::abs(beside_[i])));
    rotations_.reserve(2 * size_ * size_);
    for (Index last = size_ - 1; last > 0; --last)
      for (int step = 0; step < kMostSteps && std::abs(beside_[last]) > rounding; ++step) {
        Index first = last - 1;
        while (first > 0 && std::abs(beside_[first]) > rounding) --first;
        chase(first, last);
      }
  }

  // One step on rows `first` to `last`. Each rotation clears the bulge that the one before made.
  void chase(Index first, Index last) {
    const double half = (diagonal_[last - 1] - diagonal_[last]) / 2;
    const double square = beside_[last] * beside_[last];
    const double shift =
        diagonal_[last] - square / (half + std::copysign(std::sqrt(half * half + square), half));
    double upper = diagonal_[first], kept = upper - shift;
    double bulge = beside_[first + 1], between = bulge;
    for (Index i = first; i < last; ++i) {
      if (std::abs(kept) + std::abs(bulge) < 1e-140) kept = 1e-140;  // or its square would vanish
      // The root and the quotient are the slow steps, so neither waits for the other.
      const double squares = kept * kept + bulge * bulge;
      const double length = std::sqrt(squares), inverse = 1 / squares;
      const double turn = (bulge * (diagonal_[i + 1] - upper) + 2 * between * kept) * inverse;
      const double c = kept * inverse * length, s = bulge * inverse * length;
      rotations_.push_back({i, c, s});
      beside_[i] = i > first ? length : 0;
      diagonal_[i] = upper + bulge * turn, upper = diagonal_[i + 1] - bulge * turn;
      kept = kept * turn - between;
      if (i + 1 < last) bulge = s * beside_[i + 2], between = c * beside_[i + 2];
    }
    diagonal_[last] = upper, beside_[last] = kept;
  }

  Index size_;
  Dense matrix_;
  std::vector<double> diagonal_, beside_;
  std::vector<Rotation> rotations_;
  std::vector<Index> order_;
};

}  // namespace thoi::THOI_ISA
