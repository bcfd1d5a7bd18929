// What the binding and the per-instruction-set kernels share: plain views and a table of jobs.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "view.hpp"

namespace thoi {

// Heads that make one unit of work. It is the widest vector, and the same for every instruction
// set, so that a shard means the same n-plets on every machine.
constexpr int kUnitLanes = 8;
constexpr int kMinTail = 4;
constexpr int kMaxTail = 13;

// Discrete data. Each variable is a few planes of digits, a byte per sample. Variable `variables`
// is the joint state of the covariates, and has no plane if there are none.
struct Labels {
  View<const std::uint8_t> planes;
  View<const std::uint64_t> bits;  // the lowest bit of each of those bytes
  View<const Index> table;    // (planes, 2): where each starts, at a multiple of 64, and its radix
  View<const Index> firsts;   // (datasets, variables + 2): each variable's first plane
  View<const Index> lengths;  // of the datasets
  View<const Index> terms;    // what a state with n samples adds to T times the entropy, in `unit`s
  double unit;
  // By the number of free variables, (datasets, ranks) entropies of subsets that have the fixed
  // ones too. They outlast a shard, and are zero until they are known.
  std::map<int, View<double>> entropies;
};

// D correlation matrices. Each has a zero row and at least one zero column beyond its `variables`:
// index `variables` is an independent variable that pads short n-plets.
struct Problem {
  View<const double>
      matrices;             // (datasets, variables + 1, stride), stride a multiple of kUnitLanes
  View<const double> bias;  // (datasets, variables + 1, 2): the TC and S terms of each order
  Index datasets;
  Index stride;
  int variables;
  double threshold;  // of the singularity rule
  // For kComplement stages and mixed shards only: the inverses scaled to a unit diagonal, laid out
  // as `matrices`, and per dataset their former diagonal followed by log(det R) / 2.
  View<const double> inverses{}, scales{};
  const Labels* labels = nullptr;  // if there are any, they take the place of the matrices

  View<const double> matrix(Index dataset) const { return part_of(matrices, dataset, stride); }
  View<const double> inverse(Index dataset) const { return part_of(inverses, dataset, stride); }
  View<const double> scales_of(Index dataset) const { return part_of(scales, dataset, 1); }
  View<const double> bias_of(Index dataset, int order) const {
    return part_of(bias, dataset, 2).part(2 * order, 2);
  }

 private:
  View<const double> part_of(View<const double> all, Index dataset, Index row) const {
    return all.part(dataset * (variables + 1) * row, (variables + 1) * row);
  }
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
  bool single;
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
  bool mixed = false;  // tree stages may run in float32; it needs that promise, and `scales`
};

// A measure (0 to 3: TC, DTC, O, S) averaged over datasets, or its Cohen's d when `groups` gives
// each dataset 0 (a), 1 (b) or -1 (neither).
struct Metric {
  int measure;
  View<const Index> groups;
  bool per_dataset;
};

// A contiguous array of float64 or int64.
struct Buffer {
  void* data;
  bool integers, writable;
  std::vector<Index> shape;
};

// A reduction by name, with its settings and its results by theirs. The caller fills the results
// with the values of an empty shard.
struct Request {
  std::string name;
  std::map<std::string, Buffer> buffers;
};

// Standardised samples, (datasets, variables, stride), zero beyond `count`.
struct Samples {
  View<const double> data;
  Index count, stride;
};

struct Kernels {
  const char* name;
  // Returns the first row with a repeated or out-of-range index, or -1.
  Index (*listed)(const Problem&, const NpletList&, const Output&, int threads);
  // The n-plet of order k and rank r goes to row offsets[k - min_order] + r.
  void (*table)(const Problem&, const Shard&, View<const Index> offsets, const Output&,
                int threads);
  // Returns how many n-plets, times datasets, were reduced in float32.
  Index (*sweep)(const Problem&, const Shard&, const std::vector<Request>&, int threads);
  // Each of `chains` masks with each variable toggled. Writes (chains, variables) scores if there
  // is a metric, else (chains, variables, datasets, 4) measures.
  void (*neighbours)(const Problem&, View<const bool> masks, Index chains, const Metric*,
                     View<double> out, int threads);
  // The output has a row for each n-plet, dataset and sample, in that order.
  void (*local)(const Problem&, const NpletList&, const Samples&, const Output&, int threads);
};

}  // namespace thoi
