// Orders near N, from the few variables C that an n-plet S leaves out. With Q the inverse of R:
//   det R[S] = det R * det Q[C]          P[j] = Q[j][j] - Q[j][C] Q[C]^-1 Q[C][j]
// That is a factorisation of C in Q, at a cost linear in N. The subtraction loses digits in
// proportion to the condition of R, so the planner allows it only where that is modest.
#pragma once

#include <optional>

#include "algebra/factor.hpp"
#include "traversal/ranks.hpp"

namespace thoi::THOI_ISA {

class ComplementTraversal : public Traversal {
 public:
  ComplementTraversal(Context& context, const Matrices& matrices)
      : context_(context), matrices_(matrices) {}

  bool start(const Stage& stage, Index unit, int lane) override {
    if (!add_ranks(context_, stage, unit, lane)) return false;
    const int size = static_cast<int>(stage.lowest), N = context_.variables;
    if (!binomials_ || missing_ != context_.free() - size) {
      missing_ = context_.free() - size;
      binomials_.emplace(missing_, size);
      subset_.resize(missing_ + 1);
      variables_.resize(static_cast<std::size_t>(missing_ + N) * kLanes);
      for (int x = 0; x < N; ++x) std::fill_n(&variables_[(missing_ + x) * kLanes], kLanes, x);
    }
    Run& run = context_.block.runs[0];
    const int c = missing_, free = context_.free();
    run.membership = {0, Index(c) * kLanes, c, 0, true};
    context_.block.members.resize(run.count * c * kLanes);
    for (Index i = 0; i < run.count; ++i)
      for (int l = 0; l < kLanes; ++l) {  // complements come in the reverse order
        const Index rank = std::max<Index>(0, (*binomials_)(free, c) - 1 - run.base[l] - i);
        binomials_->unrank(rank, free, c, subset_.data());
        for (int v = 0; v < c; ++v)
          context_.members(run, i)[v * kLanes + l] = context_.shard.fixed + subset_[v];
      }
    return true;
  }

  void fill(Index dataset) override {
    Run& run = context_.block.runs[0];
    const int N = matrices_.variables, c = missing_;
    const View<const double> scales = matrices_.scales_of(dataset);
    const Selection from{matrices_.inverse(dataset), matrices_.stride, variables_};
    const Factor factor = workspace_.factor(c, c + N);
    const Assembly assemble = matrices_.assembly(dataset, run.order);
    for (Index i = 0; i < run.count; ++i) {
      std::copy_n(context_.members(run, i).pointer(c * kLanes), c * kLanes, variables_.begin());
      factorise(factor, from, c, c + N, matrices_.threshold);
      Product det, product;
      for (int v = 0; v < c; ++v)
        det.times(factor.row(v)[v] *
                  from_lanes([&](int l) { return scales[variables_[v * kLanes + l]]; }));
      for (int x = 0; x < N; ++x) {
        Vec entry(1.0);
        for (int v = 0; v < c; ++v) entry = grow(entry, factor.row(v)[c + x], -factor.inverse[v]);
        // No diagonal entry is below 1. That of a missing variable comes out near 0, and so as 1.
        product.times(xsimd::max(entry * Vec(scales[x]), Vec(1.0)));
      }
      context_.block.slots(run)[i] = assemble(det.half_log() + Vec(scales[N]), product.half_log());
    }
    context_.block.filled(run, true);
  }

 private:
  Context& context_;
  const Matrices& matrices_;
  Workspace workspace_;
  std::optional<Binomials> binomials_;
  std::vector<int> subset_, variables_;
  int missing_ = 0;
};

}  // namespace thoi::THOI_ISA
