// What the two walks share. An n-plet is a head, which differs from lane to lane, followed by
// some of the tail: the last variables, which are the same in every lane.
#pragma once

#include "algebra/factor.hpp"
#include "traversal/traversal.hpp"

namespace thoi::THOI_ISA {

// What a walk works with: the matrices, the variables that each lane has selected from them, and
// memory for their factorisation.
struct WalkContext {
  WalkContext(Context& context, const Matrices& problem)
      : matrices(problem),
        shard(context.shard),
        binomials(context.binomials),
        block(context.block) {}

  const Matrices& matrices;
  const Shard& shard;
  const Binomials& binomials;
  Block& block;
  Workspace workspace;
  std::vector<int> variables;  // as in Selection

  int free() const { return matrices.variables - shard.fixed; }
  Selection selection(Index dataset) const {
    return {matrices.matrix(dataset), matrices.stride, variables, matrices.imaginary(dataset)};
  }

  // Makes the selection's first columns the heads of the block's runs.
  void publish_heads(int columns, int tail) {
    block.members.assign(variables.begin(), variables.begin() + columns * kLanes);
    for (Run& run : block.runs) run.membership = {0, 0, columns, tail};
  }
};

// One head per lane, consecutive in colex order, so that their last variables are nearly the same.
class Heads {
 public:
  // Takes heads `first`, `first` + 1, ... of the stage, drawn from the first `pool` free variables.
  // Lanes from `end` on repeat the head before it.
  void load(const WalkContext& context, const Stage& stage, Index first, Index end, int pool) {
    size_ = static_cast<int>(stage.head);
    used_ = static_cast<int>(std::min<Index>(kLanes, end - first));
    first = std::min(first, end - 1);
    members_.resize(Index(size_) * kLanes);
    context.binomials.unrank_colex(first, pool, size_, lane(0).pointer(size_));
    for (int l = 1; l < kLanes; ++l) {
      std::copy_n(lane(l - 1).pointer(size_), size_, lane(l).pointer(size_));
      if (l < used_) advance_colex(lane(l).pointer(size_), size_);
    }
  }

  bool used(int l) const { return l < used_; }

  // The first free variable after the head.
  int after(int l) { return size_ ? lane(l)[size_ - 1] + 1 : 0; }

  // Selects the fixed variables and each head, followed by the last `tail` variables.
  void select(WalkContext& context, int tail) {
    const int fixed = context.shard.fixed, pivots = fixed + size_;
    context.variables.resize(static_cast<std::size_t>(pivots + tail) * kLanes);
    const View<int> columns = context.variables;
    const auto in_every_lane = [&](int column, int variable) {
      std::fill_n((columns + column * kLanes).pointer(kLanes), kLanes, variable);
    };
    for (int c = 0; c < fixed; ++c) in_every_lane(c, c);
    for (int l = 0; l < kLanes; ++l)
      for (int i = 0, size = size_; i < size; ++i)
        columns[(fixed + i) * kLanes + l] = fixed + lane(l)[i];
    for (int i = 0; i < tail; ++i) in_every_lane(pivots + i, context.matrices.variables - tail + i);
  }

  // The rank of the head joined with the first `taken`-subset of the tail.
  Index first_rank(const WalkContext& context, int l, int tail, int taken) {
    const int free = context.free(), size = size_ + taken;
    Index rank = context.binomials(free, size) - context.binomials(tail, taken);
    for (int i = 0; i < size_; ++i) rank -= context.binomials(free - 1 - lane(l)[i], size - i);
    return rank;
  }

 private:
  View<int> lane(int l) { return members_.view().part(Index(l) * size_, size_); }

  Scratch<int> members_;
  int size_ = 0, used_ = 0;
};

}  // namespace thoi::THOI_ISA
