// The toggles of a small set, with each vector of variables solved in registers.
//
// The set itself is factorised with a dataset in each lane. A member's column starts as minus a
// unit vector with no variance, so that its variance given the set comes out as -P[c][c], and one
// formula of toggles.hpp serves both moves.
#pragma once

#include "algebra/direct.hpp"
#include "algebra/toggles.hpp"

namespace thoi::THOI_ISA {

class SmallToggles : public MatrixToggles {
 public:
  using MatrixToggles::MatrixToggles;

  void load(View<const bool> mask, Index highest) override {
    MatrixToggles::load(mask, highest);
    if (!is_small()) return;
    const View<Vec> starts = starts_.resize((order_ + 1) * width_);
    has_members_.assign(width_, false);
    for (const int member : members_) has_members_[member / kLanes] = true;
    wanted_.clear();
    for (int c = 0; c < width_; ++c) {
      slots_[c] = {Vec(kNaN), Vec(kNaN)};
      if (has_members_[c] || order_ < highest) wanted_.push_back(c);
      const View<Vec> start = starts + c * (order_ + 1);
      start[order_] = Vec(position_[c] < Vec(0.0));
      for (int w = 0; w < order_; ++w) start[w] = -Vec(position_[c] == Vec(double(w)));
    }
  }

  View<const Measures> evaluate(Index dataset) override {
    if (!is_small()) return MatrixToggles::evaluate(dataset);
    with_constant<1, kMaxUnrolledOrder>(order_, [&](auto order) {
      if (dataset % kLanes == 0) factorise_set<order>(dataset);
      solve<order>(dataset);
    });
    take_logarithms(dataset);
    return slots_;
  }

 private:
  static constexpr int kMost = kMaxUnrolledOrder;

  struct Source {
    View<const double> matrices[kLanes];
    View<const int> members;
    Index stride;

    template <int W, int Order>
    THOI_INLINE void read(Vec* entries) const {
      for (int x = W + 1; x < Order; ++x)
        entries[x] = from_lanes(
            [&](int l) THOI_LAMBDA { return matrices[l][members[W] * stride + members[x]]; });
    }
  };

  // The set's factorisation, with a dataset in each lane.
  struct Set {
    Vec f[kMost][kMost], inverse[kMost], diagonal[kMost], det, trace;
  };

  bool is_small() const { return order_ >= 1 && order_ <= kMost; }

  template <int Order>
  THOI_NOINLINE void factorise_set(Index first) {
    Source from{{}, members_, matrices_.stride};
    for (int l = 0; l < kLanes; ++l)
      from.matrices[l] = matrices_.matrix(std::min(first + l, matrices_.datasets - 1));
    Vec m[Order][Order];
    unrolled_factor<Order>(from, matrices_.threshold, m, set_.inverse, set_.diagonal);
    set_.det = Vec(1.0), set_.trace = Vec(0.0);
    for (int v = 0; v < Order; ++v) {
      set_.det *= m[v][v], set_.trace += set_.diagonal[v];
      for (int w = v + 1; w < Order; ++w) set_.f[v][w] = m[v][w] * set_.inverse[v];
    }
  }

  // Leaves the slots raw.
  template <int Order>
  THOI_NOINLINE void solve(Index dataset) {
    const auto of_dataset = [lane = dataset % kLanes](const Vec& all) THOI_LAMBDA {
      return Vec(reinterpret_cast<const double*>(&all)[lane]);
    };
    Vec f[Order][Order], inverse[Order], diagonal[Order];
    View<const double> rows[Order];
    for (int v = 0; v < Order; ++v) {
      inverse[v] = of_dataset(set_.inverse[v]), diagonal[v] = of_dataset(set_.diagonal[v]);
      for (int w = v + 1; w < Order; ++w) f[v][w] = of_dataset(set_.f[v][w]);
      rows[v] = matrices_.matrix(dataset).part(members_[v] * matrices_.stride, matrices_.stride);
      if (int(wanted_.size()) == width_)
        matrices_.prefetch_next(dataset, members_[v], 0, matrices_.variables);
      else
        for (const int c : wanted_) matrices_.prefetch_next(dataset, members_[v], c * kLanes, 1);
    }
    const double threshold = matrices_.threshold;
    const Vec one(1.0), det = of_dataset(set_.det);
    const Mask set_is_regular = is_regular(of_dataset(set_.trace), threshold);
    const View<const Vec> all_starts = starts_.view();
    const View<Measures> slots = slots_;
    const auto toggle = [&](int c, auto has_members) THOI_LAMBDA {
      const View<const Vec> starts = all_starts + c * (Order + 1);
      const Vec outside = has_members ? starts[Order] : one;
      const auto at_least_one = [&](Vec entry)
                                    THOI_LAMBDA { return has_members ? max(entry, one) : entry; };
      Vec x[Order], variance = outside;
      unroll<Order>([&](auto w) THOI_LAMBDA {
        x[w] = Vec::load_unaligned((rows[w] + c * kLanes).pointer(kLanes));
        if constexpr (has_members) x[w] = fma(x[w], outside, starts[w]);
        unroll<w>([&](auto v) THOI_LAMBDA { x[w] = fnma(f[v][w], x[v], x[w]); });
      });
      unroll<Order>([&](auto w) THOI_LAMBDA {
        const Vec scaled = x[w] * inverse[w];
        variance = fnma(scaled, x[w], variance), x[w] = scaled;
      });
      const Vec gain = one / variance;
      Diagonal<true> total{at_least_one(gain), at_least_one(gain)};
      unroll<Order>([&](auto back) THOI_LAMBDA {
        constexpr int w = Order - 1 - back;
        unroll<w>([&](auto v) THOI_LAMBDA { x[v] = fnma(f[v][w], x[w], x[v]); });
        total.add(at_least_one(grow(diagonal[w], x[w], gain)));
      });
      const Vec pivot = has_members ? select(outside > Vec(0.0), variance, -variance) : variance;
      slots[c] = total.slot(det * pivot, threshold);
      slots[c].s = select(set_is_regular & (pivot > Vec(threshold)), slots[c].s, Vec(kNaN));
    };
    for (const int c : wanted_)
      has_members_[c] ? toggle(c, std::true_type{}) : toggle(c, std::false_type{});
  }

  THOI_NOINLINE void take_logarithms(Index dataset) {
    const Assembly larger = matrices_.assembly(dataset, std::min(order_ + 1, matrices_.variables));
    const Assembly smaller = matrices_.assembly(dataset, order_ - 1), plain;
    const View<Measures> slots = slots_;
    // Two vectors advance together. An odd one is paired with itself.
    for (std::size_t at = 0, count = wanted_.size(); at < count; at += 2) {
      const int pair[2] = {wanted_[at], wanted_[std::min(at + 1, count - 1)]};
      const Measures raw[2] = {slots[pair[0]], slots[pair[1]]};
      const bool only_adds = order_ > 1 && !has_members_[pair[0]] && !has_members_[pair[1]];
      Measures values[2];
      (only_adds ? larger : plain).from_products<2, false>(raw, values);
      unroll<2>([&](auto i) THOI_LAMBDA {
        if (!only_adds)
          values[i] =
              either(position_[pair[i]] < Vec(0.0), larger, smaller, -values[i].tc, values[i].s);
        slots[pair[i]] = values[i].where(raw[i].s == raw[i].s);
      });
    }
  }

  Set set_;
  std::vector<char> has_members_;  // of each vector
  std::vector<int> wanted_;        // the vectors that hold a wanted move
  Scratch<Vec> starts_;  // of each vector: its unit vectors, and then 1 for a variable outside
};

}  // namespace thoi::THOI_ISA
