// The states of a few binary variables, counted 64 samples at a time.
//
// A state is a bitset of its samples, and one more variable splits it in two:
//   ones = popcount(state & variable),  zeros = count - ones
// The states of a subset's prefixes are kept, so its last variable costs only the popcounts.
#pragma once

#include <algorithm>

#include "estimators/counting/labels.hpp"

namespace thoi::THOI_ISA {

class Bitsets {
 public:
  // With more, the popcounts take as long as counting each sample.
  static constexpr std::size_t kMostPlanes = 6;

  void open(const Labels& labels, Index samples) {
    labels_ = &labels, words_ = (samples + 63) / 64, depth_ = 0;
    states_.resize(2 * words_);
    std::fill_n(state(1), words_, ~Word(0));
    state(1)[words_ - 1] >>= 64 * words_ - samples;
    counts_[1] = samples;
  }

  // Sums the terms of all states of these planes, which are binary.
  Index sum(const std::vector<Index>& planes) {
    const std::size_t last = planes.size() - 1;
    std::size_t at = 0;
    while (at < std::min(last, depth_) && planes_[at] == planes[at]) ++at;
    for (; at < last; depth_ = ++at) split(at, planes[at]);
    const Word* const variable = bits(planes[last]);
    Index total = 0;
    for (Index s = Index(1) << last; s < Index(2) << last; ++s) {
      const Index ones = counts_[s] ? shared(state(s), variable) : 0;
      total += labels_->terms[ones] + labels_->terms[counts_[s] - ones];
    }
    return total;
  }

 private:
  using Word = std::uint64_t;

  // States form a binary tree: all samples are state 1, and state s splits into 2s and 2s + 1.
  Word* state(Index s) { return (states_.view() + s * words_).pointer(words_); }
  const Word* bits(Index plane) const {
    return (labels_->bits + labels_->table[2 * plane] / 64).pointer(words_);
  }

  Index shared(const Word* a, const Word* b) const {
    Index count = 0;
#pragma GCC unroll 8
    for (Index w = 0; w < words_; ++w) count += __builtin_popcountll(a[w] & b[w]);
    return count;
  }

  void split(std::size_t depth, Index plane) {
    states_.resize(words_ << (depth + 2));
    planes_[depth] = plane;
    const Word* const variable = bits(plane);
    const Index words = words_;
    for (Index s = Index(1) << depth; s < Index(2) << depth; ++s) {
      const Word* const from = state(s);
      Word* __restrict zeros = state(2 * s), * __restrict ones = state(2 * s + 1);
      for (Index w = 0; w < words; ++w)
        zeros[w] = from[w] & ~variable[w], ones[w] = from[w] & variable[w];
      counts_[2 * s + 1] = shared(from, variable);
      counts_[2 * s] = counts_[s] - counts_[2 * s + 1];
    }
  }

  const Labels* labels_ = nullptr;
  Index words_ = 0;
  std::size_t depth_ = 0;  // the states are current down to this many planes
  Index planes_[kMostPlanes] = {}, counts_[1 << kMostPlanes] = {};
  Scratch<Word> states_;
};

}  // namespace thoi::THOI_ISA
