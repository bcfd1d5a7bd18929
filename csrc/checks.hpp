// What the kernels assume of their arguments. No call from Python may crash the process.
#pragma once

#include <limits>
#include <stdexcept>

#include "api.hpp"
#include "combinations.hpp"

namespace thoi {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline void check_orders(const NpletList& list) {
  require(list.width >= 1, "an n-plet needs a variable");
  for (Index row = 0; list.orders && row < list.count; ++row)
    require(list.orders[row] >= 1 && list.orders[row] <= list.width, "an order is out of range");
}

inline void check_indices(const NpletList& list, int variables) {
  for (Index row = 0; row < list.count; ++row)
    for (int c = 0; c < list.order(row); ++c) {
      const Index variable = list.members(row)[c];
      require(variable >= 0 && variable < variables, "an index is out of range");
    }
}

inline void check_ranks(int variables, int order, Index first, Index count) {
  require(order >= 0 && order <= variables, "the order is out of range");
  const Index total = Binomials(order, variables - order)(variables, order);
  require(total < std::numeric_limits<Index>::max(), "ranks do not fit in 63 bits");
  require(first >= 0 && count >= 0 && count <= total - first, "ranks are out of range");
}

inline void check_shard(const Shard& shard, const Problem& problem) {
  const int variables = problem.variables;
  require(shard.fixed >= 0 && shard.fixed <= shard.min_order && shard.min_order >= 1 &&
              shard.min_order <= shard.max_order && shard.max_order <= variables,
          "the orders are out of range");
  const int free = variables - shard.fixed;
  const int lowest = shard.min_order - shard.fixed, highest = shard.max_order - shard.fixed;
  const Binomials binomials(highest, free - lowest);
  constexpr Index kLargest = std::numeric_limits<Index>::max();
  const auto groups = [](Index count, Index size) { return count / size + (count % size != 0); };
  Index units = 0;
  for (const Stage* stage = shard.stages; stage < shard.stages + shard.stage_count; ++stage) {
    const auto [kind, head, width, low, high, first, count, stage_units] = *stage;
    require(low >= lowest && low <= high && high <= highest && width >= 1 && width <= 1 << 16 &&
                head >= 0 && head <= high && first >= 0 && count >= 0,
            "a stage is out of range");
    for (int size = static_cast<int>(low); kind != kSampled && size <= high; ++size)
      require(binomials(free, size) < kLargest, "ranks do not fit in 63 bits");
    const int size = static_cast<int>(head);
    Index expected = groups(count, kUnitLanes);
    require(!problem.labels || kind == kDirect || kind == kSampled, "labels cannot be walked");
    if (kind == kDirect || kind == kSampled || (kind == kComplement && problem.inverses)) {
      require(count <= binomials(free, static_cast<int>(low)) - (kind == kSampled ? 0 : first),
              "ranks are out of range");
      expected = groups(count, kUnitLanes * width);
    } else if (kind == kPairs) {
      require(low == head + 2 && count == binomials(free - 2, size), "a pair stage is malformed");
      require(!__builtin_mul_overflow(expected, groups(free, width), &expected), "too many units");
    } else {
      require(kind == kTree && width >= kMinTail && width <= kMaxTail && head + width >= low &&
                  head + width <= free && count == binomials(free - static_cast<int>(width), size),
              "a tree stage is malformed");
    }
    require(stage_units == expected && expected < kLargest - units, "a stage has wrong units");
    units += expected;
  }
  require(shard.start >= 0 && shard.start <= shard.stop && shard.stop <= units,
          "the shard is out of range");
}

inline void check_labels(const Labels& labels, const Problem& problem, Index bytes, Index planes,
                         Index terms) {
  View<const Index> first = labels.firsts;
  for (Index d = 0; d < problem.datasets; ++d, ++first) {
    const Index samples = labels.lengths[d];
    require(samples >= 1 && samples < std::min<Index>(terms, 1 << 28), "a length is out of range");
    for (int v = 0; v <= problem.variables; ++v, ++first) {
      require(0 <= first[0] && first[0] <= first[1] && first[1] <= planes, "a plane is missing");
      for (Index p = first[0]; p < first[1]; ++p) {
        const Index start = labels.table[2 * p], radix = labels.table[2 * p + 1];
        require(start >= 0 && start % 64 == 0 && start <= bytes - samples && radix <= 16,
                "a plane is out of range");
        const std::uint8_t* digits = (labels.planes + start).pointer(samples);
        require(*std::max_element(digits, digits + samples) < radix, "a digit is out of range");
      }
    }
  }
}

inline void check_metric(const Metric& metric, Index datasets) {
  require(metric.measure >= 0 && metric.measure < 4, "the measure is out of range");
  if (!metric.groups) return;
  bool present[2] = {};
  for (Index d = 0; d < datasets; ++d) {
    require(metric.groups[d] >= -1 && metric.groups[d] <= 1, "a group is out of range");
    if (metric.groups[d] >= 0) present[metric.groups[d]] = true;
  }
  require(present[0] && present[1] && !metric.per_dataset, "an effect size needs two groups");
}

}  // namespace thoi
