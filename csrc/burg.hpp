// Burg's recursion over many series at once, from sums of their lagged products.
//
// The errors of prediction are never formed: their energies are quadratic in the model.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <vector>

#include "view.hpp"

namespace thoi {

// The series are taken as circles. `circular` has their sums of x[t] x[t - i] for i up to `lags`.
// `seam` has the products of the 2 `lags` samples around the seam, from x[lags - 1] backwards.
// Row k of the square `models`, which come zeroed, gets the whitening filter of order k. It returns
// how many rows it has filled, since it stops where rounding is all that is left.
inline Index burg(View<const double> circular, View<const double> seam, Index lags,
                  View<double> models) {
  const Index size = lags + 1;
  std::vector<double> sums(size * size);  // of x[t - i] x[t - j]
  for (Index i = 0; i < size; ++i)
    for (Index j = 0; j < size; ++j) sums[i * size + j] = circular[std::abs(i - j)];
  models[0] = 1;
  for (Index lag = 1; lag <= lags; ++lag) {
    const Index at = lags - lag;  // errors begin at t = lag, so the sums lose t = lag - 1
    for (Index i = 0; i < size; ++i)
      for (Index j = 0; j < size; ++j) sums[i * size + j] -= seam[(at + i) * 2 * lags + at + j];
    const View<double> model = models.part((lag - 1) * size, size);
    double energy = 0, mixed = 0, squares = 0;
    for (Index i = 0; i <= lag; ++i) {
      double forward = 0, backward = 0;
      for (Index j = 0; j <= lag; ++j)
        forward += sums[i * size + j] * model[j], backward += sums[i * size + j] * model[lag - j];
      energy += model[i] * forward + model[lag - i] * backward;
      mixed += model[i] * backward, squares += model[i] * model[i];
    }
    if (energy <= std::max(2 * std::abs(mixed), 1e-12 * circular[0] * squares)) return lag;
    const double reflection = -2 * mixed / energy;
    for (Index i = 0; i <= lag; ++i)
      models[lag * size + i] = model[i] + reflection * model[lag - i];
  }
  return size;
}

}  // namespace thoi
