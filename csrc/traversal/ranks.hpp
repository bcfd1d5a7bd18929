// The direct traversal: each lane steps through consecutive ranks and factorises every n-plet.
#pragma once

#include "algebra/direct.hpp"
#include "traversal/context.hpp"

namespace thoi::THOI_ISA {

// Lays out the block of lanes [lane, lane + kLanes) of a unit. Returns false if it is empty.
inline bool add_ranks(Context& context, const Stage& stage, Index unit, int lane) {
  const Index skipped = (unit * kUnitLanes + lane) * stage.width;
  if (skipped >= stage.count) return false;
  const Index count = std::min(kLanes * stage.width, stage.count - skipped);
  const Index length = (count + kLanes - 1) / kLanes;
  Run& run = context.block.add_run(context.shard.fixed + static_cast<int>(stage.lowest), length);
  for (int l = 0; l < kLanes; ++l) {
    run.base[l] = stage.first + skipped + std::min(l * length, count - 1);
    run.end[l] = std::clamp<Index>(count - l * length, 0, length);
  }
  return true;
}

class RankTraversal {
 public:
  explicit RankTraversal(Context& context) : context_(context) {}

  bool start(const Stage& stage, Index unit, int lane) {
    if (!add_ranks(context_, stage, unit, lane)) return false;
    const Run& run = context_.block.runs[0];
    size_ = static_cast<int>(stage.lowest);
    first_.resize(static_cast<std::size_t>(size_) * kLanes + 1);
    for (int l = 0; l < kLanes; ++l)
      context_.binomials.unrank(run.base[l], context_.free(), size_, &first_[l * size_]);
    context_.select_padded(run.order);
    return true;
  }

  void fill(Index dataset) {
    Block& block = context_.block;
    const int order = block.runs[0].order;
    const Assembly assemble(context_.problem, dataset, order);
    current_ = first_;
    for (Index i = 0; i < block.size; ++i) {
      for (int l = 0; l < kLanes; ++l) {
        context_.select_lane(l, &current_[l * size_], size_);
        advance(&current_[l * size_], context_.free(), size_);
      }
      block.slots(block.runs[0])[i] = direct_measures(tiled_, context_.selection(dataset), order,
                                                      assemble, context_.problem.threshold);
    }
    block.filled(block.runs[0], false);
  }

 private:
  Context& context_;
  TiledFactor tiled_;
  std::vector<int> first_, current_;
  int size_ = 0;
};

}  // namespace thoi::THOI_ISA
