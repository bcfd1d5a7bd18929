// Burg's autoregressive model of many series at once, from sums of their lagged products.
//
// The errors of prediction are never formed: their energies are quadratic in the model. The sums
// are those of circular series, less the products that reach across the seam.
#pragma once

#include "bias/series.hpp"

namespace thoi::THOI_ISA {

struct Autoregression {
  std::vector<double> filter;  // that whitens the series; it begins with 1
  double variance;             // that is then left, summed over the series
};

class Burg {
 public:
  // `circular` has the sums of x[t] x[t - i] for i up to the layout's lags.
  Burg(const SeriesLayout& layout, const Dense& rows, const std::vector<double>& circular)
      : layout_(layout),
        total_(circular[0]),
        seam_(2 * layout.lags + 1, 2 * layout.lags + kPanel),
        base_(layout.lags + 1, layout.lags + 1) {
    const Index lags = layout.lags, size = 2 * lags;
    Dense ends(rows.rows(), size), pairs(size, size);
    for (Index i = 0; i < rows.rows(); ++i)
      std::copy_n((rows[i] + layout.ends).pointer(size), size, ends[i].pointer(size));
    add_combinations([&](Index i, Index k) THOI_LAMBDA { return ends[k][i]; }, ends, pairs);
    for (Index i = size - 1; i >= 0; --i)
      for (Index j = 0; j < size; ++j) seam_[i][j] = pairs[i][j] + seam_[i + 1][j + 1];
    for (Index i = 0; i <= lags; ++i)
      for (Index j = 0; j <= lags; ++j)
        base_[i][j] = circular[std::abs(i - j)] + seam_[lags + i][lags + j];
  }

  // Returns the model of the order that pays for itself.
  Autoregression fit(double independent_rows) const {
    std::vector<double> model{1};
    Autoregression best{model, total_ / layout_.samples};
    double loss = 0, least = -2 * kPenalty;  // white noise has the benefit of the doubt
    Dense both(2, layout_.lags + 1);
    for (Index lag = 1; lag <= layout_.lags; ++lag) {
      model.push_back(0);
      for (Index i = 0; i <= lag; ++i) both[0][i] = both[1][lag - i] = model[i];
      const auto [energy, mixed] = errors(lag, both);
      const double rounding = 1e-12 * total_ * dot(both.vectors(0), both.vectors(0), both.width());
      if (!(energy > std::max(2 * std::abs(mixed), rounding))) break;
      const double reflection = -2 * mixed / energy;
      for (Index i = 0; i <= lag; ++i) model[i] += reflection * both[1][i];
      const double errors_each = layout_.samples - lag, explained = reflection * reflection;
      loss += independent_rows * errors_each * std::log1p(-explained) + kPenalty;
      if (loss < least) least = loss, best = {model, energy * (1 - explained) / (2 * errors_each)};
    }
    return best;
  }

 private:
  static constexpr double kPenalty = 4;  // twice the log-likelihood that a coefficient must gain

  // Of a model and its reverse: the summed squares of the forward and backward errors, and the sum
  // of their products. Errors begin at t = lag.
  std::pair<double, double> errors(Index lag, const Dense& both) const {
    const Index at = layout_.lags - lag;
    Vec energy(0.0), mixed(0.0);
    for (Index v = 0; v * kLanes <= lag; v += kPanelVectors) {
      Vec forward[kPanelVectors], backward[kPanelVectors];
      unroll<kPanelVectors>([&](auto k) THOI_LAMBDA { forward[k] = backward[k] = Vec(0.0); });
      for (Index i = 0; i <= lag; ++i)
        unroll<kPanelVectors>([&](auto k) THOI_LAMBDA {
          const View<const double> across = seam_[at + i] + (at + (v + k) * kLanes);
          const Vec sums = base_.vectors(i)[v + k] - Vec::load_unaligned(across.pointer(kLanes));
          forward[k] = fma(sums, Vec(both[0][i]), forward[k]);
          backward[k] = fma(sums, Vec(both[1][i]), backward[k]);
        });
      unroll<kPanelVectors>([&](auto k) THOI_LAMBDA {
        const Vec model = both.vectors(0)[v + k], reverse = both.vectors(1)[v + k];
        energy += fma(model, forward[k], reverse * backward[k]);
        mixed = fma(model, backward[k], mixed);
      });
    }
    return {xsimd::reduce_add(energy), xsimd::reduce_add(mixed)};
  }

  const SeriesLayout& layout_;
  double total_;
  // The sum of x[t - i] x[t - j] from t = lag on is base_[i][j] - seam_[at + i][at + j]. Each entry
  // of seam_ is a product of two end samples, plus those further down its diagonal.
  Dense seam_, base_;
};

}  // namespace thoi::THOI_ISA
