// The jobs of one instruction set. The including file defines THOI_ISA, the namespace that keeps
// its code apart, THOI_ARCH and THOI_NAME.
#pragma once

#include "estimators/registry.hpp"
#include "jobs/bias.hpp"
#include "jobs/listed.hpp"
#include "jobs/local.hpp"
#include "jobs/sweep.hpp"
#include "jobs/table.hpp"
#include "jobs/toggles.hpp"
#include "jobs/values.hpp"

namespace thoi::THOI_ISA {

class Jobs : public Engine {
 public:
  explicit Jobs(const Arguments& given) : estimator_(make_estimator(given)) {}

  static std::unique_ptr<Engine> open(const Arguments& given) {
    return std::make_unique<Jobs>(given);
  }

  Sizes sizes() const override { return estimator_->sizes; }
  Index listed(const NpletList& list, const Output& out, int threads) const override {
    return THOI_ISA::listed(*estimator_, list, out, threads);
  }
  void table(const Shard& shard, View<const Index> offsets, const Output& out,
             int threads) const override {
    THOI_ISA::table(*estimator_, shard, offsets, out, threads);
  }
  Index sweep(const Shard& shard, const std::vector<Arguments>& reductions,
              int threads) const override {
    return THOI_ISA::sweep(*estimator_, shard, reductions, threads);
  }
  void toggles(View<const bool> masks, Index chains, Index highest, const Arguments* metric,
               View<double> out, int threads) const override {
    THOI_ISA::toggles(*estimator_, masks, chains, highest, metric, out, threads);
  }
  void local(const NpletList& list, Index samples, const Output& out, int threads) const override {
    THOI_ISA::local(*estimator_, list, samples, out, threads);
  }

 private:
  std::unique_ptr<Estimator> estimator_;
};

inline void run(const Arguments& job) {
  if (job.name == "shared_spectrum") return shared_spectrum(job);
  if (job.name == "score_values") return score_values(job);
  if (job.name == "reduce_values") return reduce_values(job);
  require(job.name == "spectral_pivots", "there is no such job");
  spectral_pivots(job);
}

extern const InstructionSet kKernels;
const InstructionSet kKernels{THOI_NAME, Jobs::open, run};

}  // namespace thoi::THOI_ISA
