// The moves of a search: each mask with each variable added or removed, and its score or measures.
#pragma once

#include "estimators/estimator.hpp"
#include "metrics/registry.hpp"
#include "parallel.hpp"

namespace thoi::THOI_ISA {

inline void toggles(const Estimator& estimator, View<const bool> masks, Index chains, Index highest,
                    const Arguments* metric, View<double> out, int threads) {
  const Index datasets = estimator.sizes.datasets, n = estimator.sizes.variables,
              width = (n + kLanes - 1) / kLanes;
  const Output table{out.pointer(0), false, chains * n, datasets, datasets * 4, 4, 1};
  in_parallel(0, chains, threads, [&](Tasks& tasks) {
    const std::unique_ptr<Toggles> toggled = estimator.toggles();
    require(toggled != nullptr, "this estimator cannot toggle variables");
    const std::unique_ptr<Scorer> scorer = metric ? make_scorer(*metric, datasets) : nullptr;
    tasks.drain([&](Index chain) {
      toggled->load(masks.part(chain * n, n), highest);
      for (Index dataset = 0; dataset < datasets; ++dataset) {
        const View<const Measures> slots = toggled->evaluate(dataset);
        if (scorer)
          scorer->add(dataset, slots, width);
        else
          for (Index v = 0; v < n; ++v)
            store(table, chain * n + v, dataset, Lanes(slots[v / kLanes].tc)[v % kLanes],
                  Lanes(slots[v / kLanes].s)[v % kLanes]);
      }
      if (scorer)
        std::copy_n(scorer->finish(width).as<const double>().pointer(n), n,
                    (out + chain * n).pointer(n));
    });
  });
}

}  // namespace thoi::THOI_ISA
