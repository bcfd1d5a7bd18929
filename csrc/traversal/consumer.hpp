// What takes the blocks of a traversal. Each thread has consumers of its own.
#pragma once

#include <memory>

#include "traversal/recheck.hpp"

namespace thoi::THOI_ISA {

// Most results have a cell for each dataset and order.
struct Cells : Sizes {
  Index orders;
  int min_order;

  Index size() const { return datasets * orders; }
  Index at(Index dataset, int order) const { return dataset * orders + order - min_order; }
};

class Consumer {
 public:
  virtual ~Consumer() = default;

  // Called with each dataset's values in turn.
  virtual void consume(Block& block, Index dataset) = 0;
  // Called after a block's last dataset.
  virtual void finish(Block&) {}
  // Whether it relates the datasets of a block to each other. If so it gets them in order from the
  // first, all in one precision, though a float32 pass may be broken off and begun anew in float64.
  // Other consumers get each dataset once, in either precision, and may not rely on `finish`.
  virtual bool spans_datasets() const { return false; }

  // These two take a block in float32. Returning false leaves the results as they were, and asks
  // for float64.
  virtual bool consume(Block32&, Index, Recheck&) { return false; }
  virtual bool finish(Block32&, Recheck&) { return false; }

  // Adds what this thread has found to the results. Called once, under a lock.
  virtual void merge() {}
};

using Consumers = std::vector<std::unique_ptr<Consumer>>;

}  // namespace thoi::THOI_ISA
