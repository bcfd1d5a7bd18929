// What a regression on q variables takes of each frequency, for the spectral bias terms.
//
// It takes the share a = power / (power + delta), with the delta for which the shares sum to q.
#pragma once

#include <numeric>

#include "algebra/dense.hpp"

namespace thoi::THOI_ISA {

// So many frequencies have this power. See removal.hpp for counts that are not natural numbers.
struct PowerLevel {
  double power, count;
};

// Of very many frequencies the weaker are averaged, in groups that grow with their rank.
inline std::vector<PowerLevel> levels_of(std::vector<double> power) {
  constexpr Index kMany = 2048, kRanksToOne = 128;
  const Index size = power.size();
  if (size > kMany) std::sort(power.rbegin(), power.rend());
  std::vector<PowerLevel> levels;
  for (Index start = 0, stop; start < size; start = stop) {
    stop = std::min(start + 1 + (size > kMany ? start / kRanksToOne : 0), size);
    while (stop < size && power[stop] == power[start]) ++stop;
    const double count = stop - start;
    levels.push_back({std::reduce(power.begin() + start, power.begin() + stop) / count, count});
  }
  return levels;
}

class FrequencyShares {
 public:
  // No delta below `least` is tried.
  explicit FrequencyShares(const std::vector<PowerLevel>& levels, double least = 0)
      : levels_(2, levels.size()), least_(least) {
    for (std::size_t i = 0; i < levels.size(); ++i) {
      const auto [power, count] = levels[i];
      levels_[0][i] = power, levels_[1][i] = count;
      count_ += count, total_ += count * power, squares_ += count * power * power;
    }
  }

  double delta(double q) const { return converge(q, total_ / q).delta; }

  // What is left of a variable after q others is close to a scaled chi-square. Row q of `out` gets
  // its mean and its degrees of freedom, q^2 / sum(a^2) - q, in a form that does not cancel.
  void pivots(Index rows, View<double> out) const {
    *out++ = 1, *out++ = total_ * total_ / squares_;
    double guess = total_;
    for (Index q = 1; q < rows; ++q) {
      const Sums found = converge(q, guess);
      *out++ = q * found.delta / total_, *out++ = q * found.slope / found.squares;
      guess = towards(q + 1, found);
    }
  }

 private:
  static constexpr int kMostSteps = 100;

  struct Sums {
    double delta, taken, slope, squares;  // and the sums of a, of a (1 - a) and of a^2
  };

  Sums at(double delta) const {
    Vec taken(0.0), slope(0.0), squares(0.0);
    for (Index v = 0; v < levels_.width(); ++v) {
      const Vec power = levels_.vectors(0)[v], inverse = reciprocal(power + Vec(delta));
      const Vec share = power * inverse, all = levels_.vectors(1)[v] * share;
      taken += all, slope = fma(all, inverse, slope), squares = fma(all, share, squares);
    }
    using xsimd::reduce_add;
    return {delta, reduce_add(taken), delta * reduce_add(slope), reduce_add(squares)};
  }

  // A step of Newton's method on 1 / sum(a). That is concave in delta, so the steps close in from
  // below, and for a flat spectrum it is a straight line.
  double towards(double q, const Sums& sums) const {
    const double factor = 1 + (sums.taken - q) / q * sums.taken / sums.slope;
    return std::max(sums.delta * std::max(factor, 0.1), least_);
  }

  Sums converge(double q, double guess) const {
    const double tolerance = 1e-13 * std::min(q, count_ - q) + 2e-15 * q;
    Sums sums = at(guess);
    for (int step = 0; step < kMostSteps && std::abs(sums.taken - q) > tolerance; ++step)
      sums = at(towards(q, sums));
    return sums;
  }

  Dense levels_;  // their powers, and their counts
  double least_, count_ = 0, total_ = 0, squares_ = 0;
};

}  // namespace thoi::THOI_ISA
