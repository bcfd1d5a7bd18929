// Each sample's measures, from the numbers of samples within its radius. With n(A) one more than
// the others that are nearer than that in the variables A and the covariates, and m the order,
//   TC = psi(k) + (m - 1) psi(n()) - sum psi(n(j))
//   DTC = (m - 1) psi(k) + psi(n()) - sum psi(n(all but j))
#pragma once

#include "estimators/neighbours/search.hpp"

namespace thoi::THOI_ISA {

class Counts {
 public:
  Counts(int neighbours, View<const double> digamma) : k_(neighbours), digamma_(digamma) {}

  // The axes after the first `order` are the covariates.
  template <int Count>
  void measure(const Space<Count> space, int order, View<const double> radii, View<double> tc,
               View<double> dtc) {
    const int count = space.count();
    const View<Places> ranges = ranges_.resize(Index(kBatch) * count);
    const View<Rows> rows = rows_.resize(Index(kBatch) * count);
    for (int first = 0; first < space.samples; first += kBatch) {
      const int size = std::min(kBatch, space.samples - first);
      allow_interruption(first);
      for (int a = 0; a < count; ++a) {
        const Axis axis = space.axes[a];
        for (int b = 0; b < size; ++b) {
          const Places range = ranges[b * count + a] =
              axis.within(axis.values[first + b], radii[first + b]);
          const Rows bounds = rows[b * count + a] = {axis.before(range), axis.through(range)};
          for (const int w : {0, std::min(8, space.words - 1)})
            __builtin_prefetch(&bounds.before[w]), __builtin_prefetch(&bounds.through[w]);
        }
      }
      const bool is_plain = order == count && space.theiler == 0 && space.axes[0].shift == 0;
      for (int b = 0; b < size; ++b) {
        const int sample = first + b;
        const Sums sums =
            Count && is_plain && radii[sample] > 0
                ? plain_sums(space, ranges + b * count, rows + b * count)
                : any_sums(space, order, sample, ranges + b * count, rows + b * count);
        tc[sample] = digamma_[k_] + (order - 1) * sums.whole - sums.alone;
        dtc[sample] = (order - 1) * digamma_[k_] + sums.whole - sums.others;
      }
    }
  }

 private:
  struct Sums {
    double whole, alone, others;
  };

  // The usual case. The sample is in its own sets, and a range needs no trimming.
  template <int Count>
  THOI_INLINE Sums plain_sums(const Space<Count> space, View<const Places> ranges,
                              View<const Rows> rows) {
    constexpr int kSize = Count ? Count : 1;
    const View<Word> sets = sets_.resize(Index(kSize) * space.words);
    for (int w = 0; w < space.words; w += kLanes) {
      Bits inside[kSize], earlier[kSize], later = ~Bits(0);
      unroll<kSize>([&](auto a) THOI_LAMBDA {
        inside[a] = rows[a](w), earlier[a] = later, later &= inside[a];
      });
      later = ~Bits(0);
      unroll<kSize>([&](auto step) THOI_LAMBDA {
        constexpr int a = kSize - 1 - step;
        store_bits(earlier[a] & later, sets, w * kSize + a * kLanes), later &= inside[a];
      });
    }
    int counts[kSize] = {};
    for (int w = 0; w < space.words; w += kLanes)
      unroll<kSize * kLanes>([&](auto i) THOI_LAMBDA {
        counts[i / kLanes] += __builtin_popcountll(sets[w * kSize + i]);
      });
    Sums sums{digamma_[space.samples], 0, 0};
    unroll<kSize>([&](auto a) THOI_LAMBDA {
      sums.alone += digamma_[ranges[a].end - ranges[a].first], sums.others += digamma_[counts[a]];
    });
    return sums;
  }

  template <int Count>
  Sums any_sums(const Space<Count> space, int order, int sample, View<const Places> ranges,
                View<const Rows> rows) {
    const int count = space.count(), words = space.words;
    const View<Word> sets = sets_.resize(Index(count + 3) * words);
    const auto set = [&](int index) { return sets.part(Index(index) * words, words); };
    const View<Word> given = set(count), all = set(count + 1), all_but_one = set(count + 2);
    for (int a = 0; a < count; ++a) {
      const Rows bounds = rows[a];
      for (int w = 0; w < words; w += kLanes) store_bits(bounds(w), set(a), w);
      space.axes[a].trim(ranges[a], set(a));
    }
    for (int w = 0; w < words; w += kLanes) {
      Bits inside = ~Bits(0);
      for (int a = order; a < count; ++a) inside &= load_bits(set(a), w);
      store_bits(inside, given, w);
    }
    int in_given = space.samples - space.remove_near(sample, given);
    if (count > order) in_given = count_bits(words, [&](int w) { return given[w]; });
    for (int w = 0; w < words; w += kLanes) {
      Bits in_all = load_bits(given, w), in_most = in_all;
      for (int a = 0; a < order; ++a) {
        const Bits inside = load_bits(set(a), w);
        in_most = (in_most & inside) | in_all, in_all &= inside;
      }
      store_bits(in_all, all, w), store_bits(in_most, all_but_one, w);
    }
    const int in_all = count_bits(words, [&](int w) { return all[w]; });
    Sums sums{digamma_[1 + in_given], 0, 0};
    for (int a = 0; a < order; ++a) {
      const View<const Word> inside = set(a);
      const int alone = count > order || space.theiler
                            ? 1 + count_bits(words, [&](int w) { return inside[w] & given[w]; })
                            : std::max(ranges[a].end - ranges[a].first, 1);
      const int others = count_bits(words, [&](int w) { return all_but_one[w] & ~inside[w]; });
      sums.alone += digamma_[alone], sums.others += digamma_[1 + in_all + others];
    }
    return sums;
  }

  int k_;
  View<const double> digamma_;
  Scratch<Places> ranges_;
  Scratch<Rows> rows_;
  Sets sets_;
};

}  // namespace thoi::THOI_ISA
