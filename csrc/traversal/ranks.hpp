// The direct traversal: each lane steps through consecutive ranks, or draws, and every n-plet is
// evaluated by itself.
#pragma once

#include "draws.hpp"
#include "traversal/traversal.hpp"

namespace thoi::THOI_ISA {

// Lays out the block of lanes [lane, lane + kLanes) of a unit. Returns false if it is empty.
inline bool add_ranks(Context& context, const Stage& stage, Index unit, int lane) {
  const Index skipped = (unit * kUnitLanes + lane) * stage.width;
  if (skipped >= stage.count) return false;
  const Index count = std::min(kLanes * stage.width, stage.count - skipped);
  const Index length = (count + kLanes - 1) / kLanes;
  const Index first = skipped + (stage.kind == kSampled ? 0 : stage.first);
  Run& run = context.block.add_run(context.shard.fixed + static_cast<int>(stage.lowest), length);
  for (int l = 0; l < kLanes; ++l) {
    run.base[l] = first + std::min(l * length, count - 1);
    run.end[l] = std::clamp<Index>(count - l * length, 0, length);
  }
  return true;
}

class RankTraversal : public Traversal {
 public:
  explicit RankTraversal(Context& context) : context_(context) {}

  bool start(const Stage& stage, Index unit, int lane) override {
    if (!add_ranks(context_, stage, unit, lane)) return false;
    Run& run = context_.block.runs[0];
    context_.list_members(run);
    stage.kind != kSampled ? step(static_cast<int>(stage.lowest), run) : draw(stage, run);
    return true;
  }

  void fill(Index dataset) override { context_.evaluate(context_.block.runs[0], dataset); }

 protected:
  Context& context_;

 private:
  void step(int size, const Run& run) {
    subset_.resize(size + 1);
    for (int l = 0; l < kLanes; ++l) {
      context_.binomials.unrank(run.base[l], context_.free(), size, subset_.data());
      for (Index i = 0; i < run.count; ++i, advance(subset_.data(), context_.free(), size))
        context_.set_members(run, i, l, subset_);
    }
  }

  void draw(const Stage& stage, const Run& run) {
    if (std::exchange(drawn_for_, &stage) != &stage)
      draws_.emplace(context_.free(), static_cast<int>(stage.lowest), stage.first);
    const int fixed = context_.shard.fixed;
    for (Index i = 0; i < run.count; ++i) {
      Index numbers[kLanes];
      for (int l = 0; l < kLanes; ++l) numbers[l] = std::min(run.base[l] + i, stage.count - 1);
      draws_->draw<kLanes>(numbers, fixed, context_.members(run, i) + fixed * kLanes);
    }
  }

  std::vector<int> subset_;
  std::optional<Draws> draws_;
  const Stage* drawn_for_ = nullptr;
};

}  // namespace thoi::THOI_ISA
