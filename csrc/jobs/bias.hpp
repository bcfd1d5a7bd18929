// The two halves of the bias of autocorrelated samples: their spectrum, and its pivots.
#pragma once

#include "bias/removal.hpp"
#include "bias/spectrum.hpp"

namespace thoi::THOI_ISA {

// Writes the power along each of the T - 1 waves, which is 1 throughout for white noise.
inline void shared_spectrum(const Arguments& given) {
  const Index samples = given.extent("series", 1);
  require(samples >= 2 && given.extent("series", 0) >= 1, "there are no series");
  const SeriesLayout layout(samples);
  const auto rows = [&](const std::string& name) {
    const Index count = given.extent(name, 0);
    return layout.rows(given.input<double>(name + "_fourier", {count, samples / 2 * 2 + 2}),
                       given.input<double>(name, {count, samples}), count);
  };
  const View<double> out = given.output<double>("power", {samples - 1});
  const Dense spectrum = SharedSpectrum(layout, rows("series")).estimate(rows("removed"));
  for (Index i = 0; i < samples - 1; ++i) out[i] = spectrum.rows() ? spectrum[0][i / 2] : 1;
}

// Writes each pivot's mean and degrees of freedom, for noise with this power along its waves, and
// without the directions that have these Fourier coefficients. With "copies", the noise is so many
// such series.
inline void spectral_pivots(const Arguments& given) {
  const Index waves = given.extent("power", 0), removed = given.extent("removed_fourier", 0);
  const Index rows = given.extent("pivots", 0);
  const double copies = given.has("copies") ? given.number<double>("copies") : 1;
  require(copies >= 1 && copies < 1e12 && waves > removed, "the copies are out of range");
  require(rows >= 1 && rows <= (waves - removed) * copies + 1e-6,
          "there are more pivots than directions");
  const double* first = given.input<double>("power", {waves}).pointer(waves);
  const std::vector<double> power(first, first + waves);
  require(
      std::all_of(first, first + waves, [](double value) { return value > 1e-99 && value < 1e99; }),
      "the power is out of range");
  std::vector<PowerLevel> levels = levels_of(power);
  double least = 0;
  if (levels.size() == 1) {
    levels[0].count -= removed;
  } else if (removed) {
    // No direction takes more of the shares than a variable does.
    least = FrequencyShares(levels).delta((rows - 1) / copies + removed) / 2;
    const SeriesLayout layout(waves + 1);
    const auto fourier =
        given.input<double>("removed_fourier", {removed, 2 * layout.frequencies + 2});
    const Dense directions = layout.coordinates(fourier, removed, waves);
    for (const PowerLevel& level : removed_levels(power, directions, least))
      levels.push_back(level);
  }
  for (PowerLevel& level : levels) level.count *= copies;
  FrequencyShares(levels, least).pivots(rows, given.output<double>("pivots", {rows, 2}));
}

}  // namespace thoi::THOI_ISA
