// The last levels of the tree walk, unrolled so that a subtree's products stay in registers.
//
// A subset of the Left remaining variables is a bit pattern whose highest bit is the next variable.
// `Wanted` has one bit per subset; whatever no wanted subset needs is never computed.
#pragma once

#include "traversal/heads.hpp"

namespace thoi::THOI_ISA {

// The inverse pivots and multipliers of a subtree.
template <class Entry, int Left>
struct Leaf {
  using V = Real<Entry>;
  static constexpr int kNext = Left - 1, kHalf = 1 << kNext;
  static constexpr unsigned kWithout = (1u << kHalf) - 1;

  V inverse;
  Entry f[Left];
  Leaf<Entry, kNext> with, without;

  // c(w, x), w >= x, are the covariances of the remaining variables given the set so far.
  template <unsigned Wanted, bool Guarded, class Covariance>
  THOI_INLINE void factorise(Covariance c, V det, double threshold, V* dets) {
    if constexpr (Wanted >> kHalf != 0) {
      const V pivot = real_part(c(kNext, kNext));
      inverse = invert_pivot<Guarded>(pivot, threshold);
      Entry next[Left][Left];
      unroll<kNext>([&](auto w) THOI_LAMBDA {
        f[w] = c(kNext, w) * inverse;
        unroll<w + 1>([&](auto x)
                          THOI_LAMBDA { next[w][x] = less_conjugate(f[w], c(kNext, x), c(w, x)); });
      });
      with.template factorise<(Wanted >> kHalf), Guarded>([&](int w, int x)
                                                              THOI_LAMBDA { return next[w][x]; },
                                                          det * pivot, threshold, dets + kHalf);
    }
    if constexpr ((Wanted & kWithout) != 0)
      without.template factorise<Wanted & kWithout, Guarded>(c, det, threshold, dets);
  }

  // Adds one member's diagonal entry to each subset's total, from its entry p and coefficients b.
  template <unsigned Wanted, class Total>
  THOI_INLINE void push(V p, const Entry* b, Total* totals) const {
    if constexpr ((Wanted & kWithout) != 0) without.template push<Wanted & kWithout>(p, b, totals);
    if constexpr (Wanted >> kHalf != 0) {
      Entry next[Left];
      unroll<kNext>([&](auto w) THOI_LAMBDA { next[w] = fnma(f[w], b[kNext], b[w]); });
      with.template push<(Wanted >> kHalf)>(grow(p, b[kNext], inverse), next, totals + kHalf);
    }
  }

  // Adds the entries of the subtree's own variables.
  template <unsigned Wanted, class Total>
  THOI_INLINE void push_subtree(Total* totals) const {
    if constexpr (Wanted >> kHalf != 0) {
      with.template push<(Wanted >> kHalf)>(inverse, f, totals + kHalf);
      with.template push_subtree<(Wanted >> kHalf)>(totals + kHalf);
    }
    if constexpr ((Wanted & kWithout) != 0)
      without.template push_subtree<Wanted & kWithout>(totals);
  }
};

template <class Entry>
struct Leaf<Entry, 0> {
  using V = Real<Entry>;
  template <unsigned, bool, class Covariance>
  THOI_INLINE void factorise(Covariance, V det, double, V* dets) {
    *dets = det;
  }
  template <unsigned, class Total>
  THOI_INLINE void push(V p, const Entry*, Total* totals) const {
    totals->add(p);
  }
  template <unsigned, class Total>
  THOI_INLINE void push_subtree(Total*) const {}
};

// The `Wanted` bits of all subsets of this size.
constexpr unsigned subsets_of_size(int variables, int size) {
  unsigned wanted = 0;
  for (unsigned subset = 0; subset < 1u << variables; ++subset)
    if (__builtin_popcount(subset) == size) wanted |= 1u << subset;
  return wanted;
}

}  // namespace thoi::THOI_ISA
