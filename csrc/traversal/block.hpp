// What a traversal hands to the reductions: runs of measures, with the ranks they belong to.
//
// The walks leave their slots raw, as (det, product of P's diagonal). Logarithms are taken only for
// the runs whose measures someone asks for: a measure rises or falls with a product of the two, so
// its range needs none. The planner gives the walks no order whose products could overflow.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "algebra/measures.hpp"

namespace thoi::THOI_ISA {

struct Range {
  double low = kInfinity, high = -kInfinity;

  void cover(const Range& other) {
    low = std::min(low, other.low);
    high = std::max(high, other.high);
  }
};

// Who is in the n-plets of a run. Slot i of lane l has `columns` variables of its own,
//   block.members[first + i * step + column * lanes + l]
// and then the i-th subset of the last `tail` variables that completes its order.
struct Membership {
  Index first = 0, step = 0;
  int columns = 0, tail = 0;
  bool inverted = false;  // it has all variables but those
};

// `count` consecutive slots of one order. Slot i of lane l is the n-plet of lexicographic rank
// base[l] + i if begin[l] <= i < end[l]. Otherwise it is NaN.
template <class V>
struct BasicRun {
  int order = 0;
  Index offset = 0, count = 0;
  Index base[V::size] = {}, begin[V::size] = {}, end[V::size] = {};

  Membership membership;

  // These belong to the dataset in hand.
  bool raw = false;
  bool clean = false;      // no slot has a NaN
  double margin = 0;       // no measure is further than this from its float64 value
  double sign_margin = 0;  // an O that is further than this from zero has the right sign
  BasicAssembly<V> assemble;
  std::optional<std::array<Range, 4>> ranges;  // of the measures, if a reduction has found them

  bool holds(Index slot, int lane) const { return slot >= begin[lane] && slot < end[lane]; }

  Index nplets() const {
    Index total = 0;
    for (int l = 0; l < int(V::size); ++l) total += std::max<Index>(0, end[l] - begin[l]);
    return total;
  }
};

// A piece of work small enough for the cache. Its runs are the same for every dataset; its slots
// hold one dataset's values at a time.
template <class V>
class BasicBlock {
 public:
  using Run = BasicRun<V>;
  using Slot = BasicMeasures<V>;

  std::vector<Run> runs;
  std::vector<int> members;
  Index size = 0;
  View<const Vec> scores;  // of the slots, once the top lists have finished the block
  View<const Vec> sums;    // that their metric made those of

  void clear() {
    runs.clear();
    members.clear();
    size = 0, scores = sums = {};
  }

  Run& add_run(int order, Index count) {
    Run& run = runs.emplace_back();
    run.order = order, run.offset = size, run.count = count;
    slots_.resize(size += count);
    return run;
  }

  // For the traversal to fill, after which it calls one of the next two.
  View<Slot> slots(const Run& run) { return slots_.view().part(run.offset, run.count); }

  void filled(Run& run, bool clean) {
    run.raw = false, run.clean = clean;
    run.ranges.reset();
    blank_unused(run);
  }

  // Unless it is `clean`, a singular n-plet has NaN for its product.
  void filled_raw(Run& run, bool clean, const BasicAssembly<V>& assemble) {
    run.raw = true, run.clean = clean, run.assemble = assemble;
    run.ranges.reset();
  }

  View<const Slot> measures(Run& run) {
    if (run.raw) run.clean ? take_logarithms<false>(run) : take_logarithms<true>(run);
    return slots(run);
  }

  // The measures of all runs.
  View<const Slot> measures() {
    for (Run& run : runs) measures(run);
    return slots_.resize(size);
  }

  // Returns a range that holds the float64 values of a measure. It is too wide by at most twice the
  // margin and some rounding.
  Range range(Run& run, int measure) {
    Range found;
    if (run.ranges) {
      found = (*run.ranges)[measure];
    } else {
      if (run.order <= 2) measures(run);
      blank_unused(run);
      with_constant<0, 3>(measure, [&](auto constant) {
        found = run.clean ? find_range<constant, true>(run) : find_range<constant, false>(run);
      });
    }
    const double slack = run.margin + (run.raw ? 1e-11 : 0);
    return {found.low - slack, found.high + slack};
  }

 private:
  // Sets to NaN what lies outside each lane's range.
  void blank_unused(Run& run) {
    const Index begin = *std::max_element(run.begin, run.begin + V::size);
    const Index end = *std::min_element(run.end, run.end + V::size);
    if (begin == 0 && end == run.count) return;
    run.clean = false;
    using Scalar = typename V::value_type;
    Lanes begins{V(0)}, ends{V(0)};
    for (int l = 0; l < int(V::size); ++l)
      begins[l] = Scalar(run.begin[l]), ends[l] = Scalar(run.end[l]);
    const V first = begins.vec(), last = ends.vec();
    for (Index i = 0; i < run.count; ++i) {
      if (i >= begin && i < end) i = end;
      if (i == run.count) return;
      Slot& slot = slots(run)[i];
      slot = slot.where((V(Scalar(i)) >= first) & (V(Scalar(i)) < last));
    }
  }

  template <bool Guarded>
  THOI_NOINLINE void take_logarithms(Run& run) {
    const BasicAssembly<V> assemble = run.assemble;
    Slot *slot = slots(run).pointer(run.count), *const end = slot + run.count;
    typename V::batch_bool_type regular(true);
    const auto convert = [&](auto width, auto pair) THOI_LAMBDA {
      Slot values[width];
      assemble.template from_products<width, pair>(slot, values);
      unroll<width>([&](auto i) THOI_LAMBDA {
        if constexpr (Guarded) {
          const auto number = slot[i].s == slot[i].s;
          values[i] = values[i].where(number);
          regular = regular & number;
        }
        slot[i] = values[i];
      });
      slot += width;
    };
    while (run.order > 2 && end - slot >= 2)
      convert(std::integral_constant<int, 2>{}, std::false_type{});
    while (slot < end) convert(std::integral_constant<int, 1>{}, std::true_type{});
    filled(run, xsimd::all(regular));
  }

  // TC, DTC, O and S go with 1 / det, det * product, 1 / (det^2 * product) and product.
  template <int Measure>
  static THOI_INLINE V key(const Slot& raw) {
    if constexpr (Measure == 3) return raw.s;
    if constexpr (Measure == 0) return select(raw.s == raw.s, raw.tc, raw.s);
    return Measure == 1 ? raw.tc * raw.s : raw.tc * raw.s * raw.tc;
  }

  template <int Measure, bool Clean>
  THOI_NOINLINE Range find_range(Run& run) {
    const V infinity(std::numeric_limits<typename V::value_type>::infinity());
    V low[2] = {infinity, infinity}, high[2] = {-infinity, -infinity};
    const View<Slot> slot = slots(run);
    const auto scan = [&](auto&& value_of) THOI_LAMBDA {
      for (Index i = 0; i < run.count; i += 2)
        unroll<2>([&](auto j) THOI_LAMBDA {
          const V value = value_of(slot[std::min<Index>(i + j, run.count - 1)]);
          low[j] = Clean ? xsimd::min(low[j], value) : select(value < low[j], value, low[j]);
          high[j] = Clean ? xsimd::max(high[j], value) : select(value > high[j], value, high[j]);
        });
    };
    if (run.raw)
      scan([](const Slot& raw) THOI_LAMBDA { return key<Measure>(raw); });
    else
      scan([](const Slot& measures) THOI_LAMBDA { return measures[Measure]; });
    V least = xsimd::min(low[0], low[1]), most = xsimd::max(high[0], high[1]);
    if (run.raw) {
      // A slot whose key is this value: the whole of it in det for TC, and in the product
      // otherwise.
      const auto measure = [&](V value) THOI_LAMBDA {
        Slot raw = Measure == 0 ? Slot{value, V(1)} : Slot{V(1), value}, measures;
        run.assemble.template from_products<1, false>(&raw, &measures);
        return measures[Measure];
      };
      const auto any = least <= most;
      const V a = measure(least), b = measure(most);
      least = select(any, xsimd::min(a, b), infinity);
      most = select(any, xsimd::max(a, b), -infinity);
    }
    return {xsimd::reduce_min(least), xsimd::reduce_max(most)};
  }

  Scratch<Slot> slots_;
};

using Run = BasicRun<Vec>;
using Block = BasicBlock<Vec>;
using Run32 = BasicRun<Vec32>;
using Block32 = BasicBlock<Vec32>;

}  // namespace thoi::THOI_ISA
