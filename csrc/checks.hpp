// What the kernels assume of their arguments. No call from Python may crash the process.
#pragma once

#include <limits>

#include "api.hpp"
#include "combinations.hpp"

namespace thoi {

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

inline void check_shard(const Shard& shard, int variables) {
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
    if (kind == kDirect || kind == kSampled || kind == kComplement) {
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

}  // namespace thoi
