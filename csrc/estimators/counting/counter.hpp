// Entropies of discrete variables, by splitting the samples one digit at a time.
//
// The partitions of a subset's prefixes are kept, so one that differs from the last only at its
// end costs one pass. When state codes grow too many they are renumbered, and samples that are
// alone in their state are dropped, since they stay alone. Sums are integers, so an entropy does
// not depend on the order of its variables, nor on whether bitsets.hpp counted it.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "algebra/measures.hpp"
#include "estimators/counting/bitsets.hpp"

namespace thoi::THOI_ISA {

class Counter {
 public:
  explicit Counter(const Labels& labels) : labels_(&labels) {}

  void open(Index dataset) {
    if (std::exchange(dataset_, dataset) == dataset) return;
    firsts_ = labels_->firsts.part(dataset * (labels_->variables + 2), labels_->variables + 2);
    samples_ = labels_->lengths[dataset];
    levels_.resize(std::max<std::size_t>(levels_.size(), 1));
    levels_[0].codes.assign(samples_, 0);
    levels_[0].states = 1, levels_[0].owner = -1, depth_ = 0;
    keys_.resize(samples_);
    counts_.resize(
        std::max<std::size_t>(counts_.size(), kCodesPerSample * samples_ + kFewKeys * kCopies));
    for (Index n = steps_.size(); n < samples_; ++n)
      steps_.push_back(labels_->terms[n + 1] - labels_->terms[n]);
    bitsets_.open(*labels_, samples_);
    singles_.assign(labels_->variables, kNaN);
    given_ = sum({}, 0, -1);
  }

  // Returns the entropy given the covariates, and without the member at `skipped`.
  double entropy(View<const int> subset, int size, int skipped = -1) {
    return double(sum(subset, size, skipped) - given_) * labels_->unit / double(samples_);
  }

  // TC and S of an n-plet with this entropy, whose entropies without a member sum to `others`.
  std::pair<double, double> measures(View<const int> nplet, int order, double whole,
                                     double others) {
    double singles = 0;
    for (int j = 0; j < order; ++j) {
      if (std::isnan(singles_[nplet[j]])) singles_[nplet[j]] = entropy(nplet + j, 1);
      singles += singles_[nplet[j]];
    }
    const double tc = singles - whole;
    return {tc, order <= 2 ? 2 * tc : singles + (others - order * whole)};
  }

  std::pair<double, double> measures(View<const int> nplet, int order) {
    const double whole = entropy(nplet, order);
    double others = 0;
    for (int j = order - 1; j >= 0; --j) others += entropy(nplet, order, j);
    return measures(nplet, order, whole, others);
  }

  // Adds the logarithm of its state's count to each sample's entry.
  void add_log_counts(View<const int> subset, int size, int skipped, View<double> out) {
    list_planes(subset, size, skipped);
    const Level& level = descend(planes_.size());
    for (const Code code : level.codes) ++counts_[code];
    for (std::size_t i = 0; i < level.codes.size(); ++i)
      out[level.owner < 0 ? i : levels_[level.owner].samples[i]] +=
          std::log(double(counts_[level.codes[i]]));
    for (const Code code : level.codes) counts_[code] = 0;
  }

 private:
  using Code = std::uint32_t;
  // With few states, successive samples count in different copies, so that none waits for the last.
  static constexpr Index kFewKeys = 64, kCopies = 4;
  // Unused codes cost less than renumbering, until the counts outgrow the cache.
  static constexpr Index kCodesPerSample = 16;

  struct Level {
    std::vector<Code> codes, samples;
    Index states = 1, plane = -1;
    Index owner = -1;  // the level whose `samples` the codes belong to; -1 for all samples
  };

  void list_planes(View<const int> subset, int size, int skipped) {
    planes_.clear();
    for (int j = -1; j < size; ++j) {
      const int variable = j < 0 ? labels_->variables : subset[j];
      for (Index p = firsts_[variable]; (j < 0 || j != skipped) && p < firsts_[variable + 1]; ++p)
        planes_.push_back(p);
    }
  }

  Index radix(Index plane) const { return labels_->table[2 * plane + 1]; }

  // The partition by the first `depth` planes.
  Level& descend(std::size_t depth) {
    levels_.resize(std::max(levels_.size(), depth + 1));
    std::size_t at = 0;
    while (at < std::min(depth, depth_) && levels_[at + 1].plane == planes_[at]) ++at;
    for (; at < depth; depth_ = ++at) {
      const Level& from = make_room(at, planes_[at]);
      Level& to = levels_[at + 1];
      to.codes.resize(from.codes.size());
      split(from, planes_[at], to.codes);
      to.states = from.states * radix(planes_[at]), to.plane = planes_[at], to.owner = from.owner;
    }
    return levels_[depth];
  }

  // If a split would give too many codes, drops the samples that are alone in their state, and
  // numbers the other states as they first come.
  const Level& make_room(std::size_t at, Index plane) {
    Level& level = levels_[at];
    const Index size = level.codes.size();
    if (level.states * radix(plane) <= kCodesPerSample * size || level.owner == Index(at))
      return level;
    for (const Code code : level.codes) ++counts_[code];
    level.samples.resize(size);
    const View<Code> samples = level.owner < 0 ? View<Code>{} : levels_[level.owner].samples;
    Index kept = 0;
    for (Index i = 0; i < size; ++i) {
      keys_[kept] = level.codes[i], level.samples[kept] = samples ? samples[i] : Code(i);
      kept += counts_[level.codes[i]] > 1;
    }
    clear(level.codes, size, level.states);
    Code shared = 0;
    for (Index i = 0; i < kept; ++i) {
      Code& number = counts_[keys_[i]];
      const Code fresh = number == 0;
      number += (shared += fresh) & -fresh;
      level.codes[i] = number - 1;
    }
    clear(keys_, kept, level.states);
    level.codes.resize(kept);
    level.states = shared, level.owner = at, depth_ = at;
    return level;
  }

  THOI_NOINLINE void split(const Level& from, Index plane, View<Code> target) const {
    const Index size = from.codes.size();
    const View<const std::uint8_t> digits =
        labels_->planes.part(labels_->table[2 * plane], samples_);
    const Code *const codes = from.codes.data(), base = radix(plane);
    Code* __restrict to = target.pointer(size);
    if (from.owner < 0) {
      for (Index i = 0; i < size; ++i) to[i] = codes[i] * base + digits[i];
    } else {
      const View<const Code> samples = levels_[from.owner].samples;
      for (Index i = 0; i < size; ++i) to[i] = codes[i] * base + digits[samples[i]];
    }
  }

  // Sums the terms of all states.
  THOI_NOINLINE Index sum(View<const int> subset, int size, int skipped) {
    const View<const Index> terms = labels_->terms;
    list_planes(subset, size, skipped);
    if (planes_.empty()) return terms[samples_];
    const auto binary = [&](Index plane) { return radix(plane) == 2; };
    if (planes_.size() <= Bitsets::kMostPlanes &&
        std::all_of(planes_.begin(), planes_.end(), binary))
      return bitsets_.sum(planes_);
    descend(planes_.size() - 1);
    const Level& level = make_room(planes_.size() - 1, planes_.back());
    split(level, planes_.back(), keys_);
    const Index active = level.codes.size();
    return (samples_ - active) * terms[1] +
           sum_of_keys(active, level.states * radix(planes_.back()));
  }

  // Where the states are few, their terms are added up. Else each sample adds a step of its own.
  Index sum_of_keys(Index active, Index states) {
    const View<const Index> terms = labels_->terms;
    const View<Code> keys = keys_, counts = counts_;
    Index total = 0;
    if (states <= kFewKeys) {
#pragma GCC unroll 4
      for (Index i = 0; i < active; ++i) ++counts[(i % kCopies) * kFewKeys + keys[i]];
      for (Index key = 0; key < states; ++key) {
        Code count = 0;
        for (Index c = 0; c < kCopies; ++c) count += std::exchange(counts[c * kFewKeys + key], 0);
        total += terms[count];
      }
      return total;
    }
    if (2 * states <= active) {
#pragma GCC unroll 4
      for (Index i = 0; i < active; ++i) ++counts[keys[i]];
#pragma GCC unroll 4
      for (Index key = 0; key < states; ++key) total += terms[counts[key]];
    } else {
      const View<Index> steps = steps_;
#pragma GCC unroll 4
      for (Index i = 0; i < active; ++i) total += steps[counts[keys[i]]++];
    }
    clear(keys, active, states);
    return total;
  }

  void clear(View<Code> keys, Index size, Index states) {
    if (states <= kCodesPerSample * size)
      return void(std::fill_n(View<Code>(counts_).pointer(states), states, 0));
    for (Index i = 0; i < size; ++i) counts_[keys[i]] = 0;
  }

  const Labels* labels_;
  View<const Index> firsts_;
  Index dataset_ = -1, samples_ = 0, given_ = 0;
  std::vector<Level> levels_;  // levels_[d] is split by d planes; those up to depth_ are current
  std::size_t depth_ = 0;
  std::vector<Index> planes_, steps_;  // steps_[n]: what a state's term gains with sample n + 1
  std::vector<Code> keys_, counts_;    // the counts are zero between uses
  std::vector<double> singles_;
  Bitsets bitsets_;
};

}  // namespace thoi::THOI_ISA
