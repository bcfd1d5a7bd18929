// For each variable, and perhaps each pair, how many of its n-plets are redundant or synergistic,
// and the sums of their |O|. A variable is filed as the pair of it with itself.
//
// In a walk, the members of a head share all its n-plets, and a slot has the same tail variables in
// every lane. So slots add up as vectors, and lanes are taken apart once a run.
#pragma once

#include <numeric>

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

// Redundant and synergistic n-plets, then the sums of their O and -O.
template <class T>
struct Shares {
  T of[4] = {T(0.0), T(0.0), T(0.0), T(0.0)};

  THOI_INLINE void operator+=(const Shares& other) {
    unroll<4>([&](auto i) THOI_LAMBDA { of[i] += other.of[i]; });
  }
};

class ParticipationReduction : public Consumer {
 public:
  ParticipationReduction(const Arguments& given, Cells cells)
      : cells_(cells),
        variables_(cells.variables),
        pairs_(given.number<Index>("pairs") != 0),
        places_(place(variables_ - 1, variables_ - 1) + 1),
        counts_(given.output<Index>("share_counts", {cells_.datasets, cells_.orders, places_, 2})),
        sums_(given.output<double>("share_sums", {cells_.datasets, cells_.orders, places_, 2})),
        found_(cells_.size()),
        nplet_(variables_ + 1) {}

  void consume(Block& block, Index dataset) override {
    for (Run& run : block.runs) {
      if (run.order <= 2) continue;
      const View<const Measures> slots = block.measures(run);
      const auto o = [&](Index i) THOI_LAMBDA { return slots[i].o(); };
      open(dataset, run.order);
      if (run.membership.tail)
        add_walked(run, block.members, o);
      else
        add_listed(run, View<int>(block.members) + run.membership.first, o);
    }
  }

  // N-plets whose sign is in doubt are left out, and added from float64.
  bool consume(Block32& block, Index dataset, Recheck& recheck) override {
    calls_.clear();
    for (Run32& run : block.runs) {
      const View<const Measures32> slots = block.measures(run);
      const Vec32 margin(float(run.sign_margin));
      const auto is_close = [&](Index i)
                                THOI_LAMBDA { return (abs(slots[i].o()) <= margin).mask(); };
      if (run.order > 2 && !recheck.pick(run, calls_, is_close)) return false;
    }
    for (Run32& run : block.runs)
      for (int half = 0; half < 2 && run.order > 2; ++half) {
        const View<const Measures32> slots = block.measures(run);
        const Vec margin(double{float(run.sign_margin)});
        open(dataset, run.order);
        add_walked(run, View<int>(block.members) + half * kLanes, [&](Index i) THOI_LAMBDA {
          const Vec o = get_half(slots[i].o(), half);
          return select(abs(o) > margin, o, Vec(0.0));
        });
      }
    consume(recheck.evaluate(calls_, dataset), dataset);
    return true;
  }

  void merge() override {
    for (Index cell = 0; cell < cells_.size(); ++cell)
      for (std::size_t i = 0; i < found_[cell].size(); ++i)
        for (int kind = 0; kind < 2; ++kind) {
          counts_[2 * (cell * places_ + i) + kind] += static_cast<Index>(found_[cell][i].of[kind]);
          sums_[2 * (cell * places_ + i) + kind] += found_[cell][i].of[2 + kind];
        }
  }

 private:
  using VecShares = Shares<Vec>;

  Index place(Index a, Index b) const {
    const Index high = std::max(a, b);
    return pairs_ ? high * (high + 1) / 2 + std::min(a, b) : high;
  }

  void open(Index dataset, int order) {
    std::vector<Shares<double>>& cell = found_[cells_.at(dataset, order)];
    cell.resize(places_);
    cell_ = cell;
  }

  // NaN, of a singular n-plet or an unused lane, has no share.
  static THOI_INLINE VecShares shares_of(Vec o) {
    const Vec zero(0.0), one(1.0);
    const Mask above = o > zero, below = o < zero;
    return {{select(above, one, zero), select(below, one, zero), select(above, o, zero),
             select(below, -o, zero)}};
  }

  static THOI_INLINE Shares<double> all_lanes(const VecShares& shares) {
    Shares<double> total;
    unroll<4>([&](auto i) THOI_LAMBDA { total.of[i] = xsimd::reduce_add(shares.of[i]); });
    return total;
  }

  // Calls body(lane, its shares) for the lanes that have any.
  template <class Body>
  static THOI_INLINE void each_lane(const VecShares& shares, Body&& body) {
    const Lanes a(shares.of[0]), b(shares.of[1]), c(shares.of[2]), d(shares.of[3]);
    for (int l = 0; l < kLanes; ++l)
      if (a[l] + b[l] > 0) body(l, Shares<double>{{a[l], b[l], c[l], d[l]}});
  }

  // Adds shares to ascending variables that lie `step` apart, and to their pairs.
  THOI_INLINE void add_to_all(View<const int> members, int count, int step,
                              const Shares<double> share) {
    for (int i = 0; i < count; ++i) {
      const int variable = members[i * step];
      const View<Shares<double>> row = cell_ + (pairs_ ? place(variable, 0) : 0);
      for (int j = pairs_ ? 0 : i; j <= i; ++j) row[members[j * step]] += share;
    }
  }

  template <class Values>
  void add_listed(const Run& run, View<const int> members, Values&& o) {
    const Membership& who = run.membership;
    for (Index i = 0; i < run.count; ++i, members += who.step)
      each_lane(shares_of(o(i)), [&](int l, const Shares<double>& share) THOI_LAMBDA {
        if (!who.inverted) return add_to_all(members + l, run.order, kLanes, share);
        for (int v = 0, c = 0; v < variables_; ++v)
          if (c < who.columns && members[c * kLanes + l] == v)
            ++c;
          else
            nplet_[v - c] = v;
        add_to_all(nplet_, run.order, 1, share);
      });
  }

  template <class V, class Values>
  void add_walked(const BasicRun<V>& run, View<const int> heads, Values&& o) {
    const int tail = run.membership.tail, size = run.order - run.membership.columns;
    const int offset = variables_ - tail;
    const bool tabled = pairs_ && size > 2;  // else no pair of the tail is in two slots
    of_tail_.assign(tail + (tabled ? tail * (tail - 1) / 2 : 0), {});
    VecShares total;
    const View<VecShares> of_tail = of_tail_, of_pairs = of_tail + tail;
    int* const subset = View<int>(nplet_).pointer(size);
    std::iota(subset, subset + size, 0);
    for (Index i = 0; i < run.count; ++i, advance(subset, tail, size)) {
      const VecShares share = shares_of(o(i));
      total += share;
      for (int a = 0; a < size; ++a) of_tail[subset[a]] += share;
      if (tabled)
        for (int a = 1; a < size; ++a)
          for (int b = 0; b < a; ++b)
            of_pairs[subset[a] * (subset[a] - 1) / 2 + subset[b]] += share;
      else if (pairs_ && size == 2)
        cell_[place(offset + subset[0], offset + subset[1])] += all_lanes(share);
    }

    const int head = run.membership.columns;
    each_lane(total, [&](int l, const Shares<double>& share)
                         THOI_LAMBDA { add_to_all(heads + l, head, V::size, share); });
    for (int w = 0; w < tail && size > 0; ++w) {
      cell_[place(offset + w, offset + w)] += all_lanes(of_tail[w]);
      if (!pairs_) continue;
      each_lane(of_tail[w], [&](int l, const Shares<double>& share) THOI_LAMBDA {
        for (int c = 0; c < head; ++c) cell_[place(heads[c * V::size + l], offset + w)] += share;
      });
      for (int x = 0; tabled && x < w; ++x)
        cell_[place(offset + x, offset + w)] += all_lanes(of_pairs[w * (w - 1) / 2 + x]);
    }
  }

  Cells cells_;
  int variables_;
  bool pairs_;
  Index places_;
  View<Index> counts_;
  View<double> sums_;
  std::vector<std::vector<Shares<double>>> found_;  // by cell, and empty until it is met
  View<Shares<double>> cell_;                       // the one in hand
  std::vector<VecShares> of_tail_;
  std::vector<int> nplet_;
  CloseCalls calls_;
};

}  // namespace thoi::THOI_ISA
