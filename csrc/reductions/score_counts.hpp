// How many n-plets have a score in each of many fine bins, and each bin's lowest and highest score.
// thoi_fast/engine/reductions/score_counts.py says how the bins lie. Without a metric of its own,
// it takes the scores of the top lists.
#pragma once

#include "metrics/registry.hpp"
#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class ScoreCountsReduction : public Consumer {
 public:
  ScoreCountsReduction(const Arguments& given, Cells cells)
      : bins_(given.extent("score_counts", 0)),
        scale_(given.input<double>("scale", {4})),
        limits_(given.input<double>("limits", {2})),
        counts_(given.output<Index>("score_counts", {bins_})),
        ranges_(given.output<double>("score_ranges", {bins_, 2})),
        total_beyond_(given.output<Index>("beyond", {1})),
        found_(bins_) {
    require(bins_ > 0, "there are no bins");
    if (!given.metric.empty()) scorer_ = make_scorer(given.metric[0], cells.datasets);
  }

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    if (scorer_) scorer_->add(dataset, block.measures(), block.size);
  }

  void finish(Block& block) override {
    const View<const Vec> scores = scorer_ ? scorer_->finish(block.size) : block.scores;
    require(bool(scores), "the top lists have left no scores");
    for (Index i = 0; i < block.size; ++i) {
      const Lanes score(scores[i]), place(places(scores[i]));
      for (int l = 0; l < kLanes; ++l) {
        if (!(score[l] == score[l])) continue;
        Bin& bin = found_[place[l] > 0 ? Index(std::min(place[l], double(bins_ - 1))) : 0];
        ++bin.count, bin.range.cover({score[l], score[l]});
        beyond_ += score[l] < limits_[0] || score[l] > limits_[1];
      }
    }
  }

  void merge() override {
    total_beyond_[0] += beyond_;
    for (Index i = 0; i < bins_; ++i) {
      counts_[i] += found_[i].count;
      ranges_[2 * i] = std::min(ranges_[2 * i], found_[i].range.low);
      ranges_[2 * i + 1] = std::max(ranges_[2 * i + 1], found_[i].range.high);
    }
  }

 private:
  THOI_INLINE Vec places(Vec score) const {
    const Vec gain(scale_[0]), curvature(scale_[1]), freedom(scale_[2]), step(scale_[3]), one(1.0);
    const Vec square = xsimd::min(score * score, Vec(1e100));
    const Vec t2 = gain * square / xsimd::max(fnma(curvature, square, one), Vec(1e-15));
    const Vec depth =
        (freedom + one) * half_log(one + t2 / freedom) + Vec(2.0) * half_log(one + xsimd::sqrt(t2));
    return Vec(double(bins_) / 2) + select(score < Vec(0.0), -depth, depth) / step;
  }

  struct Bin {
    Index count = 0;
    Range range;
  };

  Index bins_;
  View<const double> scale_, limits_;
  View<Index> counts_;
  View<double> ranges_;
  View<Index> total_beyond_;
  std::unique_ptr<Scorer> scorer_;
  std::vector<Bin> found_;
  Index beyond_ = 0;  // the scores outside the limits
};

}  // namespace thoi::THOI_ISA
