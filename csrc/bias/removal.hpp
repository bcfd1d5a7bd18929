// What the removal of C directions in time takes from a spectrum, without T eigenvalues.
//
// Let D be the diagonal matrix of the powers, U the orthonormal directions, and m the eigenvalues
// that are left without them. By Jacobi's identity for complementary minors,
//   sum log(m + delta) = sum log(D + delta) + log det U (D + delta)^-1 U'.
// All that shares.hpp needs follows from this function of delta. Its last term is smooth in
// log(delta), so it is approximated by sum c log(p + delta) over a few fixed powers p. The weights
// c sum to -C, and are fitted so that the two agree at as many values of delta.
#pragma once

#include "bias/shares.hpp"

namespace thoi::THOI_ISA {

// Gaussian elimination, in place. It needs no pivoting here, since the kernel is totally positive.
// The last column is the right-hand side, and gets the solution.
inline void eliminate(Dense& system) {
  for (Index k = 0; k < system.rows(); ++k) {
    system.scale(k, 1 / system[k][k]);
    for (Index i = 0; i < system.rows(); ++i)
      if (i != k) add_multiple(-system[i][k], system.vectors(k), system.vectors(i), system.width());
  }
}

// Returns the levels to add, which hold for every delta from `least` on. There are so many that the
// bias terms err by about 1e-5 of themselves. More would only amplify rounding.
inline std::vector<PowerLevel> removed_levels(const std::vector<double>& power,
                                              const Dense& directions, double least) {
  const auto [weakest, strongest] = std::minmax_element(power.begin(), power.end());
  const double low = *weakest + least, high = std::max(*strongest + least, 2 * low);
  const Index count = static_cast<Index>(5 + 1.5 * std::log(high / low));
  // Chebyshev's points on a logarithmic scale, from 1 down to low / high.
  std::vector<double> points(count);
  std::vector<PowerLevel> levels(count);
  for (Index k = 0; k < count; ++k) {
    points[k] = std::pow(low / high, (1 - std::cos(3.141592653589793 * k / (count - 1))) / 2);
    levels[k].power = std::max(high * points[k] - least, 0.0);
  }
  Dense system(count, count + 1), weights(1, power.size());
  for (Index k = 0; k < count; ++k) system[0][k] = 1;
  system[0][count] = -directions.rows();
  for (Index j = 1; j < count; ++j) {
    // At this delta, the powers of the lowest and highest level plus delta have the point's ratio.
    const double top = (high - low) / (1 - points[j]), delta = top * points[j] - *weakest;
    for (Index k = 0; k < count; ++k) system[j][k] = std::log((levels[k].power + delta) / top);
    for (Index i = 0; i < weights.columns(); ++i) weights[0][i] = top / (power[i] + delta);
    const Dense factor =
        lower_factor(products(weighted(directions, weights), directions, weights.width(), true));
    for (Index i = 0; i < factor.rows(); ++i) system[j][count] += 2 * std::log(factor[i][i]);
  }
  eliminate(system);
  for (Index k = 0; k < count; ++k) levels[k].count = system[k][count];
  return levels;
}

}  // namespace thoi::THOI_ISA
