// What the two walks in mixed precision share. A block has two vectors of float64 heads, one in
// each half of its lanes. Their det and P start at 1, so float32 carries only what the tail adds.
#pragma once

#include "traversal/heads.hpp"

namespace thoi::THOI_ISA {

class MixedWalk : public Traversal32 {
 public:
  MixedWalk(Context& context, const Matrices& matrices) : context_(context, matrices) {}

 protected:
  // Takes heads [first, end) of the first `pool` free variables, and empties the block.
  void load_heads(const Stage& stage, Index first, Index end, int pool) {
    pivots_ = context_.shard.fixed + static_cast<int>(stage.head);
    block.clear();
    block.members.resize(pivots_ * kLanes32);
    for (int half = 0; half < 2; ++half) {
      heads_[half].load(context_, stage, first + half * kLanes, end, pool);
      heads_[half].select(context_, 0);
      for (int c = 0; c < pivots_; ++c)
        std::copy_n(&context_.variables[c * kLanes], kLanes,
                    &block.members[(2 * c + half) * kLanes]);
    }
  }

  // Completes a run of raw slots, unless its measures are too large for float32.
  //
  // `of_heads` are half the logarithms of the det and the product that the slots leave out. The
  // walk's own error is in roundoffs, and `growth` bounds the slots' products.
  bool complete(Run32& run, Index dataset, const Measures (&of_heads)[2], double error,
                double growth) {
    const Assembly assemble = context_.matrices.assembly(dataset, run.order);
    Measures32 offsets{Vec32(0.0f), Vec32(0.0f)};
    for (int half = 0; half < 2; ++half) {
      const Measures values = assemble.operator()<false>(of_heads[half].tc, of_heads[half].s);
      set_half(offsets.tc, half, values.tc);
      set_half(offsets.s, half, values.s);
    }
    const double size = xsimd::reduce_max(xsimd::max(abs(offsets.tc), abs(offsets.s)));
    run.margin = run.sign_margin = margin(error, size, growth);
    block.filled_raw(run, true, {offsets.tc, offsets.s, run.order});
    return size < kLargestMeasure && growth < kLargestGrowth;
  }

  // Adds to a walk's error that of the polynomials, and of sums as large as the measures can be.
  static double margin(double error, double size, double growth) {
    return kRoundoff * (error + 16 + 12 * (size + std::log(growth) / 2));
  }

  WalkContext context_;
  Heads heads_[2];
  int pivots_ = 0;

 private:
  static constexpr double kLargestMeasure = 64, kLargestGrowth = 1e30;
};

}  // namespace thoi::THOI_ISA
