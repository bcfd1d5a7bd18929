// Kraskov's first estimator. Each sample has one radius: the distance to its k-th neighbour in the
// n-plet and the covariates together. The measures follow from how many samples are within it.
#pragma once

#include "estimators/estimator.hpp"
#include "estimators/neighbours/counts.hpp"

namespace thoi::THOI_ISA {

// A dataset has a row of values for each variable, and then for each of its covariates.
struct NeighbourSamples {
  NeighbourSamples(const Arguments& given, Sizes sizes)
      : variables(sizes.variables),
        neighbours(given.number<Index>("neighbours")),
        theiler(given.number<Index>("theiler")),
        shapes(given.input<Index>("shapes", {sizes.datasets, 2})),
        values(given.input<double>("values", {given.extent("values", 0)})),
        orders(given.input<std::int32_t>("orders", {given.extent("values", 0)})),
        digamma(given.input<double>("digamma", {given.extent("digamma", 0)})) {
    require(neighbours >= 1 && neighbours < 1 << 20 && theiler >= 0 && theiler < 1 << 28,
            "the neighbours are out of range");
    for (Index d = 0; d < sizes.datasets; ++d) {
      const Index rows = shapes[2 * d], samples = shapes[2 * d + 1];
      require(rows >= variables && rows < 1 << 24 && samples > neighbours + 2 * theiler &&
                  samples < std::min<Index>(given.extent("digamma", 0), 1 << 28),
              "a dataset has the wrong shape");
      starts.push_back(starts.back() + rows * samples);
      require(starts.back() <= given.extent("values", 0), "the values are too few");
      for (Index start = starts[d]; start < starts.back(); start += samples)
        require_sorted(values + start, orders + start, samples);
    }
  }

  // Equal values must be in the order of their samples, so that none is there twice.
  static void require_sorted(View<const double> values, View<const std::int32_t> order,
                             Index samples) {
    for (Index i = 0; i < samples; ++i)
      require(order[i] >= 0 && order[i] < samples && std::abs(values[order[i]]) < 1e50 &&
                  (i == 0 || std::pair(values[order[i - 1]], order[i - 1]) <
                                 std::pair(values[order[i]], order[i])),
              "the samples are not in order");
  }

  Index variables, neighbours, theiler;
  View<const Index> shapes;
  View<const double> values;
  View<const std::int32_t> orders;  // of each row's samples, by rising value
  View<const double> digamma;       // of each count
  std::vector<Index> starts{0};
};

class Kraskov {
 public:
  explicit Kraskov(const NeighbourSamples& data)
      : data_(data),
        search_(static_cast<int>(data.neighbours)),
        counts_(static_cast<int>(data.neighbours), data.digamma) {}

  // Calls take(sample, TC, S) for each sample in turn, and returns their number.
  template <class Take>
  int measure(Index dataset, View<const int> members, int order, Take&& take) {
    const int samples = static_cast<int>(data_.shapes[2 * dataset + 1]);
    const int count = order + static_cast<int>(data_.shapes[2 * dataset] - data_.variables);
    tc_.assign(samples, 0), dtc_.assign(samples, 0), radii_.resize(samples);
    if (order > 1) {
      load_axes(dataset, members, order, count, samples);
      if (count >= 3 && count <= 5)
        with_constant<3, 5>(count, [&](auto known) { in_space<known>(order, count, samples); });
      else
        in_space<0>(order, count, samples);
    }
    for (int t = 0; t < samples; ++t) take(t, tc_[t], tc_[t] + (order == 2 ? tc_[t] : dtc_[t]));
    return samples;
  }

 private:
  // Axes are kept, since the next n-plet often has some of the same members.
  void load_axes(Index dataset, View<const int> members, int order, int count, int samples) {
    if (static_cast<int>(axes_.size()) < count)
      axes_.resize(count), tables_.resize(count), starts_.assign(count, -1);
    for (int a = 0; a < count; ++a) {
      const Index row = a < order ? members[a] : data_.variables + a - order;
      const Index start = data_.starts[dataset] + row * samples;
      if (std::exchange(starts_[a], start) != start)
        axes_[a] = tables_[a].load(data_.values.part(start, samples),
                                   data_.orders.part(start, samples), samples);
    }
  }

  // The last n-plet's radii are the guesses for this one.
  template <int Count>
  void in_space(int order, int count, int samples) {
    const Space<Count> space{axes_, count, samples, words_for(samples),
                             static_cast<int>(data_.theiler)};
    search_.find(space, radii_);
    counts_.measure(space, order, radii_, tc_, dtc_);
  }

  const NeighbourSamples& data_;
  RadiusSearch search_;
  Counts counts_;
  std::vector<Axis> axes_;
  std::vector<AxisTables> tables_;
  std::vector<Index> starts_;  // of the values that each axis has
  std::vector<double> radii_, tc_, dtc_;
};

class NeighbourEvaluator : public ScalarEvaluator {
 public:
  explicit NeighbourEvaluator(const NeighbourSamples& data) : kraskov_(data) {}

 private:
  std::pair<double, double> tc_and_s(Index dataset, View<const int> members, int order) override {
    double tc = 0, s = 0;
    const int samples = kraskov_.measure(dataset, members, order,
                                         [&](int, double a, double b) { tc += a, s += b; });
    return {tc / samples, s / samples};
  }

  Kraskov kraskov_;
};

class NeighbourLocal : public LocalEvaluator {
 public:
  explicit NeighbourLocal(const NeighbourSamples& data) : kraskov_(data) {}

  void evaluate(Index dataset, View<const int> members, int order, const Output& out,
                Index first) override {
    kraskov_.measure(dataset, members, order, [&](int sample, double tc, double s) {
      store(out, first + sample, 0, tc, s);
    });
  }

 private:
  Kraskov kraskov_;
};

class NeighbourEstimator : public Estimator {
 public:
  explicit NeighbourEstimator(const Arguments& given) : Estimator(given), data_(given, sizes) {}

  std::unique_ptr<Evaluator> evaluator() const override {
    return std::make_unique<NeighbourEvaluator>(data_);
  }

  std::unique_ptr<LocalEvaluator> local(Index samples) const override {
    for (Index d = 0; d < sizes.datasets; ++d)
      require(data_.shapes[2 * d + 1] == samples, "the datasets differ in length");
    return std::make_unique<NeighbourLocal>(data_);
  }

 private:
  NeighbourSamples data_;
};

}  // namespace thoi::THOI_ISA
