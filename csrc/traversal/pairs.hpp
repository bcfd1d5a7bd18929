// The walk for low orders of many variables: a factorised head, then every pair (u, x) after it.
// The covariance of u and x given the head is computed when needed, so memory is linear in N.
#pragma once

#include "traversal/heads.hpp"

namespace thoi::THOI_ISA {

// A piece of a pair stage: the first `rows` values of u among the last `tail` variables.
struct PairRows {
  static constexpr int kMaxUnrolled = 4;

  int rows = 0, tail = 0;

  // `after` is the first free variable that follows any of the heads.
  static PairRows of(const Stage& stage, Index piece, int after, int free) {
    const Index low = piece * stage.width;
    const int begin = std::max(static_cast<int>(low), after);
    return {static_cast<int>(std::min<Index>(low + stage.width, free - 1)) - begin, free - begin};
  }

  Index pairs_before(Index row) const { return row * (2 * tail - row - 1) / 2; }

  // Sets the ranks of one lane of a run that has these rows, from lane l of the heads.
  template <class V>
  void place(BasicRun<V>& run, int lane, const WalkContext& context, Heads& heads, int l) const {
    run.base[lane] = heads.first_rank(context, l, tail, 2);
    run.begin[lane] = pairs_before(std::clamp(heads.after(l) - (context.free() - tail), 0, rows));
    run.end[lane] = heads.used(l) ? run.count : 0;
  }

  // Calls body(h) with the head's size as a constant, or with -1 if it is too large for that.
  template <class Body>
  static THOI_INLINE void with_pivots(int pivots, Body&& body) {
    with_constant<0, kMaxUnrolled + 1>(std::min(pivots, kMaxUnrolled + 1), [&](auto h) {
      body(std::integral_constant<int, (h > kMaxUnrolled ? -1 : h)>{});
    });
  }
};

// Writes what a tail variable has given the head: its variance, h covariances and h coefficients.
template <class Entry>
THOI_INLINE void given_head(const BasicFactor<Entry>& factor, int h, int x, View<Entry> entry) {
  Entry variance(Vec(1.0));
  for (int v = 0; v < h; ++v) {
    const Entry covariance = entry[1 + v] = factor.row(v)[h + x];
    const Entry f = entry[1 + h + v] = covariance * factor.inverse[v];
    variance = less_conjugate(f, covariance, variance);
    for (int j = 0; j < v; ++j) entry[1 + h + j] = fnma(f, factor.row(v)[j], entry[1 + h + j]);
  }
  entry[0] = variance;
}

// Asks the cache for the tails of these members' rows in the next dataset.
THOI_INLINE void prefetch_heads(const Matrices& matrices, Index dataset, View<const int> members,
                                int count, int tail) {
  for (int i = 0; i < count; ++i)
    if (i == 0 || members[i] != members[i - 1])
      matrices.prefetch_next(dataset, members[i], matrices.variables - tail, tail);
}

// The head and u, which the n-plets of a row share.
template <class Entry, bool Guarded>
struct PairRow {
  using V = Real<Entry>;

  View<Entry> multipliers, coefficients, diagonal;  // for each member of the head
  V inverse, det;
  double threshold;

  // Returns the raw slot of x, from its correlation with u and what it has given the head.
  THOI_INLINE BasicMeasures<V> with(int h, Entry covariance, View<Entry> second) const {
    for (int v = 0; v < h; ++v)
      covariance = less_conjugate(multipliers[v], second[1 + v], covariance);
    const Entry f = covariance * inverse;
    const V pivot = real_part(less_conjugate(f, covariance, second[0]));
    const V last = invert_pivot<Guarded>(pivot, threshold);
    Diagonal<Guarded, V> total;
    for (int j = 0; j < h; ++j)
      total.add(grow(real_part(diagonal[j]), fnma(f, coefficients[j], second[1 + h + j]), last));
    total.add(grow(inverse, f, last));
    total.add(last);
    return total.slot(det * pivot, threshold);
  }
};

template <bool Guarded, class Entry = Vec>
class PairWalk : public Traversal {
 public:
  PairWalk(Context& context, const Matrices& matrices) : context_(context, matrices) {}

  // A unit is a group of heads and a range of `width` values of u.
  bool start(const Stage& stage, Index unit, int lane) override {
    const int free = context_.free();
    const Index pieces = pieces_of(stage, free), first = unit / pieces * kUnitLanes + lane;
    if (first >= stage.count) return false;
    heads_.load(context_, stage, first, stage.count, free - 2);
    piece_ = PairRows::of(stage, unit % pieces, heads_.after(0), free);
    if (piece_.rows <= 0) return false;
    pivots_ = context_.shard.fixed + static_cast<int>(stage.head);
    heads_.select(context_, piece_.tail);
    Run& run = context_.block.add_run(pivots_ + 2, piece_.pairs_before(piece_.rows));
    context_.publish_heads(pivots_, piece_.tail);
    for (int l = 0; l < kLanes; ++l) piece_.place(run, l, context_, heads_, l);
    return true;
  }

  void fill(Index dataset) override {
    PairRows::with_pivots(pivots_, [&](auto pivots) { visit<pivots>(dataset); });
    Block& block = context_.block;
    block.filled_raw(block.runs[0], !Guarded, context_.matrices.assembly(dataset, pivots_ + 2));
  }

 private:
  template <int Pivots>
  THOI_NOINLINE void visit(Index dataset) {
    const int h = Pivots < 0 ? pivots_ : Pivots, tail = piece_.tail;
    const Matrices& matrices = context_.matrices;
    const double threshold = matrices.threshold;
    const BasicFactor<Entry> factor = context_.workspace.factor<Entry>(h, h + tail);
    factorise(factor, context_.selection(dataset), h, h + tail, threshold);
    prefetch_heads(matrices, dataset, View<const int>(context_.variables), h * kLanes, tail);
    Vec head_det(1.0);
    for (int j = 0; j < h; ++j) head_det *= factor.pivot(j);
    const Index width = 2 * h + 1;
    const View<Entry> state = state_.resize(tail * width + 3 * h);
    for (int x = 0; x < tail; ++x) given_head(factor, h, x, state.part(x * width, width));

    Entry registers[3 * PairRows::kMaxUnrolled];
    const View<Entry> kept = Pivots < 0 ? state + tail * width : registers;
    View<Measures> slot = context_.block.slots(context_.block.runs[0]);
    const Index offset = matrices.variables - tail;
    for (int u = 0; u < piece_.rows; ++u) {
      const View<Entry> first = state.part(u * width, width);
      const Vec inverse = invert_pivot<Guarded>(real_part(first[0]), threshold);
      const PairRow<Entry, Guarded> row{
          kept, kept + h, kept + 2 * h, inverse, head_det * real_part(first[0]), threshold};
      for (int j = 0; j < h; ++j) {
        row.multipliers[j] = first[1 + j] * factor.inverse[j];
        row.coefficients[j] = first[1 + h + j];
        row.diagonal[j] = grow(factor.diagonal[j], first[1 + h + j], inverse);
      }
      const Index place = (offset + u) * matrices.stride + offset;
      const View<const double> correlations = matrices.matrix(dataset).part(place, tail);
      const View<const double> imaginary = matrices.imaginary(dataset);
      matrices.prefetch_next(dataset, offset + u, offset + u, tail - u);
      for (int x = u + 1; x < tail; ++x) {
        Entry correlation{Vec(correlations[x])};
        if constexpr (kIsComplex<Entry>) correlation.im = Vec(imaginary[place + x]);
        *slot++ = row.with(h, correlation, state.part(x * width, width));
      }
    }
  }

  WalkContext context_;
  Heads heads_;
  Scratch<Entry> state_;
  PairRows piece_;
  int pivots_ = 0;
};

}  // namespace thoi::THOI_ISA
