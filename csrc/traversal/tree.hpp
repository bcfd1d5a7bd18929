// The walk for dense ranges of orders: a factorised head, then depth first through the subsets of
// a short tail. Adding variable v, with f[w] = C[v][w] / C[v][v], is the sweep operator:
//   det    *= C[v][v]              P[j] += B[j][v]^2 / C[v][v]      P[v] = 1 / C[v][v]
//   B[j][w] -= f[w] B[j][v]        B[v][w] = f[w]                   C[w][x] -= f[w] C[v][x]
// Tail variables are numbered from the end, so the ones still to decide are always 0 .. Left - 1.
#pragma once

#include "traversal/leaf.hpp"

namespace thoi::THOI_ISA {

template <bool Guarded>
class TreeWalk {
 public:
  explicit TreeWalk(Context& context) : context_(context) {}

  bool start(const Stage& stage, Index unit, int lane) {
    const Index first = unit * kUnitLanes + lane;
    if (first >= stage.count) return false;
    tail_ = static_cast<int>(stage.width);
    pivots_ = context_.shard.fixed + static_cast<int>(stage.head);
    fewest_ = static_cast<int>(std::max<Index>(0, stage.lowest - stage.head));
    most_ = static_cast<int>(std::min<Index>(tail_, stage.highest - stage.head));
    heads_.load(context_, stage, first, context_.free() - tail_);
    heads_.select(context_, tail_);
    for (int taken = fewest_; taken <= most_; ++taken) {
      Run& run = context_.block.add_run(pivots_ + taken, context_.binomials(tail_, taken));
      for (int l = 0; l < kLanes; ++l) {
        run.base[l] = heads_.first_rank(context_, l, tail_, taken);
        run.end[l] = heads_.used(l) ? run.count : 0;
      }
    }
    node_size_ = kMembers + static_cast<Index>(pivots_ + tail_) * kRow;
    nodes_.resize(std::max<std::size_t>(nodes_.size(), node_size_ * (tail_ - kLeaf + 1)));
    return true;
  }

  void fill(Index dataset) {
    Block& block = context_.block;
    for (const Run& run : block.runs) cursors_[run.order - pivots_] = &block.slots[run.offset];
    factorise_heads(dataset);
    with_constant<kLeaf, kMaxTail>(tail_, [&](auto tail) { descend<tail>(nodes_.data(), 0); });
    take_logarithms<Guarded>(context_, dataset);
  }

 private:
  // A node is det, the lower triangle of C, then for each member j the row (P[j], B[j][0], ...).
  static constexpr int kLeaf = kMinTail, kRow = kMaxTail + 2;
  static constexpr int covariance(int w, int x) { return 1 + w * (w + 1) / 2 + x; }
  static constexpr int kMembers = 1 + kMaxTail * (kMaxTail + 1) / 2;

  void factorise_heads(Index dataset) {
    const int h = pivots_, columns = h + tail_;
    const Selection from = context_.selection(dataset);
    const Factor factor = context_.workspace.factor(h + 1, columns);
    factorise(factor, from, h, columns, context_.problem.threshold);
    Vec *root = nodes_.data(), *members = root + kMembers, *scratch = factor.row(h);
    root[0] = Vec(1.0);
    for (int j = 0; j < h; ++j) {
      root[0] *= factor.row(j)[j];
      members[j * kRow] = factor.diagonal[j];
    }
    for (int c = h; c < columns; ++c) {
      const int w = columns - 1 - c;
      factor.find_multipliers(c, h);
      factor.covariances(from, c, columns, h, scratch);
      for (int x = 0; x <= w; ++x) root[covariance(w, x)] = scratch[columns - 1 - x];
      factor.regress(h, [&](int j, Vec b) THOI_LAMBDA { members[j * kRow + 1 + w] = b; });
    }
  }

  // Visits the subsets below a node that has taken `taken` tail variables. Those with the next
  // variable come first, which is lexicographic order within each size.
  template <int Left>
  void descend(Vec* node, int taken) {
    if (taken + Left < fewest_) return;
    if (taken == most_) return leaf<1>(node, taken);
    if constexpr (Left == kLeaf) {
      if (taken >= fewest_ && taken + kLeaf <= most_) return leaf<0xffff>(node, taken);
      unroll<kLeaf + 1>([&](auto size) THOI_LAMBDA {
        if (taken + size >= fewest_ && taken + size <= most_)
          leaf<subsets_of_size(kLeaf, size)>(node, taken);
      });
    } else {
      if (taken + 1 == most_)
        add<Left - 1, 0>(node, node + node_size_, pivots_ + taken);
      else
        add<Left - 1, Left - 1>(node, node + node_size_, pivots_ + taken);
      descend<Left - 1>(node + node_size_, taken + 1);
      descend<Left - 1>(node, taken);
    }
  }

  // Adds tail variable V, keeping the state of the last `Kept` variables.
  template <int V, int Kept>
  THOI_NOINLINE void add(const Vec* __restrict from, Vec* __restrict to, int members) const {
    const Vec pivot = from[covariance(V, V)];
    const Vec inverse = invert_pivot<Guarded>(pivot, context_.problem.threshold);
    to[0] = from[0] * pivot;
    Vec f[Kept + 1];
    unroll<Kept>([&](auto w) THOI_LAMBDA {
      f[w] = from[covariance(V, w)] * inverse;
      unroll<w + 1>([&](auto x) THOI_LAMBDA {
        to[covariance(w, x)] = fnma(f[w], from[covariance(V, x)], from[covariance(w, x)]);
      });
    });
    from += kMembers, to += kMembers;
    for (int j = 0; j < members; ++j, from += kRow, to += kRow) {
      const Vec b = from[1 + V];
      to[0] = grow(from[0], b, inverse);
      unroll<Kept>([&](auto w) THOI_LAMBDA { to[1 + w] = fnma(f[w], b, from[1 + w]); });
    }
    to[0] = inverse;
    unroll<Kept>([&](auto w) THOI_LAMBDA { to[1 + w] = f[w]; });
  }

  template <unsigned Wanted>
  THOI_NOINLINE void leaf(const Vec* node, int taken) {
    Leaf<kLeaf> subtree;
    Vec dets[1 << kLeaf];
    subtree.template factorise<Wanted, Guarded>([&](int w, int x)
                                                    THOI_LAMBDA { return node[covariance(w, x)]; },
                                                node[0], context_.problem.threshold, dets);
    if constexpr (__builtin_popcount(Wanted) > 8) {  // eight totals fit in registers
      emit<Wanted & 0xff00>(subtree, dets, node, taken);
      emit<Wanted & 0x00ff>(subtree, dets, node, taken);
    } else {
      emit<Wanted>(subtree, dets, node, taken);
    }
  }

  template <unsigned Wanted>
  THOI_INLINE void emit(const Leaf<kLeaf>& subtree, const Vec* dets, const Vec* node, int taken) {
    Diagonal<Guarded> totals[1 << kLeaf];
    const Vec* row = node + kMembers;
    for (int j = pivots_ + taken; j > 0; --j, row += kRow)
      subtree.template push<Wanted>(row[0], row + 1, totals);
    subtree.template push_own<Wanted>(totals);
    const double threshold = context_.problem.threshold;
    unroll<kLeaf + 1>([&](auto size) THOI_LAMBDA {
      constexpr unsigned kOfSize = Wanted & subsets_of_size(kLeaf, size);
      if constexpr (kOfSize != 0) {
        Measures* slot = cursors_[taken + size];
        unroll<(1 << kLeaf)>([&](auto i) THOI_LAMBDA {
          constexpr int kSubset = (1 << kLeaf) - 1 - i;
          if constexpr (kOfSize >> kSubset & 1)
            *slot++ = totals[kSubset].slot(dets[kSubset], threshold);
        });
        cursors_[taken + size] = slot;
      }
    });
  }

  Context& context_;
  Heads heads_;
  std::vector<Vec> nodes_;
  Measures* cursors_[kMaxTail + 1] = {};
  Index node_size_ = 0;
  int pivots_ = 0, tail_ = 0, fewest_ = 0, most_ = 0;
};

}  // namespace thoi::THOI_ISA
