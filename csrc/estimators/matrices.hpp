// Measures from correlation matrices and a table of bias terms. It has every ability.
#pragma once

#include "algebra/across.hpp"
#include "algebra/direct.hpp"
#include "algebra/local.hpp"
#include "algebra/small_toggles.hpp"
#include "estimators/estimator.hpp"
#include "traversal/complement.hpp"
#include "traversal/draws_across.hpp"
#include "traversal/mixed_tree.hpp"
#include "traversal/mixed_triplets.hpp"

namespace thoi::THOI_ISA {

class MatrixEvaluator : public Evaluator {
 public:
  explicit MatrixEvaluator(const Matrices& matrices) : matrices_(matrices) {}

  Measures evaluate(Index dataset, const LaneNplets& nplets) override {
    const Assembly assemble = nplets.orders ? matrices_.assembly(dataset, nplets.orders)
                                            : matrices_.assembly(dataset, nplets.highest);
    const Selection from{matrices_.matrix(dataset), matrices_.stride, nplets.members};
    return direct_measures(tiled_, from, nplets.highest, assemble, matrices_.threshold);
  }

 private:
  const Matrices& matrices_;
  TiledFactor tiled_;
};

class MatrixEstimator : public Estimator {
 public:
  explicit MatrixEstimator(const Arguments& given)
      : Estimator(given), given_(given), matrices_(given, sizes) {}

  std::unique_ptr<Evaluator> evaluator() const override {
    return std::make_unique<MatrixEvaluator>(matrices_);
  }

  std::unique_ptr<Traversal> traversal(Kind kind, Context& context) const override {
    if (kind == kTree) return walk<TreeWalk>(context);
    if (kind == kPairs) return walk<PairWalk>(context);
    if (kind == kSampled && Interleaved::suits(matrices_))
      return std::make_unique<DrawsAcross>(context, matrices_, interleaved_);
    if (kind != kComplement || !matrices_.has_inverses()) return nullptr;
    return std::make_unique<ComplementTraversal>(context, matrices_);
  }

  std::unique_ptr<Traversal32> mixed_traversal(Kind kind, Context& context) const override {
    if (kind == kPairs) return std::make_unique<MixedTripletWalk>(context, matrices_);
    if (kind != kTree || context.shard.guarded) return nullptr;
    return std::make_unique<MixedTreeWalk>(context, matrices_);
  }

  std::unique_ptr<AcrossDatasets> across_datasets(const NpletList& list) const override {
    if (!MatricesAcross::suits(matrices_, list)) return nullptr;
    return std::make_unique<MatricesAcross>(matrices_);
  }

  std::unique_ptr<Toggles> toggles() const override {
    return std::make_unique<SmallToggles>(matrices_);
  }

  std::unique_ptr<LocalEvaluator> local(Index samples) const override {
    return std::make_unique<MatrixLocal>(matrices_, given_, samples);
  }

 private:
  template <template <bool, class> class Walk>
  std::unique_ptr<Traversal> walk(Context& context) const {
    if (context.shard.guarded) return std::make_unique<Walk<true, Vec>>(context, matrices_);
    return std::make_unique<Walk<false, Vec>>(context, matrices_);
  }

  Arguments given_;
  Matrices matrices_;
  mutable Interleaved interleaved_{matrices_};
};

}  // namespace thoi::THOI_ISA
