// The passes before and after the sort that ranks a variable's samples.
//
// NumPy sorts integers several times faster than positions. So each value becomes a key: an integer
// that rises with it, and carries its position in the last bits. Only keys that agree in all the
// other bits need their values again.
#pragma once

#include <algorithm>
#include <cstring>
#include <limits>
#include <utility>
#include <vector>

#include "checks.hpp"

namespace thoi {

class Ranking {
 public:
  struct Ties {
    Index levels, commonest;  // the distinct values, and the most samples that share one
  };

  // The stride is in bytes.
  Ranking(const void* values, Index stride, Index samples)
      : values_(static_cast<const char*>(values)), stride_(stride), samples_(samples) {
    while (last_bits_ < samples) last_bits_ = 2 * last_bits_ + 1;
  }

  void make_keys(Index* __restrict keys) const {
    for (Index i = 0; i < samples_; ++i) keys[i] = (rising(i) & ~last_bits_) | i;
  }

  // It takes the sorted keys. `scores` are those of the ranks 1, 1.5, 2, ... Ties share the score
  // of their average rank, or are ranked in order of appearance.
  Ties score(const Index* keys, View<const double> scores, bool average, View<double> out) const {
    score_by_keys(keys, scores, out);
    const auto agree = [mask = ~last_bits_](Index a, Index b) { return !((a ^ b) & mask); };
    Ties ties{samples_, 1};
    std::vector<Sample> alike;
    for (const Index *at = keys, *end = keys + samples_;
         (at = std::adjacent_find(at, end, agree)) != end; at += alike.size()) {
      alike.clear();
      for (const Index* key = at; key != end && agree(*key, *at); ++key)
        alike.emplace_back(rising(*key & last_bits_), *key & last_bits_);
      if (!std::is_sorted(alike.begin(), alike.end())) std::sort(alike.begin(), alike.end());
      score_exactly(alike, scores + 2 * (at - keys), average, out, ties);
    }
    return ties;
  }

 private:
  using Sample = std::pair<Index, Index>;  // its rising integer, and its position

  // Scores as if the keys were in the right order, with no ties. The loads of several samples go
  // ahead of their scattered stores.
  void score_by_keys(const Index* keys, View<const double> scores, View<double> out) const {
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

  // Sign and magnitude become two's complement, so -0 equals 0.
  Index rising(Index position) const {
    Index bits;
    std::memcpy(&bits, values_ + position * stride_, sizeof bits);
    const Index sign = bits >> 63;
    return ((bits & std::numeric_limits<Index>::max()) ^ sign) - sign;
  }

  Index position(Index key) const {
    require((key & last_bits_) < samples_, "a key is out of range");
    return key & last_bits_;
  }

  const char* values_;
  Index stride_, samples_, last_bits_ = 0;
};

}  // namespace thoi
