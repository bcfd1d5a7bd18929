// What the two walks share. An n-plet is a head, which differs from lane to lane, followed by
// some of the tail: the last variables, which are the same in every lane.
#pragma once

#include "traversal/context.hpp"

namespace thoi::THOI_ISA {

// One head per lane, consecutive in colex order, so that their last variables are nearly the same.
class Heads {
 public:
  // Takes heads `first`, `first` + 1, ... of the stage, drawn from the first `pool` free variables.
  // Lanes from `end` on repeat the head before it.
  void load(const Context& context, const Stage& stage, Index first, Index end, int pool) {
    size_ = static_cast<int>(stage.head);
    used_ = static_cast<int>(std::min<Index>(kLanes, end - first));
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

  // Selects each head followed by the last `tail` variables.
  void select(Context& context, int tail) {
    const int pivots = context.shard.fixed + size_;
    context.select_columns(pivots + tail);
    for (int l = 0; l < kLanes; ++l) context.select_lane(l, lane(l), size_);
    for (int i = 0; i < tail; ++i)
      std::fill_n(&context.variables[(pivots + i) * kLanes], kLanes,
                  context.problem.variables - tail + i);
  }

  // The rank of the head joined with the first `taken`-subset of the tail.
  Index first_rank(const Context& context, int l, int tail, int taken) {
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

// The running product and trace of an inverse's diagonal.
template <bool Guarded, class V = Vec>
struct Diagonal {
  V product{V(1)}, trace{V(0)};

  THOI_INLINE void add(V entry) {
    product *= entry;
    if constexpr (Guarded) trace += entry;
  }

  // A slot before its logarithms: (det, product), the latter NaN if the n-plet is singular.
  THOI_INLINE BasicMeasures<V> slot(V det, double threshold) const {
    if constexpr (Guarded) return {det, select(is_regular(trace, threshold), product, Vec(kNaN))};
    return {det, product};
  }
};

}  // namespace thoi::THOI_ISA
