// Scores or reduces given values as if they were one measure of some n-plets. That is how maps,
// listed n-plets and the correlations of pairs meet the relabellings of a permutation test.
//
// Row i has values[dataset][places[i]]. With "fisher" that is a correlation, and counts by its
// Fisher's z. The metric or the reduction is the job's inner argument.
#pragma once

#include "metrics/registry.hpp"
#include "parallel.hpp"
#include "reductions/registry.hpp"

namespace thoi::THOI_ISA {

class ValueRows {
 public:
  static constexpr Index kSlots = 32, kRows = kSlots * kLanes;  // of a block

  explicit ValueRows(const Arguments& job)
      : datasets(job.extent("values", 0)),
        rows(job.extent("places", 0)),
        threads(static_cast<int>(std::clamp<Index>(job.number<Index>("threads"), 1, 1024))),
        width_(job.extent("values", 1)),
        values_(job.input<double>("values", {datasets, width_})),
        places_(job.input<Index>("places", {rows})),
        fisher_(job.number<Index>("fisher")) {
    require(job.metric.size() == 1 && datasets > 0, "there is nothing to apply");
    measure_ = job.metric[0].measure();
    for (Index i = 0; i < rows; ++i)
      require(places_[i] >= 0 && places_[i] < width_, "a place is out of range");
  }

  const Index datasets, rows;
  const int threads;

  Index blocks() const { return (rows + kRows - 1) / kRows; }

  // Calls take(dataset) when the block holds that dataset's values of the rows of this number.
  template <class Take>
  void visit(Index number, Block& block, Take&& take) const {
    const Index first = number * kRows;
    block.clear();
    Run& run = block.add_run(3, std::min(kSlots, (rows - first + kLanes - 1) / kLanes));
    std::fill_n(run.end, kLanes, run.count);
    for (Index dataset = 0; dataset < datasets; ++dataset) {
      const View<const double> values = values_.part(dataset * width_, width_);
      for (Index i = 0, row = first; i < run.count; ++i, row += kLanes)
        block.slots(run)[i] = slot_of(from_lanes(
            [&](int l) THOI_LAMBDA { return row + l < rows ? values[places_[row + l]] : kNaN; }));
      block.filled(run, false);
      take(dataset);
    }
  }

 private:
  // Returns a TC and an S whose measure is exactly this value.
  THOI_INLINE Measures slot_of(Vec value) const {
    const Vec one(1.0), zero(0.0);
    if (fisher_)
      value =
          select(abs(value) < Vec(1 - 1e-12), half_log((one + value) / (one - value)), Vec(kNaN));
    return measure_ == 0 ? Measures{value, zero} : Measures{zero, measure_ == 2 ? -value : value};
  }

  Index width_;
  View<const double> values_;
  View<const Index> places_;
  bool fisher_;
  int measure_ = 0;
};

inline void score_values(const Arguments& job) {
  const ValueRows given(job);
  const View<double> out = job.output<double>("scores", {given.rows});
  in_parallel(0, given.blocks(), given.threads, [&](Tasks& tasks) {
    const std::unique_ptr<Scorer> scorer = make_scorer(job.metric[0], given.datasets);
    Block block;
    tasks.drain([&](Index number) {
      given.visit(number, block,
                  [&](Index dataset) { scorer->add(dataset, block.measures(), block.size); });
      const Index first = number * ValueRows::kRows;
      const Index count = std::min(ValueRows::kRows, given.rows - first);
      const View<const double> scores = scorer->finish(block.size).as<const double>();
      std::copy_n(scores.pointer(count), count, (out + first).pointer(count));
    });
  });
}

inline void reduce_values(const Arguments& job) {
  const ValueRows given(job);
  const std::string& name = job.metric[0].name;
  require(name == "weighted_sums" || name == "signed_sums" || name == "pooled",
          "that reduction needs n-plets");
  std::mutex mutex;
  in_parallel(0, given.blocks(), given.threads, [&](Tasks& tasks) {
    const std::unique_ptr<Consumer> consumer =
        make_reduction(job.metric[0], Cells{{given.datasets, 3}, 1, 3});
    Block block;
    tasks.drain([&](Index number) {
      given.visit(number, block, [&](Index dataset) { consumer->consume(block, dataset); });
      consumer->finish(block);
    });
    const std::lock_guard<std::mutex> lock(mutex);
    consumer->merge();
  });
}

}  // namespace thoi::THOI_ISA
