// Sums of cosines and sines over the frequencies of a series, for a few dozen lags at most.
#pragma once

#include "bias/series.hpp"

namespace thoi::THOI_ISA {

class Waves {
 public:
  explicit Waves(const SeriesLayout& layout)
      : samples_(layout.samples), steps_(2, layout.frequencies) {
    for (Index f = 0; f < layout.frequencies; ++f)
      steps_[0][f] = std::cos(angle(f + 1)), steps_[1][f] = std::sin(angle(f + 1));
  }

  // Returns the sums of x[t] x[t - i], for i up to `lags`, of circular series with this
  // periodogram.
  std::vector<double> lagged_products(const Dense& periodogram, Index lags) const {
    std::vector<Vec> sums(lags + 1, Vec(0.0));
    for (Index v = 0; v < steps_.width(); ++v) {
      Complex term{periodogram.vectors(0)[v], Vec(0.0)};
      for (Vec& sum : sums) sum += term.real, term = term.times(step(v));
    }
    std::vector<double> out;
    for (const Vec sum : sums) out.push_back(xsimd::reduce_add(sum));
    return out;
  }

  // Returns by how much a filter multiplies the power, this far above each frequency.
  Dense gain(const std::vector<double>& filter, double offset) const {
    const Complex turn{Vec(std::cos(angle(offset))), Vec(std::sin(angle(offset)))};
    Dense out(1, steps_.columns());
    for (Index v = 0; v < steps_.width(); v += kPanelVectors) {
      Complex at[kPanelVectors], sum[kPanelVectors];
      unroll<kPanelVectors>([&](auto i) THOI_LAMBDA {
        at[i] = step(v + i).times(turn), sum[i] = {Vec(0.0), Vec(0.0)};
      });
      for (const double coefficient : filter)
        unroll<kPanelVectors>([&](auto i)
                                  THOI_LAMBDA { sum[i] = sum[i].times(at[i], coefficient); });
      unroll<kPanelVectors>([&](auto i) THOI_LAMBDA {
        out.vectors(0)[v + i] = fma(sum[i].real, sum[i].real, sum[i].imaginary * sum[i].imaginary);
      });
    }
    return out;
  }

  // Returns the spectrum of the series that this filter whitens. Each frequency gets the mean over
  // its surroundings, so that a narrow peak is not stepped over.
  Dense spectrum(const std::vector<double>& filter) const {
    const Index reach = (kFewestPoints + samples_ - 1) / samples_ / 2;
    Dense out(1, steps_.columns());
    for (Index point = -reach; point <= reach; ++point) {
      const Dense response = gain(filter, point / (2.0 * reach + 1));
      for (Index v = 0; v < out.width(); ++v)
        out.vectors(0)[v] += reciprocal(xsimd::max(response.vectors(0)[v], Vec(1e-24)));
    }
    return out;
  }

 private:
  static constexpr Index kFewestPoints = 8192;

  struct Complex {
    Vec real, imaginary;

    THOI_INLINE Complex times(const Complex& other, double plus = 0) const {
      return {fma(real, other.real, fnma(imaginary, other.imaginary, Vec(plus))),
              fma(real, other.imaginary, imaginary * other.real)};
    }
  };

  double angle(double frequency) const { return 6.283185307179586 * frequency / samples_; }
  THOI_INLINE Complex step(Index v) const { return {steps_.vectors(0)[v], steps_.vectors(1)[v]}; }

  Index samples_;
  Dense steps_;  // the cosine and sine of what each frequency advances in one sample
};

}  // namespace thoi::THOI_ISA
