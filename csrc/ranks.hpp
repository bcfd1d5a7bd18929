// The passes before and after the sort that ranks a variable's samples.
//
// NumPy sorts integers several times faster than positions. So each value becomes a key: an integer
// that rises with it, and carries its position in the last bits. Only keys that agree in all the
// other bits need their values again. Short series leave room for keys of 32 bits, which sort twice
// as fast.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>
#include <vector>

#include "checks.hpp"

namespace thoi {

template <class Key>
class Ranking {
 public:
  struct Ties {
    Index levels, commonest;  // the distinct values, and the most samples that share one
  };

  // The stride is in bytes.
  Ranking(const void* values, Index stride, Index samples)
      : values_(static_cast<const char*>(values)), stride_(stride), samples_(samples) {
    require(samples <= std::numeric_limits<Key>::max(), "the keys are too short");
    while (last_bits_ < samples) last_bits_ = 2 * last_bits_ + 1;
  }

  void make_keys(Key* __restrict keys) const {
    using Float = std::conditional_t<sizeof(Key) == sizeof(float), float, double>;
    const double origin = typical_value();  // or an offset would take up all the digits
    for (Index i = 0; i < samples_; ++i)
      keys[i] = Key((rising<Key>(Float(value(i) - origin)) & ~last_bits_) | i);
  }

  // Scores a column from its sorted keys. `scores` are those of the ranks 1, 1.5, 2, ... Ties share
  // the score of their average rank, or are ranked in order of appearance.
  Ties score(const Key* keys, View<const double> scores, bool average, View<double> out) const {
    score_by_keys(keys, scores, out);
    const auto agree = [mask = ~last_bits_](Index a, Index b) { return !((a ^ b) & mask); };
    Ties ties{samples_, 1};
    std::vector<Sample> alike;
    for (const Key *at = keys, *end = keys + samples_;
         (at = std::adjacent_find(at, end, agree)) != end; at += alike.size()) {
      alike.clear();
      for (const Key* key = at; key != end && agree(*key, *at); ++key)
        alike.emplace_back(rising<Index>(value(*key & last_bits_)), *key & last_bits_);
      if (!std::is_sorted(alike.begin(), alike.end())) std::sort(alike.begin(), alike.end());
      score_exactly(alike, scores + 2 * (at - keys), average, out, ties);
    }
    return ties;
  }

 private:
  using Sample = std::pair<Index, Index>;  // its rising integer, and its position

  // Scores as if the keys were in the right order, with no ties. The loads of several samples go
  // ahead of their scattered stores.
  void score_by_keys(const Key* keys, View<const double> scores, View<double> out) const {
    constexpr Index kAtOnce = 6;
    Index i = 0;
    for (; i + kAtOnce <= samples_; i += kAtOnce) {
      Index places[kAtOnce];
      double values[kAtOnce];
      for (Index j = 0; j < kAtOnce; ++j)
        places[j] = position(keys[i + j]), values[j] = scores[2 * (i + j)];
      for (Index j = 0; j < kAtOnce; ++j) out[places[j]] = values[j];
    }
    for (; i < samples_; ++i) out[position(keys[i])] = scores[2 * i];
  }

  static void score_exactly(const std::vector<Sample>& sorted, View<const double> scores,
                            bool average, View<double> out, Ties& ties) {
    const Index count = sorted.size();
    for (Index first = 0, end; first < count; first = end) {
      for (end = first + 1; end < count && sorted[end].first == sorted[first].first;) ++end;
      for (Index i = first; i < end; ++i)
        out[sorted[i].second] = scores[average ? first + end - 1 : 2 * i];
      ties.levels -= end - first - 1, ties.commonest = std::max(ties.commonest, end - first);
    }
  }

  double value(Index position) const {
    double found;
    std::memcpy(&found, values_ + position * stride_, sizeof found);
    return found;
  }

  // The median of three samples, which one outlier does not move.
  double typical_value() const {
    if (samples_ == 0) return 0;
    const double a = value(samples_ / 4), b = value(samples_ / 2), c = value(3 * samples_ / 4);
    const double median = std::max(std::min(a, b), std::min(std::max(a, b), c));
    return std::isfinite(median) ? median : 0;
  }

  // Sign and magnitude become two's complement, so -0 equals 0.
  template <class Integer, class Float>
  static Integer rising(Float number) {
    Integer bits;
    std::memcpy(&bits, &number, sizeof bits);
    const Integer sign = bits >> (8 * sizeof bits - 1);
    return ((bits & std::numeric_limits<Integer>::max()) ^ sign) - sign;
  }

  Index position(Index key) const {
    require((key & last_bits_) < samples_, "a key is out of range");
    return key & last_bits_;
  }

  const char* values_;
  Index stride_, samples_, last_bits_ = 0;
};

}  // namespace thoi
