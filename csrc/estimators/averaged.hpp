// Datasets whose measures are the mean over several parts, such as the frequencies of a band. The
// parts are the datasets of another estimator, whose traversals it keeps.
#pragma once

#include "estimators/estimator.hpp"

namespace thoi::THOI_ISA {

// Writes the mean of the slots that of_part(part) returns for the parts of a dataset.
template <class OfPart>
THOI_INLINE void average(View<const Index> firsts, Index dataset, View<Measures> sums, Index count,
                         OfPart&& of_part) {
  const Index first = firsts[dataset], end = firsts[dataset + 1];
  std::fill_n(sums.pointer(count), count, Measures{Vec(0.0), Vec(0.0)});
  const Vec weight(1 / double(end - first));
  for (Index part = first; part < end; ++part) {
    const View<const Measures> slots = of_part(part);
    for (Index i = 0; i < count; ++i)
      sums[i] = {fma(weight, slots[i].tc, sums[i].tc), fma(weight, slots[i].s, sums[i].s)};
  }
}

class AveragedEvaluator : public Evaluator {
 public:
  AveragedEvaluator(std::unique_ptr<Evaluator> parts, View<const Index> firsts)
      : parts_(std::move(parts)), firsts_(firsts) {}

  Measures evaluate(Index dataset, const LaneNplets& nplets) override {
    Measures mean, of_part;
    average(firsts_, dataset, {&mean, 1}, 1, [&](Index part) {
      of_part = parts_->evaluate(part, nplets);
      return View<const Measures>(&of_part, 1);
    });
    return mean;
  }

 private:
  std::unique_ptr<Evaluator> parts_;
  View<const Index> firsts_;
};

class AveragedTraversal : public Traversal {
 public:
  AveragedTraversal(std::unique_ptr<Traversal> parts, View<const Index> firsts, Block& block)
      : parts_(std::move(parts)), firsts_(firsts), block_(block) {}

  bool start(const Stage& stage, Index unit, int lane) override {
    return parts_->start(stage, unit, lane);
  }

  void fill(Index dataset) override {
    const View<Measures> means = means_.resize(block_.size);
    average(firsts_, dataset, means, block_.size,
            [&](Index part) { return parts_->fill(part), block_.measures(); });
    for (Run& run : block_.runs) {
      std::copy_n((means + run.offset).pointer(run.count), run.count,
                  block_.slots(run).pointer(run.count));
      block_.filled(run, false);
    }
  }

 private:
  std::unique_ptr<Traversal> parts_;
  View<const Index> firsts_;
  Block& block_;
  Scratch<Measures> means_;
};

class AveragedEstimator : public Estimator {
 public:
  // "first_parts" has each dataset's first part, and then the number of all parts.
  AveragedEstimator(const Arguments& given, std::unique_ptr<Estimator> parts)
      : Estimator(given),
        parts_(std::move(parts)),
        firsts_(given.input<Index>("first_parts", {sizes.datasets + 1})) {
    require(firsts_[0] == 0 && firsts_[sizes.datasets] == parts_->sizes.datasets,
            "the parts are out of range");
    for (Index d = 0; d < sizes.datasets; ++d)
      require(firsts_[d] < firsts_[d + 1], "a dataset has no part");
  }

  // Returns the arguments of the parts' estimator, to which "parts" is the number of datasets.
  static Arguments of_parts(Arguments given) {
    require(given.has("parts"), "the number of parts is missing");
    given.buffers["datasets"] = given.buffers["parts"];
    given.buffers.erase("first_parts");
    return given;
  }

  std::unique_ptr<Evaluator> evaluator() const override {
    return std::make_unique<AveragedEvaluator>(parts_->evaluator(), firsts_);
  }

  std::unique_ptr<Traversal> traversal(Kind kind, Context& context) const override {
    if (kind != kTree && kind != kPairs) return nullptr;
    std::unique_ptr<Traversal> inner = parts_->traversal(kind, context);
    if (!inner) return nullptr;
    return std::make_unique<AveragedTraversal>(std::move(inner), firsts_, context.block);
  }

 private:
  std::unique_ptr<Estimator> parts_;
  View<const Index> firsts_;
};

}  // namespace thoi::THOI_ISA
