// The contract of a metric: it builds a score for each slot from one dataset at a time.
//
// A new metric writes only a formula, as in mean.hpp, and `ScorerOf` does the rest. A formula keeps
// `width()` vectors of sums for each slot, and has these members:
//
// - `add(dataset, each)` calls `each(update)` once or not at all, and `update(sums, value)` then
//   meets every slot.
// - `score(sums)` returns the score after the last dataset, or NaN where there is none.
// - `error(sums, score, margin)` bounds the error of a score if each value is off by the margin.
#pragma once

#include "algebra/measures.hpp"

namespace thoi::THOI_ISA {

// Calls body(i, value) with one measure of each slot. Values are in float64, so a float32 slot
// makes two: one for each half of its lanes.
template <class Slot, class Body>
THOI_INLINE void each_value(int measure, View<const Slot> slots, Index count, Body&& body) {
  with_constant<0, 3>(measure, [&](auto constant) THOI_LAMBDA {
    if constexpr (std::is_same_v<Slot, Measures>)
      for (Index i = 0; i < count; ++i) body(i, slots[i][constant]);
    else
      for (Index i = 0; i < count; i += 2) {
        const Vec32 value = slots[i / 2][constant];
        body(i, get_half(value, 0));
        body(i + 1, get_half(value, 1));
      }
  });
}

// Each thread has its own. Counts are of float64 vectors.
class Scorer {
 public:
  virtual ~Scorer() = default;

  // Datasets arrive in order from the first, and none is left out.
  virtual void add(Index dataset, View<const Measures> slots, Index count) = 0;
  virtual void add(Index dataset, View<const Measures32> slots, Index count) = 0;
  virtual View<const Vec> finish(Index count) = 0;
  virtual View<const Vec> sums() = 0;  // of all slots, as the formula has left them
  // Bounds the errors of some finished scores.
  virtual View<const Vec> errors(Index first, Index count, double margin) = 0;
};

template <class Formula>
class ScorerOf : public Scorer {
 public:
  ScorerOf(const Arguments& given, Index datasets)
      : measure_(given.measure()), formula_(given, datasets) {}

  void add(Index dataset, View<const Measures> slots, Index count) override {
    add_any(dataset, slots, count);
  }
  void add(Index dataset, View<const Measures32> slots, Index count) override {
    add_any(dataset, slots, count);
  }

  View<const Vec> finish(Index count) override {
    const View<Vec> scores = scores_.resize(count), sums = sums_.view();
    const Index width = formula_.width();
    for (Index i = 0; i < count; ++i) scores[i] = formula_.score(sums.part(i * width, width));
    return scores;
  }

  View<const Vec> sums() override { return sums_.view(); }

  View<const Vec> errors(Index first, Index count, double margin) override {
    const View<Vec> errors = errors_.resize(count), scores = scores_.view(), sums = sums_.view();
    const Index width = formula_.width();
    for (Index i = first; i < first + count; ++i)
      errors[i - first] = formula_.error(sums.part(i * width, width), scores[i], margin);
    return errors;
  }

 private:
  template <class Slot>
  void add_any(Index dataset, View<const Slot> slots, Index count) {
    expect(dataset == 0 || dataset == last_ + 1, "a score has missed a dataset");
    last_ = dataset;
    const Index width = formula_.width();
    const View<Vec> sums = sums_.resize(count * width);
    formula_.add(dataset, [&](auto update) THOI_LAMBDA {
      each_value(measure_, slots, count, [&](Index i, Vec value) THOI_LAMBDA {
        update(sums.part(i * width, width), value);
      });
    });
  }

  int measure_;
  Formula formula_;
  Index last_ = -1;
  Scratch<Vec> sums_, scores_, errors_;
};

}  // namespace thoi::THOI_ISA
