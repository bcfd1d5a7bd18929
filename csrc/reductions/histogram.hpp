// Counts of O between given edges. As in NumPy, only the last bin includes its right edge.
#pragma once

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class HistogramReduction : public Consumer {
 public:
  HistogramReduction(const Arguments& given, Cells cells)
      : cells_(cells),
        bins_(given.extent("edges", 0) - 1),
        edges_(given.input<double>("edges", {bins_ + 1})),
        spans_all_(given.number<Index>("spans_all")),
        total_(given.output<Index>("histogram", {cells_.datasets, cells_.orders, bins_})),
        copies_(cells_.size() * bins_ <= kMostCopied ? kCopies : 1),
        counts_(cells_.size() * (bins_ + 1) * copies_) {
    require(bins_ > 0 && bins_ < 1 << 28, "the number of bins is out of range");
    scale_ = double(bins_) / (edges_[bins_] - edges_[0]);
    for (Index i = 0; i < bins_; ++i) {
      require(edges_[i] < edges_[i + 1], "edges must rise");
      even_ &= std::abs((edges_[i + 1] - edges_[0]) * scale_ - double(i + 1)) < kDoubt / 2;
    }
  }

  void consume(Block& block, Index dataset) override {
    for (Run& run : block.runs) {
      const View<const Measures> slots = block.measures(run);
      const Index each = (bins_ + 1) * copies_;
      const View<Index> counts =
          View<Index>(counts_).part(cells_.at(dataset, run.order) * each, each);
      for (Index first = 0; first < run.count; first += kAtOnce)
        add(slots + first, std::min(kAtOnce, run.count - first), counts);
    }
  }

  void merge() override {
    for (Index cell = 0; cell < cells_.size(); ++cell)
      for (Index i = 0; i < bins_ * copies_; ++i)
        total_[cell * bins_ + i / copies_] += counts_[cell * (bins_ + 1) * copies_ + i];
  }

 private:
  // Neighbouring lanes count in different copies of a bin, so that none waits for the other.
  static constexpr Index kCopies = 8, kMostCopied = 1 << 16, kAtOnce = 64;
  static constexpr double kDoubt = 1e-6;  // of a bin: so near an edge, arithmetic does not decide

  typedef std::int32_t Places __attribute__((vector_size(sizeof(std::int32_t) * kLanes)));

  // What has no bin is counted in a spare one after the last.
  Index search(double value) const {
    if (spans_all_) value = std::clamp(value, edges_[0], edges_[bins_]);
    if (!(value >= edges_[0] && value <= edges_[bins_])) return bins_;
    const double* lower_edges = edges_.pointer(bins_);
    return std::upper_bound(lower_edges, lower_edges + bins_, value) - lower_edges - 1;
  }

  THOI_NOINLINE void add(View<const Measures> slots, Index count, View<Index> counts) const {
    const Vec low(edges_[0]), scale(scale_), end{double(bins_)}, copies{double(copies_)};
    const Vec copy = from_lanes([&](int l) { return double(l & (copies_ - 1)); });
    const Vec sure(even_ ? 0.5 - kDoubt : -1.0);
    alignas(64) std::int32_t places[kAtOnce * kLanes];
    for (Index i = 0; i < count; ++i) {
      const Vec o = slots[i].o(), position = (o - low) * scale - Vec(0.5);
      Vec bin = (position + Vec(0x1.8p52)) - Vec(0x1.8p52);  // the nearest whole number
      const Mask inside = (bin >= Vec(0.0)) & (bin < end);
      const Mask searched = Mask(!even_) | (Mask(spans_all_) & ~inside);
      const Mask doubtful = (abs(position - bin) > sure) | (searched & (o == o));
      bin = select(inside, bin, end);
      if (xsimd::any(doubtful)) {
        const Lanes values(o);
        bin = from_lanes([&](int l) { return double(search(values[l])); });
      }
      halves::Wide wide;
      fma(bin, copies, copy).store_unaligned(reinterpret_cast<double*>(&wide));
      const Places narrow = __builtin_convertvector(wide, Places);
      std::memcpy(places + i * kLanes, &narrow, sizeof narrow);
    }
#pragma GCC unroll 8
    for (Index i = 0; i < count * kLanes; ++i) ++counts[places[i]];
  }

  Cells cells_;
  Index bins_;
  View<const double> edges_;
  bool spans_all_;  // what rounding takes beyond the edges is counted in the outer bins
  View<Index> total_;
  Index copies_;
  std::vector<Index> counts_;
  double scale_ = 0;
  bool even_ = true;
};

}  // namespace thoi::THOI_ISA
