// The E step of expectation maximisation, for series that have lost some directions in time.
#pragma once

#include <numeric>

#include "bias/burg.hpp"
#include "bias/waves.hpp"

namespace thoi::THOI_ISA {

// Returns the rows times the inverse covariance of a stationary series of this model.
//
// For a circular series that is the filter's gain at each frequency. Gohberg and Semencul's formula
// differs from it only among the samples next to the seam. Without that part, a drift would be
// fitted to the jump between the ends of filtered series.
inline Dense times_precision(const SeriesLayout& layout, const Waves& waves,
                             const Autoregression& model, const Dense& rows) {
  const std::vector<double>& a = model.filter;
  const Index order = a.size() - 1, first = layout.ends + layout.lags - order;
  Dense seam(2 * order, 2 * order), ends(rows.rows(), 2 * order), out(rows.rows(), rows.columns());
  std::vector<double> across(2 * order);  // the filter's products with itself, from lag 1 on
  for (Index i = order - 1; i >= 0; --i) {
    across[i] = std::inner_product(a.begin() + i + 1, a.end(), a.begin(), 0.0);
    for (Index j = 0; j < order; ++j) {  // i and j count from the seam, on either side of it
      const double further = std::max(i, j) + 1 < order ? seam[order + i + 1][order + j + 1] : 0;
      seam[order + i][order + j] = seam[order - 1 - i][order - 1 - j] =
          a[i + 1] * a[j + 1] + further;
      seam[order + i][order - 1 - j] = seam[order - 1 - i][order + j] = across[i + j];
    }
  }
  add_combinations([&](Index i, Index k) THOI_LAMBDA { return rows[i][first + k]; }, seam, ends);
  const Dense gain = waves.gain(a, 0);
  for (Index i = 0; i < rows.rows(); ++i) {
    for (Index k = 0; k < layout.samples - 1; ++k) out[i][k] = gain[0][k / 2] * rows[i][k];
    for (Index k = 0; k < 2 * order; ++k) out[i][first + k] = -ends[i][k];
    out.scale(i, 1 / model.variance);
  }
  return out;
}

// Puts back what series of this model would have had along the removed directions. The rows get
// their expected values there, and further rows carry the variance that remains.
inline Dense filled(const SeriesLayout& layout, const Waves& waves, const Autoregression& model,
                    const Dense& rows, const Dense& removed) {
  const Dense precise = times_precision(layout, waves, model, removed);
  const Dense factor = lower_factor(products(precise, removed, removed.width(), true));
  const Dense spread = solve_lower(factor, removed);
  // How far each row lies along each of the further rows, which themselves stay as they are.
  const Dense along = stacked(products(rows, solve_lower(factor, precise), rows.width(), false),
                              Dense(removed.rows(), removed.rows()));
  Dense out = stacked(rows, spread);
  add_combinations([&](Index i, Index k) THOI_LAMBDA { return -along[i][k]; }, spread, out);
  return out;
}

}  // namespace thoi::THOI_ISA
