// For each combination of networks, how many regular n-plets it has, and their sums of TC and S.
//
// Each variable has its network's key, and the keys of an n-plet's members add up to that of its
// combination. In a walk, slots whose tails have the same sum belong to the same combinations. So
// they add up as vectors, and lanes are taken apart once for each such group.
#pragma once

#include <numeric>

#include "traversal/consumer.hpp"

namespace thoi::THOI_ISA {

class NetworksReduction : public Consumer {
  using Key = std::uint64_t;

 public:
  NetworksReduction(const Arguments& given, Cells cells)
      : cells_(cells),
        combinations_(given.extent("sorted_keys", 0)),
        variable_keys_(given.input<Index>("variable_keys", {cells.variables})),
        sorted_keys_(given.input<Index>("sorted_keys", {combinations_})),
        sorted_places_(given.input<Index>("sorted_places", {combinations_})),
        counts_(given.output<Index>("network_counts", {cells.datasets, combinations_})),
        sums_(given.output<double>("network_sums", {cells.datasets, combinations_, 2})),
        found_(cells.datasets * (combinations_ + 1)),
        groupings_(cells.orders) {
    for (Index i = 0; i < combinations_; ++i)
      require(sorted_places_[i] >= 0 && sorted_places_[i] < combinations_, "a place is wrong");
    for (int v = 0; v < cells.variables; ++v) all_keys_ += key_of(v);
  }

  bool spans_datasets() const override { return true; }

  void consume(Block& block, Index dataset) override {
    if (dataset == 0) find_places(block);
    const View<Sums> found = View<Sums>(found_) + dataset * (combinations_ + 1);
    View<const Index> places = places_;
    for (Run& run : block.runs) {
      const View<const Measures> slots = block.measures(run);
      const Grouping& grouping = grouping_of(run);
      const View<const int> members = grouping.slots;
      for (Index group = 0, i = 0; i < run.count; ++group, places += kLanes) {
        Vec count(0.0), tc(0.0), s(0.0);
        for (const Index end = grouping.ends[group]; i < end; ++i) {
          const Measures& slot = slots[members[i]];
          const Mask is_regular = slot.s == slot.s;
          count += select(is_regular, Vec(1.0), Vec(0.0));
          tc += select(is_regular, slot.tc, Vec(0.0)), s += select(is_regular, slot.s, Vec(0.0));
        }
        const Lanes counts(count), tcs(tc), ss(s);
        for (int l = 0; l < kLanes; ++l) {
          Sums& sums = found[places[l]];
          sums.count += counts[l], sums.tc += tcs[l], sums.s += ss[l];
        }
      }
    }
  }

  void merge() override {
    for (Index dataset = 0, at = 0; dataset < cells_.datasets; ++dataset)
      for (Index c = 0; c < combinations_; ++c, ++at) {
        const Sums& sums = found_[at + dataset];
        counts_[at] += static_cast<Index>(sums.count);
        sums_[2 * at] += sums.tc, sums_[2 * at + 1] += sums.s;
      }
  }

 private:
  struct Sums {
    double count = 0, tc = 0, s = 0;
  };

  // The slots of a run, group by group. Outside a walk, each slot is a group.
  struct Grouping {
    std::array<Index, 3> shape = {-1, -1, -1};  // the tail, its members in an n-plet, and the slots
    std::vector<int> slots, ends;
    std::vector<Key> keys;  // of each group's tails
  };

  // A lane without an n-plet may name no variable.
  Key key_of(int variable) const {
    return variable >= 0 && variable < cells_.variables ? Key(variable_keys_[variable]) : 0;
  }

  // Only lanes without an n-plet have no combination. They get a spare place.
  Index place_of(Key key) const {
    const Index* begin = sorted_keys_.pointer(combinations_);
    const Index at = std::lower_bound(begin, begin + combinations_, Index(key)) - begin;
    return at < combinations_ && begin[at] == Index(key) ? sorted_places_[at] : combinations_;
  }

  const Grouping& grouping_of(const Run& run) {
    const int tail = run.membership.tail, size = tail ? run.order - run.membership.columns : 0;
    Grouping& grouping = groupings_[run.order - cells_.min_order];
    if (const std::array<Index, 3> shape{tail, size, run.count}; grouping.shape != shape) {
      grouping.shape = shape;
      regroup(grouping, tail, size, static_cast<int>(run.count));
    }
    return grouping;
  }

  void regroup(Grouping& grouping, int tail, int size, int count) {
    std::vector<int> subset(size + 1);
    std::iota(subset.begin(), subset.end(), 0);
    keyed_.clear();
    for (int i = 0; i < count; ++i, advance(subset.data(), tail, size)) {
      Key key = 0;
      for (int a = 0; a < size; ++a) key += key_of(cells_.variables - tail + subset[a]);
      keyed_.emplace_back(key, i);
    }
    std::sort(keyed_.begin(), keyed_.end());
    grouping.slots.clear(), grouping.ends.clear(), grouping.keys.clear();
    for (int i = 0; i < count; ++i) {
      grouping.slots.push_back(keyed_[i].second);
      if (tail && i + 1 < count && keyed_[i + 1].first == keyed_[i].first) continue;
      grouping.ends.push_back(i + 1), grouping.keys.push_back(keyed_[i].first);
    }
  }

  // Finds the combination of each lane of each group, which is the same for all datasets.
  void find_places(Block& block) {
    places_.clear();
    for (const Run& run : block.runs) {
      const Membership& who = run.membership;
      const View<const int> members = View<int>(block.members) + who.first;
      const Grouping& grouping = grouping_of(run);
      Key lanes[kLanes] = {};
      for (std::size_t group = 0; group < grouping.keys.size(); ++group)
        for (int l = 0; l < kLanes; ++l) {
          if (group == 0 || !who.tail) {
            lanes[l] = 0;
            for (int c = 0; c < who.columns; ++c)
              lanes[l] += key_of(members[group * who.step + c * kLanes + l]);
          }
          places_.push_back(
              place_of(who.inverted ? all_keys_ - lanes[l] : lanes[l] + grouping.keys[group]));
        }
    }
  }

  Cells cells_;
  Index combinations_;
  View<const Index> variable_keys_, sorted_keys_, sorted_places_;
  View<Index> counts_;
  View<double> sums_;
  Key all_keys_ = 0;
  std::vector<Sums> found_;          // by dataset and combination
  std::vector<Grouping> groupings_;  // the last one of each order
  std::vector<std::pair<Key, int>> keyed_;
  std::vector<Index> places_;
};

}  // namespace thoi::THOI_ISA
