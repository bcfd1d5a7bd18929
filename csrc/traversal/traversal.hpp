// A traversal is a way through the n-plets of a stage. It lays out a block, and then fills it with
// one dataset's values at a time. Each thread has its own.
#pragma once

#include "traversal/context.hpp"

namespace thoi::THOI_ISA {

// The units that each group of a walk's heads is divided into.
inline Index pieces_of(const Stage& stage, int free) {
  return stage.kind == kPairs ? (free + stage.width - 1) / stage.width : 1;
}

class Traversal {
 public:
  virtual ~Traversal() = default;

  // Lays out lanes [lane, lane + kLanes) of a unit in the context's block. Returns false if they
  // have no n-plet.
  virtual bool start(const Stage& stage, Index unit, int lane) = 0;
  virtual void fill(Index dataset) = 0;
};

// A way through a walk in float32. Each run of its block states its margin.
class Traversal32 {
 public:
  virtual ~Traversal32() = default;

  Block32 block;

  // Lays out one piece of heads [first, end) of the stage, which are at most kLanes32. Returns
  // false if it has no n-plet.
  virtual bool start(const Stage& stage, Index first, Index end, Index piece) = 0;
  // Returns false if float32 cannot serve this dataset.
  virtual bool fill(Index dataset) = 0;
};

}  // namespace thoi::THOI_ISA
