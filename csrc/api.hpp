// What the binding shares with the kernels, which are compiled once for each instruction set.
// docs/architecture.md follows a sweep through them, and has a glossary.
#pragma once

#include <memory>

#include "arguments.hpp"

namespace thoi {

// Heads that make one unit of work. It is the widest vector, and the same for every instruction
// set, so that a shard means the same n-plets on every machine.
constexpr int kUnitLanes = 8;
constexpr int kMinTail = 4;
constexpr int kMaxTail = 13;

struct Sizes {
  Index datasets;
  int variables;
};

// Row i holds orders[i] indices, or `width` of them when `orders` is null.
struct NpletList {
  View<const Index> indices, orders;
  Index count;
  int width;

  int order(Index row) const { return orders ? static_cast<int>(orders[row]) : width; }
  View<const Index> members(Index row) const { return indices.part(row * width, order(row)); }
};

// Where measures go: element (row, dataset, measure), as float64 or float32. Strides count
// elements.
struct Output {
  void* data;
  bool float32;
  Index rows, datasets, row_stride, dataset_stride, measure_stride;
};

enum Kind : Index { kDirect = 0, kPairs = 1, kTree = 2, kComplement = 3, kSampled = 4 };

// A family of n-plets and the way to visit it. All sizes leave out the fixed variables.
//   kDirect  ranks [first, first + count) of size `lowest`, `width` of them per lane
//   kComplement  the same, computed from the variables that each leaves out
//   kSampled as kDirect, but draws [0, count) of draws.hpp with the key `first`, whose numbers
//            stand in for ranks
//   kPairs   `count` heads of size `head`, each with all pairs of later variables, `width` first
//            members of a pair per unit
//   kTree    `count` heads drawn from all but the last `width` variables, each with the subsets of
//            those last ones that bring its size into [lowest, highest]
struct Stage {
  Index kind, head, width, lowest, highest, first, count, units;
};

// Units [start, stop) of the stages laid end to end. The first `fixed` variables are in every
// n-plet.
struct Shard {
  const Stage* stages;
  Index stage_count, start, stop;
  int fixed, min_order, max_order;
  bool guarded;        // false promises that no subset is singular
  bool mixed = false;  // walks may run in float32; the tree walk needs that promise
};

// The jobs that Python can run on one estimator's data.
class Engine {
 public:
  virtual ~Engine() = default;

  virtual Sizes sizes() const = 0;
  // Returns the first row with a repeated or out-of-range index, or -1.
  virtual Index listed(const NpletList&, const Output&, int threads) const = 0;
  // The n-plet of order k and rank r goes to row offsets[k - min_order] + r.
  virtual void table(const Shard&, View<const Index> offsets, const Output&, int threads) const = 0;
  // Returns how many n-plets, times datasets, were reduced in float32.
  virtual Index sweep(const Shard&, const std::vector<Arguments>& reductions,
                      int threads) const = 0;
  // Toggles each variable in each of `chains` masks. Writes (chains, variables) scores if there is
  // a metric, and otherwise (chains, variables, datasets, 4) measures. Additions that lead beyond
  // the highest order may be NaN.
  virtual void toggles(View<const bool> masks, Index chains, Index highest, const Arguments* metric,
                       View<double> out, int threads) const = 0;
  // The output has a row for each n-plet, dataset and sample, in that order.
  virtual void local(const NpletList&, Index samples, const Output&, int threads) const = 0;
};

struct InstructionSet {
  const char* name;
  std::unique_ptr<Engine> (*open)(const Arguments& estimator);
  void (*run)(const Arguments& job);  // one that needs no estimator, by its name
};

}  // namespace thoi
