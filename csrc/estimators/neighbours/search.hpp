// The distance from each sample to its k-th nearest neighbour, in the maximum norm.
//
// The samples in a box are those in a range of every axis, which is an intersection of sets of
// bits. A box is resized until it holds a few more than k, and only their distances are computed.
// The result is exact, whatever was guessed on the way. Each step is taken for a batch of samples,
// so that one sample's loads and branches do not hold up the next.
#pragma once

#include "estimators/neighbours/axis.hpp"

namespace thoi::THOI_ISA {

constexpr int kBatch = 32;

// The axes of an n-plet and of the covariates. `Count` is their number, or 0 if it is not known
// when compiling.
template <int Count>
struct Space {
  View<const Axis> axes;
  int any_count, samples, words, theiler;

  int count() const { return Count ? Count : any_count; }

  // Takes the sample and those near it in time out of a set, and returns their number.
  THOI_INLINE int remove_near(int sample, View<Word> set) const {
    const int first = std::max(sample - theiler, 0), end = std::min(sample + theiler + 1, samples);
    for (int other = first; other < end; ++other) set[other / kWordBits] &= ~bit_of(other);
    return end - first;
  }
};

// The two rows whose difference is a range of one axis.
struct Rows {
  View<const Word> before, through;

  THOI_INLINE Bits operator()(int word) const {
    return load_bits(before, word) ^ load_bits(through, word);
  }
};

class RadiusSearch {
 public:
  explicit RadiusSearch(int neighbours) : k_(neighbours) {}

  // `radii` come in as guesses, or as zeros.
  template <int Count>
  void find(const Space<Count> space, View<double> radii) {
    if (std::exchange(scaled_for_, space.count()) != space.count()) fill_factors();
    const View<Box> open = open_.resize(space.samples);
    for (int sample = 0; sample < space.samples; ++sample)
      open[sample] = {radii[sample] > 0 ? radii[sample] * factors_[k_] : 0.5, sample, 0};
    for (int count = space.samples, round = 0; count > 0; ++round) {
      int kept = 0;
      for (int first = 0; first < count; first += kBatch) {
        const int size = std::min(kBatch, count - first);
        allow_interruption(first);
        fill_boxes(space, open + first, size);
        kept = settle(space, open + first, size, round, radii, kept);
      }
      count = kept;
    }
  }

 private:
  static constexpr int kShrinkingRounds = 3, kMostRounds = 40, kMostInRegisters = 4;

  struct Box {
    double size;
    int sample, held;
  };

  int wanted() const { return 2 * k_ + 1; }
  int most() const { return 3 * wanted(); }

  // By these a box of so many samples must grow to hold the wanted number.
  void fill_factors() {
    factors_.resize(4 * most());
    for (int held = 0; held < 4 * most(); ++held)
      factors_[held] = std::pow(wanted() / (held + 0.5), 1.0 / scaled_for_);
  }

  // A set may have a few samples from just outside its box.
  template <int Count>
  THOI_NOINLINE void fill_boxes(const Space<Count> space, View<Box> boxes, int size) {
    const int count = space.count(), words = space.words;
    const View<Rows> rows = rows_.resize(Index(size) * count);
    const View<Word> sets = sets_.resize(Index(size) * words);
    for (int a = 0; a < count; ++a) {
      const Axis axis = space.axes[a];
      for (int b = 0; b < size; ++b) {
        const Places range = axis.around(axis.values[boxes[b].sample], boxes[b].size);
        rows[b * count + a] = {axis.before(range), axis.through(range)};
      }
    }
    for (int b = 0; b < size; ++b)
      for (int w = 0; w < words; w += kLanes) {
        Bits inside = rows[b * count](w);
        for (int a = 1; a < count; ++a) inside &= rows[b * count + a](w);
        store_bits(inside, sets, Index(b) * words + w);
      }
    for (int b = 0; b < size; ++b) {
      const View<Word> set = sets.part(Index(b) * words, words);
      space.remove_near(boxes[b].sample, set);
      boxes[b].held = count_bits(words, [&](int w) THOI_LAMBDA { return set[w]; });
    }
  }

  // Finds the radii that these boxes show. The others are resized, and follow the `kept` open ones.
  template <int Count>
  THOI_NOINLINE int settle(const Space<Count> space, View<const Box> boxes, int size, int round,
                           View<double> radii, int kept) {
    const int limit = round < kShrinkingRounds ? most() : space.samples;
    const double haste = round < kMostRounds ? 1 + round / 3 * round : 1e200;
    const View<Box> open = open_.view();
    const View<Word> sets = sets_.resize(Index(size) * space.words);
    Box ready[kBatch];
    int places[kBatch], count = 0;
    for (int b = 0; b < size; ++b) {
      const Box box = boxes[b];
      const bool fits = (box.held >= k_) & (box.held <= limit);
      const double factor = factors_[std::min(box.held, 4 * most() - 1)] * haste;
      ready[count] = box, places[count] = b, count += fits;
      open[kept] = {std::clamp(box.size * factor, 1e-100, 1e100), box.sample, 0}, kept += !fits;
    }
    for (int r = 0; r < count; ++r) {
      const View<Word> set = sets.part(Index(places[r]) * space.words, space.words);
      const double distance = radii[ready[r].sample] = kth_distance(space, ready[r], set);
      if (distance > ready[r].size) open[kept++] = {distance, ready[r].sample, 0};
    }
    return kept;
  }

  // Calls take(distance) for each sample of a set, and empties it. Words wait in a queue for as
  // long as they have a bit left, which takes no branch.
  template <int Count, class Take>
  THOI_INLINE void for_distances(const Space<Count> space, Box box, View<Word> set, Take&& take) {
    const View<int> queue = queue_.resize(box.held + 1);
    int end = 0;
    for (int first = 0; first < space.words; first += kLanes)
      unroll<kLanes>([&](auto l)
                         THOI_LAMBDA { queue[end] = first + l, end += set[first + l] != 0; });
    for (int next = 0; next < box.held; ++next) {
      const int w = queue[next], other = w * kWordBits + __builtin_ctzll(set[w]);
      queue[end] = w, end += (set[w] &= set[w] - 1) != 0;
      double distance = 0;
      for (int a = 0; a < space.count(); ++a) {
        const View<const double> values = space.axes[a].values;
        distance = larger(distance, std::abs(values[other] - values[box.sample]));
      }
      take(distance);
    }
  }

  static THOI_INLINE double larger(double a, double b) { return a > b ? a : b; }

  // The few least distances are kept in order, by an insertion that takes no branch.
  template <int Count>
  THOI_INLINE double kth_distance(const Space<Count> space, Box box, View<Word> set) {
    if (k_ > kMostInRegisters) {
      double *const first = distances_.resize(box.held).pointer(box.held), *end = first;
      for_distances(space, box, set, [&](double distance) THOI_LAMBDA { *end++ = distance; });
      return std::nth_element(first, first + k_ - 1, end), first[k_ - 1];
    }
    Vec least[kMostInRegisters];
    unroll<kMostInRegisters>([&](auto j) THOI_LAMBDA { least[j] = Vec(kInfinity); });
    for_distances(space, box, set, [&](double distance) THOI_LAMBDA {
      Vec next(distance);
      unroll<kMostInRegisters>([&](auto j) THOI_LAMBDA {
        const Vec kept = least[j];
        least[j] = xsimd::min(kept, next), next = xsimd::max(kept, next);
      });
    });
    double result = 0;
    unroll<kMostInRegisters>([&](auto j)
                                 THOI_LAMBDA { result = j < k_ ? least[j].get(0) : result; });
    return result;
  }

  int k_, scaled_for_ = 0;
  std::vector<double> factors_;
  Scratch<Box> open_;
  Scratch<Rows> rows_;
  Sets sets_;
  Scratch<int> queue_;
  Scratch<double> distances_;
};

}  // namespace thoi::THOI_ISA
