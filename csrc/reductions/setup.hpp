// What a reduction is made from: its arrays, each checked as it is asked for.
#pragma once

#include "checks.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

// Most results have an entry for each dataset and order.
struct Cells {
  Index datasets, orders;
  int min_order;

  Index size() const { return datasets * orders; }
  Index at(Index dataset, int order) const { return dataset * orders + order - min_order; }
};

struct Setup {
  const Problem& problem;
  const Shard& shard;
  const Request& request;

  Cells cells() const {
    return {problem.datasets, shard.max_order - shard.min_order + 1, shard.min_order};
  }

  bool has(const char* name) const { return request.buffers.count(name); }

  Index extent(const char* name, std::size_t axis) const {
    require(axis < buffer(name).shape.size(), "an array has too few axes");
    return buffer(name).shape[axis];
  }

  template <class T>
  View<const T> setting(const char* name, const std::vector<Index>& shape) const {
    return checked<T>(name, shape);
  }

  template <class T>
  View<T> result(const char* name, const std::vector<Index>& shape) const {
    require(buffer(name).writable, "a result is read-only");
    return checked<T>(name, shape);
  }

  // A setting that may be absent.
  View<const double> hint(const char* name, const std::vector<Index>& shape) const {
    return has(name) ? setting<double>(name, shape) : View<const double>{};
  }

  // From "metric", which is (measure, per_dataset), and "groups" if there are any.
  Metric metric() const {
    const View<const Index> given = setting<Index>("metric", {2});
    const View<const Index> groups =
        has("groups") ? setting<Index>("groups", {problem.datasets}) : View<const Index>{};
    const Metric metric{static_cast<int>(given[0]), groups, given[1] != 0};
    check_metric(metric, problem.datasets);
    return metric;
  }

 private:
  template <class T>
  View<T> checked(const char* name, const std::vector<Index>& shape) const {
    require(buffer(name).integers == std::is_integral_v<T> && buffer(name).shape == shape,
            "an array has the wrong form");
    Index size = 1;
    for (const Index extent : shape) size *= extent;
    return {static_cast<T*>(buffer(name).data), size};
  }

  const Buffer& buffer(const char* name) const {
    require(has(name), "a reduction lacks one of its arrays");
    return request.buffers.at(name);
  }
};

}  // namespace thoi::THOI_ISA
