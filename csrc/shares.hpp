// What a regression on q variables takes of each frequency, for the spectral bias terms.
//
// It takes the share a = power / (power + delta), with the delta for which the shares sum to q.
#pragma once

#include <algorithm>
#include <cmath>

#include "view.hpp"

namespace thoi {

class Shares {
 public:
  // A spectrum that sums to one, as its levels and how many frequencies have each.
  Shares(View<const double> power, View<const double> counts, Index levels)
      : power_(power), counts_(counts), levels_(levels) {
    for (Index i = 0; i < levels; ++i) total_ += counts[i];
  }

  // Row q - 1 of `out` gets delta, and the sums of a (1 - a) and of a^2.
  void solve(Index rows, View<double> out) const {
    double delta = 1;
    for (Index q = 1; q <= rows; ++q) {
      const Sums found = converge(q, delta);
      *out++ = delta, *out++ = found.slope, *out++ = found.squares;
      delta = towards(q + 1, delta, found);
    }
  }

 private:
  static constexpr int kMostSteps = 100;

  struct Sums {
    double taken, slope, squares;
  };

  Sums at(double delta) const {
    constexpr Index kLanes = 4;  // of partial sums, which the compiler may keep in vectors
    double taken[kLanes] = {}, slope[kLanes] = {}, squares[kLanes] = {};
    const auto add = [&](Index i, Index lane) {
      const double inverse = 1 / (power_[i] + delta), share = power_[i] * inverse;
      const double all = counts_[i] * share;
      taken[lane] += all, slope[lane] += all * inverse, squares[lane] += all * share;
    };
    Index i = 0;
    for (; i + kLanes <= levels_; i += kLanes)
      for (Index lane = 0; lane < kLanes; ++lane) add(i + lane, lane);
    for (; i < levels_; ++i) add(i, 0);
    const auto sum = [](const double* lanes) { return lanes[0] + lanes[1] + lanes[2] + lanes[3]; };
    return {sum(taken), delta * sum(slope), sum(squares)};
  }

  // A step of Newton's method on 1 / sum(a). That is concave in delta, so the steps close in from
  // below, and for a flat spectrum it is a straight line.
  static double towards(double q, double delta, const Sums& sums) {
    return delta * std::max(1 + (sums.taken - q) / q * sums.taken / sums.slope, 0.1);
  }

  Sums converge(double q, double& delta) const {
    const double tolerance = 1e-13 * std::min(q, total_ - q) + 2e-15 * q;
    Sums sums = at(delta);
    for (int step = 0; step < kMostSteps && std::abs(sums.taken - q) > tolerance; ++step)
      sums = at(delta = towards(q, delta, sums));
    return sums;
  }

  View<const double> power_, counts_;
  Index levels_;
  double total_ = 0;
};

}  // namespace thoi
