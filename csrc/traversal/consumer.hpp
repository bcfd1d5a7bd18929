// What takes the blocks of a traversal. Each thread has consumers of its own.
#pragma once

#include <memory>

#include "traversal/block.hpp"

namespace thoi::THOI_ISA {

class Consumer {
 public:
  virtual ~Consumer() = default;

  // Called with each dataset's values in turn.
  virtual void consume(Block& block, Index dataset) = 0;
  // Called after a block's last dataset.
  virtual void finish(Block&) {}
  // Adds what this thread has found to the results. Called once, under a lock.
  virtual void merge() {}
};

using Consumers = std::vector<std::unique_ptr<Consumer>>;

}  // namespace thoi::THOI_ISA
