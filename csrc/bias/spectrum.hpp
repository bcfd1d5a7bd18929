// The power spectrum that series share. docs/algorithms.md gives the reasons for each step.
//
// A spectrum is one row, with the power at the frequencies from 1 on, in any unit.
#pragma once

#include "bias/filling.hpp"
#include "bias/levelling.hpp"

namespace thoi::THOI_ISA {

class SharedSpectrum {
 public:
  SharedSpectrum(const SeriesLayout& layout, Dense series)
      : layout_(layout), series_(layout, std::move(series)) {}

  // The orthonormal rows of `removed` were regressed out of the series. White noise has no row.
  Dense estimate(const Dense& removed) const {
    if (series_.are_constant()) return white();
    const double share = series_.independent_samples() / layout_.samples;
    if (layout_.samples <= kLongestModelled && share >= kNarrow) return modelled(removed);
    return share > 0.9 && is_uncorrelated() ? white() : smoothed();
  }

 private:
  static constexpr Index kLongestModelled = 2048;  // samples
  static constexpr double kNarrow = 1.0 / 12;      // of all frequencies
  static constexpr double kAveraged = 200;  // values of the periodogram behind each smoothed one
  static constexpr double kStandardErrors = 5;
  static constexpr int kFillings = 4;

  Dense white() const { return {0, layout_.frequencies}; }

  // One lag is not enough, since a rhythm has no correlation a quarter of a period on.
  bool is_uncorrelated() const {
    const std::vector<double> sums = Waves(layout_).lagged_products(series_.pooled, 3);
    const double error = sums[0] / std::sqrt(series_.independent_rows() * layout_.samples);
    return std::all_of(sums.begin() + 1, sums.end(),
                       [&](double sum) { return std::abs(sum) <= kStandardErrors * error; });
  }

  // The smoothed periodogram resolves bands that are too narrow for the model.
  Dense smoothed() const {
    Dense pooled = series_.pooled;
    const Index count = layout_.frequencies;
    const Index reach = static_cast<Index>(
        std::min(kAveraged / series_.independent_rows(), series_.independent_samples() / 16) / 2);
    if (layout_.samples % 2 == 0) pooled[0][count - 1] *= 2;  // for the sine that it lacks
    std::vector<double> mirrored(count + 2 * reach);
    for (Index f = -reach; f < count + reach; ++f)
      mirrored[f + reach] = pooled[0][f < 0 ? -1 - f : std::min(f, 2 * count - 1 - f)];
    Dense out(1, count);
    for (Index shift = 0; shift <= 2 * reach; ++shift)
      for (Index f = 0; f < count; ++f) out[0][f] += mirrored[f + shift];
    return floored(out);
  }

  // Burg's model keeps a filter's edges, and finds white noise flat.
  Dense modelled(const Dense& removed) const {
    const Waves waves(layout_);
    const auto fit = [&](const Dense& rows, const Dense& pooled) {
      const auto circular = waves.lagged_products(pooled, layout_.lags);
      return Burg(layout_, rows, circular).fit(series_.independent_rows());
    };
    Autoregression model = fit(series_.rows, series_.pooled);
    for (int turn = 0; turn < kFillings && removed.rows() && model.filter.size() > 1; ++turn) {
      const Dense rows = filled(layout_, waves, model, series_.rows, removed);
      model = fit(rows, layout_.pooled_periodogram(rows));
    }
    return model.filter.size() > 1 ? floored(waves.spectrum(model.filter)) : white();
  }

  // Rounding is all that lies below.
  static Dense floored(Dense spectrum) {
    double* const first = spectrum[0].pointer(spectrum.columns());
    double* const last = first + spectrum.columns();
    const double least = 1e-14 * *std::max_element(first, last);
    std::replace_if(first, last, [&](double power) { return power < least; }, least);
    return spectrum;
  }

  const SeriesLayout& layout_;
  Levelled series_;
};

}  // namespace thoi::THOI_ISA
