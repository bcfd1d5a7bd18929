// For each order, the sum over its n-plets of u u', where u has an n-plet's residuals in a linear
// model, scaled to unit length. The pooled score and all its relabellings follow from that matrix.
// Only its lower triangle is filled.
#pragma once

#include "algebra/linear_model.hpp"
#include "metrics/scorer.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class PooledReduction : public Consumer {
 public:
  PooledReduction(const Arguments& given, Cells cells)
      : measure_(given.measure()),
        cells_(cells),
        model_(given, cells.datasets),
        units_(model_.units),
        total_(given.output<double>("pooled", {cells.orders, units_, units_})),
        residuals_(units_),
        tiles_(cells.orders) {}

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    const View<Vec> values = values_.resize(block.size * units_);
    model_.add(dataset, [&](auto update) THOI_LAMBDA {
      each_value(measure_, block.measures(), block.size, [&](Index i, Vec value) THOI_LAMBDA {
        update(values.part(i * units_, units_), value);
      });
    });
  }

  void finish(Block& block) override {
    for (const Run& run : block.runs)
      for (Index slot = run.offset; slot < run.offset + run.count; ++slot)
        take(values_.view().part(slot * units_, units_), tiles_[run.order - cells_.min_order]);
  }

  void merge() override {
    for (Index order = 0; order < cells_.orders; ++order) {
      Tile& tile = tiles_[order];
      if (tile.filled) multiply(tile);
      for (Index i = 0; i < units_ && !tile.sums.empty(); ++i)
        for (Index j = 0; j <= i; ++j)
          total_[(order * units_ + i) * units_ + j] += tile.sums[i * padded() + j];
    }
  }

 private:
  static constexpr int kRows = 4, kColumns = 3;     // of the sums that stay in registers
  static constexpr Index kDepth = 64, kPitch = 66;  // slots of a tile, and the step between units

  // The slots of one order that wait to be multiplied, by unit and slot, and the sums so far.
  struct Tile {
    std::vector<Vec> slots;
    std::vector<double> sums;
    Index filled = 0;
  };

  Index padded() const { return units_ + kRows + kColumns; }

  void take(View<const Vec> values, Tile& tile) {
    const Vec factor = Vec(1.0) / xsimd::sqrt(model_.residuals(values, residuals_));
    const Mask has_residuals = factor == factor;
    if (xsimd::none(has_residuals)) return;
    if (tile.sums.empty())
      tile.slots.assign(padded() * kPitch, Vec(0.0)), tile.sums.assign(padded() * padded(), 0);
    const View<Vec> column = View<Vec>(tile.slots) + tile.filled;
    for (Index u = 0; u < units_; ++u)
      column[u * kPitch] = select(has_residuals, residuals_[u] * factor, Vec(0.0));
    if (++tile.filled == kDepth) multiply(tile);
  }

  THOI_NOINLINE void multiply(Tile& tile) const {
    const View<const Vec> slots = tile.slots;
    const Index depth = std::exchange(tile.filled, 0);
    for (Index i = 0; i < units_; i += kRows)
      for (Index j = 0; j < std::min(i + kRows, units_); j += kColumns) {
        const Vec* left = (slots + i * kPitch).pointer(kRows * kPitch);
        const Vec* right = (slots + j * kPitch).pointer(kColumns * kPitch);
        Vec sums[kRows * kColumns];
        unroll<kRows * kColumns>([&](auto k) THOI_LAMBDA { sums[k] = Vec(0.0); });
        for (const Vec* end = left + depth; left < end; ++left, ++right)
          unroll<kRows * kColumns>([&](auto k) THOI_LAMBDA {
            sums[k] = fma(left[k / kColumns * kPitch], right[k % kColumns * kPitch], sums[k]);
          });
        unroll<kRows * kColumns>([&](auto k) THOI_LAMBDA {
          tile.sums[(i + k / kColumns) * padded() + j + k % kColumns] += xsimd::reduce_add(sums[k]);
        });
      }
  }

  int measure_;
  Cells cells_;
  LinearModel model_;
  Index units_;
  View<double> total_;
  Scratch<Vec> values_;
  std::vector<Vec> residuals_;
  std::vector<Tile> tiles_;
};

}  // namespace thoi::THOI_ISA
