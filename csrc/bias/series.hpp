// How series are held while their spectrum is estimated.
//
// A centred series of T samples is its T - 1 coordinates along the orthonormal waves: the cosine
// and the sine of each frequency from 1 on, where the Nyquist frequency has no sine. Its last and
// first samples follow in the same row, so a combination of rows is that of the series.
#pragma once

#include "algebra/dense.hpp"

namespace thoi::THOI_ISA {

class SeriesLayout {
 public:
  explicit SeriesLayout(Index samples)
      : samples(samples),
        frequencies(samples / 2),
        lags(std::min(kLongestModel, samples / 4)),
        ends(padded(samples)) {}

  const Index samples, frequencies;
  const Index lags;  // of the longest autoregressive model
  // The column of x[lags - 1]. From it, 2 `lags` samples run backwards across the seam, which is
  // where the last sample would meet the first if the series were a circle.
  const Index ends;

  // Returns the coordinates of rows, from their (count, frequencies + 1, 2) Fourier coefficients.
  Dense coordinates(View<const double> fourier, Index count, Index columns) const {
    Dense out(count, columns);
    const double unit = std::sqrt(2.0 / samples);
    for (Index i = 0; i < count; ++i) {
      const View<const double> coefficients = fourier + 2 * (i * (frequencies + 1) + 1);
      const View<double> row = out[i];
      for (Index k = 0; k < samples - 1; ++k) row[k] = unit * coefficients[k];
      if (samples % 2 == 0) row[samples - 2] *= std::sqrt(0.5);
    }
    return out;
  }

  // Returns whole rows, from their (count, T) values too. Each gets the length 1, but a constant
  // one is all zeros.
  Dense rows(View<const double> fourier, View<const double> values, Index count) const {
    Dense out = coordinates(fourier, count, ends + 2 * lags);
    for (Index i = 0; i < count; ++i) {
      const double* column = (values + i * samples).pointer(samples);
      const double mean = fourier[2 * i * (frequencies + 1)] / samples;
      for (Index t = 0; t < lags; ++t) {
        out[i][ends + t] = column[lags - 1 - t] - mean;
        out[i][ends + lags + t] = column[samples - 1 - t] - mean;
      }
      const double squares = dot(out.vectors(i), out.vectors(i), width());
      const bool varies = squares > 0 && !std::equal(column + 1, column + samples, column);
      out.scale(i, varies ? 1 / std::sqrt(squares) : 0);
    }
    return out;
  }

  Index width() const { return vectors_for(samples); }  // of the coordinates

  // Adds a row's sum of squares at each frequency to a periodogram.
  void add_periodogram(View<const double> row, View<double> periodogram) const {
    for (Index f = 0; f < frequencies; ++f)
      periodogram[f] += row[2 * f] * row[2 * f] + row[2 * f + 1] * row[2 * f + 1];
  }

  Dense pooled_periodogram(const Dense& rows) const {
    Dense pooled(1, frequencies);
    for (Index i = 0; i < rows.rows(); ++i) add_periodogram(rows[i], pooled[0]);
    return pooled;
  }

 private:
  static constexpr Index kLongestModel = 64;
};

}  // namespace thoi::THOI_ISA
