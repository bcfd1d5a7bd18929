// What the two walks share. An n-plet is a head, which differs from lane to lane, followed by
// some of the tail: the last variables, which are the same in every lane.
#pragma once

#include "traversal/block.hpp"

namespace thoi::THOI_ISA {

// One head per lane, consecutive in colex order, so that their last variables are nearly the same.
class Heads {
 public:
  // Takes heads `first`, `first` + 1, ... of the stage, drawn from the first `pool` free variables.
  // Lanes past the stage's end repeat its last head.
  void load(const Context& context, const Stage& stage, Index first, int pool) {
    size_ = static_cast<int>(stage.head);
    used_ = static_cast<int>(std::min<Index>(kLanes, stage.count - first));
    members_.resize(static_cast<std::size_t>(size_) * kLanes + 1);
    context.binomials.unrank_colex(first, pool, size_, lane(0));
    for (int l = 1; l < kLanes; ++l) {
      std::copy_n(lane(l - 1), size_, lane(l));
      if (l < used_) advance_colex(lane(l), size_);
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
  int* lane(int l) { return &members_[static_cast<std::size_t>(l) * size_]; }

  std::vector<int> members_;
  int size_ = 0, used_ = 0;
};

// The running product and trace of an inverse's diagonal.
template <bool Guarded>
struct Diagonal {
  Vec product{1.0}, trace{0.0};

  THOI_INLINE void add(Vec entry) {
    product *= entry;
    if constexpr (Guarded) trace += entry;
  }

  // A slot before its logarithms: (det, product), the latter NaN if the n-plet is singular.
  THOI_INLINE Measures slot(Vec det, double threshold) const {
    if constexpr (Guarded) return {det, select(is_regular(trace, threshold), product, Vec(kNaN))};
    return {det, product};
  }
};

// Turns such slots into measures. The planner gives the walks no order whose products could leave
// the floating-point range.
template <bool Guarded>
THOI_NOINLINE void take_logarithms(Context& context, Index dataset) {
  constexpr int kTogether = 2;
  Block& block = context.block;
  Mask regular(true);
  for (const Run& run : block.runs) {
    const Assembly assemble(context.problem, dataset, run.order);
    Measures* slots = &block.slots[run.offset];
    const auto convert = [&](Measures* first, auto width, auto pair) THOI_LAMBDA {
      Vec logs[2 * width], exponents[2 * width];
      unroll<width>([&](auto i) THOI_LAMBDA {
        logs[2 * i] = split(first[i].tc, exponents[2 * i]);
        logs[2 * i + 1] = split(first[i].s, exponents[2 * i + 1]);
      });
      half_logs<2 * width>(logs, exponents);
      unroll<width>([&](auto i) THOI_LAMBDA {
        Measures values = assemble.template operator()<pair>(logs[2 * i], logs[2 * i + 1]);
        if constexpr (Guarded) {
          const Mask number = first[i].s == first[i].s;
          values = values.where(number);
          regular = regular & number;
        }
        first[i] = values;
      });
    };
    Measures* const end = slots + run.count;
    if (run.order > 2)
      for (; end - slots >= kTogether; slots += kTogether)
        convert(slots, std::integral_constant<int, kTogether>{}, std::false_type{});
    for (; slots < end; ++slots) convert(slots, std::integral_constant<int, 1>{}, std::true_type{});
  }
  block.clean = xsimd::all(regular);
}

}  // namespace thoi::THOI_ISA
