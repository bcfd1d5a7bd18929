// Series whose shared components are scaled down to the mean of the other principal components.
//
// A strong shared component is a single direction, whatever its variance, and must not speak for
// all unless it has their spectrum. Components are taken as weak from the weakest on, until the
// rest count as shared.
#pragma once

#include "algebra/eigenvectors.hpp"
#include "bias/series.hpp"

namespace thoi::THOI_ISA {

class Levelled {
 public:
  Levelled(const SeriesLayout& layout, Dense series)
      : rows(std::move(series)),
        pooled(layout.pooled_periodogram(rows)),
        layout_(layout),
        weak_pooled_(pooled) {
    const Eigenvectors found(products(rows, rows, layout.width(), true));
    for (Index i = 0; i < rows.rows(); ++i)
      if (found.value(i) > 1e-9 * found.value(rows.rows() - 1))
        variances_.push_back(found.value(i));
    // White noise leaves least to chance, so only what stands out from that need be formed.
    while (strong() && !is_beyond_chance(layout.samples)) take_next();
    const Dense loadings = found.largest(strong());
    Dense components(strong(), rows.columns());
    add_combinations([&](Index k, Index i) THOI_LAMBDA { return loadings[i][k]; }, rows,
                     components);
    const Dense shapes = shapes_of(components);
    find_shared(shapes);
    if (any_differs(shapes)) level(loadings, components);
  }

  Dense rows, pooled;  // the series, and the sum of their periodograms

  bool are_constant() const { return variances_.empty(); }

  // How many unrelated series they are worth.
  double independent_rows() const {
    double sum = 0, squares = 0;
    for (const double variance : variances_) sum += variance, squares += variance * variance;
    return sum * sum / squares;
  }

  // How many independent samples the weak components are worth. Each one's periodogram is
  // exponentially distributed, and so adds its own square twice.
  double independent_samples() const {
    const double samples = 2 * (weak_sum_ * weak_sum_ + weak_squares_) / squares_of(weak_pooled_);
    return std::clamp<double>(samples, 2, layout_.samples);
  }

 private:
  static constexpr double kBeyondChance = 2;  // times the largest eigenvalue of unrelated series
  static constexpr double kUnlike = 2.5;
  static constexpr Index kFew = 8;

  static double squares_of(const Dense& row) {
    return dot(row.vectors(0), row.vectors(0), row.width());
  }

  Index strong() const { return variances_.size() - weak_; }
  double next() const { return variances_[weak_]; }

  void take_next() { weak_sum_ += next(), weak_squares_ += next() * next(), ++weak_; }

  bool is_beyond_chance(double samples) const {
    const double edge = 1 + std::sqrt(rows.rows() / samples);
    return weak_ >= strong() && next() > kBeyondChance * edge * edge * weak_sum_ / weak_;
  }

  // Returns the periodograms of the strong components, each with the sum 1.
  Dense shapes_of(const Dense& components) const {
    Dense shapes(components.rows(), layout_.frequencies);
    for (Index k = 0; k < components.rows(); ++k)
      layout_.add_periodogram(components[k], shapes[k]), shapes.scale(k, 1 / variances_[weak_ + k]);
    return shapes;
  }

  // More series than their band has directions also have strong components: one for each direction,
  // above the filter's leakage. Those are the series' own. So shared components fill at most half
  // of their band, unless they are few and stand apart, as a rhythm does.
  void find_shared(const Dense& shapes) {
    Dense band(1, layout_.frequencies);
    // Moves a component's power from the band of the strong ones to the weak ones, or back.
    const auto move = [&](Index k, double variance, double to_weak) {
      add_multiple(to_weak * variance, shapes.vectors(k), weak_pooled_.vectors(0), band.width());
      add_multiple(-to_weak, shapes.vectors(k), band.vectors(0), band.width());
    };
    for (Index k = 0; k < shapes.rows(); ++k) move(k, variances_[weak_ + k], -1);
    for (Index k = 0; k < shapes.rows(); move(k++, next(), 1), take_next()) {
      const bool stand_apart = strong() <= kFew && next() > kBeyondChance * variances_[weak_ - 1];
      const double directions = 2 * strong() * strong() / squares_of(band);
      if (is_beyond_chance(independent_samples()) && (stand_apart || 2 * strong() <= directions))
        return;
    }
  }

  // With the spectrum of the weak components, a periodogram's ratios to that are exponentially
  // distributed, with a mean square of 2.
  bool any_differs(const Dense& shapes) const {
    if (!strong()) return false;
    const Index count = layout_.frequencies;
    const View<const double> weak = weak_pooled_[0];
    Dense inverse(1, count);
    for (Index f = 0; f < count; ++f) {
      const double around =
          weak[std::max<Index>(f - 1, 0)] + weak[f] + weak[std::min(f + 1, count - 1)];
      inverse[0][f] = 1 / std::max(around / (3 * weak_sum_), 1e-13);
    }
    const Dense ratios = weighted(shapes, inverse);
    for (Index k = shapes.rows() - strong(); k < shapes.rows(); ++k)
      if (dot(ratios.vectors(k), ratios.vectors(k), ratios.width()) > 2 * kUnlike * count)
        return true;
    return false;
  }

  void level(const Dense& loadings, Dense& components) {
    const Index first = variances_.size() - components.rows();
    for (Index k = 0; k < components.rows(); ++k) {
      const double variance = first + k < weak_ ? variances_[first + k] : weak_sum_ / weak_;
      components.scale(k, std::sqrt(variance / variances_[first + k]) - 1);
      variances_[first + k] = variance;
    }
    add_combinations([&](Index i, Index k) THOI_LAMBDA { return loadings[i][k]; }, components,
                     rows);
    pooled = layout_.pooled_periodogram(rows);
  }

  const SeriesLayout& layout_;
  std::vector<double> variances_;  // of the components that are more than rounding, ascending
  Index weak_ = 0;                 // how many of them are weak
  double weak_sum_ = 0, weak_squares_ = 0;
  Dense weak_pooled_;  // the sum of their periodograms
};

}  // namespace thoi::THOI_ISA
