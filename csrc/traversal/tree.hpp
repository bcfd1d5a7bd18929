// The walk for dense ranges of orders: a factorised head, then depth first through the subsets of
// a short tail. Adding variable v, with f[w] = C[v][w] / C[v][v], is the sweep operator:
//   det    *= C[v][v]              P[j] += B[j][v]^2 / C[v][v]      P[v] = 1 / C[v][v]
//   B[j][w] -= f[w] B[j][v]        B[v][w] = f[w]                   C[w][x] -= f[w] C[v][x]
// Tail variables are numbered from the end, so the ones still to decide are always 0 .. Left - 1.
#pragma once

#include "traversal/leaf.hpp"

namespace thoi::THOI_ISA {

// A node is det, the lower triangle of C, then for each member j the row (P[j], B[j][0], ...).
struct Node {
  static constexpr int kRow = kMaxTail + 2, kMembers = 1 + kMaxTail * (kMaxTail + 1) / 2;
  static constexpr int covariance(int w, int x) { return 1 + w * (w + 1) / 2 + x; }
  static constexpr Index size(Index members) { return kMembers + members * kRow; }
};

// The node of the selected heads, which have h members.
template <class Entry>
void factorise_heads(WalkContext& context, Index dataset, int h, int tail, View<Entry> root) {
  const int columns = h + tail;
  const Selection from = context.selection(dataset);
  const BasicFactor<Entry> factor = context.workspace.factor<Entry>(h + 1, columns);
  factorise(factor, from, h, columns, context.matrices.threshold);
  const View<Entry> members = root + Node::kMembers, scratch = factor.row(h);
  root[0] = Vec(1.0);
  for (int j = 0; j < h; ++j) {
    root[0] = root[0] * factor.pivot(j);
    members[j * Node::kRow] = factor.diagonal[j];
  }
  for (int c = h; c < columns; ++c) {
    const int w = columns - 1 - c;
    factor.find_multipliers(c, h);
    factor.covariances(from, c, columns, h, scratch);
    for (int x = 0; x <= w; ++x) root[Node::covariance(w, x)] = scratch[columns - 1 - x];
    factor.regress(h,
                   [&](int j, const Entry& b) THOI_LAMBDA { members[j * Node::kRow + 1 + w] = b; });
  }
}

// The walk below a root, in float64, float32 or complex vectors.
template <class Entry, bool Guarded>
class TailWalk : Node {
  using V = Real<Entry>;

 public:
  // Adds a run for each number of tail variables.
  void start(const WalkContext& context, const Stage& stage, BasicBlock<V>& block) {
    tail_ = static_cast<int>(stage.width);
    pivots_ = context.shard.fixed + static_cast<int>(stage.head);
    fewest_ = static_cast<int>(std::max<Index>(0, stage.lowest - stage.head));
    most_ = static_cast<int>(std::min<Index>(tail_, stage.highest - stage.head));
    for (int taken = fewest_; taken <= most_; ++taken)
      block.add_run(pivots_ + taken, context.binomials(tail_, taken));
    node_size_ = Node::size(pivots_ + tail_);
    nodes_.resize(node_size_ * (tail_ - kLeaf + 1));
  }

  int length() const { return tail_; }
  int pivots() const { return pivots_; }
  View<Entry> root() { return nodes_.view().part(0, node_size_); }

  // Leaves the slots raw.
  void walk(BasicBlock<V>& block, double threshold) {
    threshold_ = threshold;
    for (const auto& run : block.runs) cursors_[run.order - pivots_] = block.slots(run);
    with_constant<kLeaf, kMaxTail>(tail_, [&](auto tail) { descend<tail>(nodes_.view(), 0); });
  }

 private:
  static constexpr int kLeaf = kMinTail;

  // Visits the subsets below a node that has taken `taken` tail variables. Those with the next
  // variable come first, which is lexicographic order within each size.
  template <int Left>
  void descend(View<Entry> node, int taken) {
    if (taken + Left < fewest_) return;
    if (taken == most_) return leaf<1>(node, taken);
    if constexpr (Left == kLeaf) {
      if (taken >= fewest_ && taken + kLeaf <= most_) return leaf<0xffff>(node, taken);
      unroll<kLeaf + 1>([&](auto size) THOI_LAMBDA {
        if (taken + size >= fewest_ && taken + size <= most_)
          leaf<subsets_of_size(kLeaf, size)>(node, taken);
      });
    } else {
      const int members = pivots_ + taken;
      const Entry* from = node.pointer(Node::size(members));
      Entry* to = (node + node_size_).pointer(Node::size(members + 1));
      if (taken + 1 == most_)
        add<Left - 1, 0>(from, to, members);
      else
        add<Left - 1, Left - 1>(from, to, members);
      descend<Left - 1>(node + node_size_, taken + 1);
      descend<Left - 1>(node, taken);
    }
  }

  // Adds tail variable Next, keeping the state of the last `Kept` variables.
  template <int Next, int Kept>
  THOI_NOINLINE void add(const Entry* __restrict from, Entry* __restrict to, int members) const {
    const V pivot = real_part(from[covariance(Next, Next)]);
    const V inverse = invert_pivot<Guarded>(pivot, threshold_);
    to[0] = real_part(from[0]) * pivot;
    Entry f[Kept + 1];
    unroll<Kept>([&](auto w) THOI_LAMBDA {
      f[w] = from[covariance(Next, w)] * inverse;
      unroll<w + 1>([&](auto x) THOI_LAMBDA {
        to[covariance(w, x)] =
            less_conjugate(f[w], from[covariance(Next, x)], from[covariance(w, x)]);
      });
    });
    from += kMembers, to += kMembers;
    for (int j = 0; j < members; ++j, from += kRow, to += kRow) {
      const Entry b = from[1 + Next];
      to[0] = grow(real_part(from[0]), b, inverse);
      unroll<Kept>([&](auto w) THOI_LAMBDA { to[1 + w] = fnma(f[w], b, from[1 + w]); });
    }
    to[0] = inverse;
    unroll<Kept>([&](auto w) THOI_LAMBDA { to[1 + w] = f[w]; });
  }

  template <unsigned Wanted>
  THOI_NOINLINE void leaf(View<Entry> node, int taken) {
    Leaf<Entry, kLeaf> subtree;
    V dets[1 << kLeaf];
    subtree.template factorise<Wanted, Guarded>([&](int w, int x)
                                                    THOI_LAMBDA { return node[covariance(w, x)]; },
                                                real_part(node[0]), threshold_, dets);
    if constexpr (__builtin_popcount(Wanted) > 8) {  // eight totals fit in registers
      emit<Wanted & 0xff00>(subtree, dets, node, taken);
      emit<Wanted & 0x00ff>(subtree, dets, node, taken);
    } else {
      emit<Wanted>(subtree, dets, node, taken);
    }
  }

  template <unsigned Wanted>
  THOI_INLINE void emit(const Leaf<Entry, kLeaf>& subtree, const V* dets, View<Entry> node,
                        int taken) {
    Diagonal<Guarded, V> totals[1 << kLeaf];
    View<Entry> row = node + kMembers;
    for (int j = pivots_ + taken; j > 0; --j, row += kRow)
      subtree.template push<Wanted>(real_part(row[0]), (row + 1).pointer(kLeaf), totals);
    subtree.template push_subtree<Wanted>(totals);
    const double threshold = threshold_;
    unroll<kLeaf + 1>([&](auto size) THOI_LAMBDA {
      constexpr unsigned kOfSize = Wanted & subsets_of_size(kLeaf, size);
      if constexpr (kOfSize != 0) {
        View<BasicMeasures<V>> slot = cursors_[taken + size];
        unroll<(1 << kLeaf)>([&](auto i) THOI_LAMBDA {
          constexpr int kSubset = (1 << kLeaf) - 1 - i;
          if constexpr (kOfSize >> kSubset & 1)
            *slot++ = totals[kSubset].slot(dets[kSubset], threshold);
        });
        cursors_[taken + size] = slot;
      }
    });
  }

  Scratch<Entry> nodes_;
  std::array<View<BasicMeasures<V>>, kMaxTail + 1> cursors_;
  Index node_size_ = 0;
  double threshold_ = 0;
  int pivots_ = 0, tail_ = 0, fewest_ = 0, most_ = 0;
};

template <bool Guarded, class Entry = Vec>
class TreeWalk : public Traversal {
 public:
  TreeWalk(Context& context, const Matrices& matrices) : context_(context, matrices) {}

  bool start(const Stage& stage, Index unit, int lane) override {
    const Index first = unit * kUnitLanes + lane;
    if (first >= stage.count) return false;
    tail_.start(context_, stage, context_.block);
    heads_.load(context_, stage, first, stage.count, context_.free() - tail_.length());
    heads_.select(context_, tail_.length());
    context_.publish_heads(tail_.pivots(), tail_.length());
    for (Run& run : context_.block.runs)
      for (int l = 0; l < kLanes; ++l) {
        run.base[l] = heads_.first_rank(context_, l, tail_.length(), run.order - tail_.pivots());
        run.end[l] = heads_.used(l) ? run.count : 0;
      }
    return true;
  }

  void fill(Index dataset) override {
    Block& block = context_.block;
    factorise_heads(context_, dataset, tail_.pivots(), tail_.length(), tail_.root());
    tail_.walk(block, context_.matrices.threshold);
    for (Run& run : block.runs)
      block.filled_raw(run, !Guarded, context_.matrices.assembly(dataset, run.order));
  }

 private:
  WalkContext context_;
  Heads heads_;
  TailWalk<Entry, Guarded> tail_;
};

}  // namespace thoi::THOI_ISA
