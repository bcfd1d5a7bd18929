// Discrete data, as the counting kernels read it.
#pragma once

#include "api.hpp"

namespace thoi::THOI_ISA {

// Each variable is a few planes of digits, with a byte for each sample. The variable after the last
// is the joint state of the covariates, and has no plane if there are none.
struct Labels : Sizes {
  Labels(const Arguments& given, Sizes sizes) : Sizes(sizes), unit(given.number<double>("unit")) {
    const Index words = given.extent("bits", 0), count = given.extent("table", 0);
    const Index most_samples = std::min<Index>(given.extent("terms", 0), 1 << 28) - 1;
    planes = given.input<std::uint8_t>("planes", {64 * words});
    bits = given.input<std::uint64_t>("bits", {words});
    table = given.input<Index>("table", {count, 2});
    firsts = given.input<Index>("firsts", {datasets, variables + 2});
    lengths = given.input<Index>("lengths", {datasets});
    terms = given.input<Index>("terms", {given.extent("terms", 0)});
    View<const Index> first = firsts;
    for (Index d = 0; d < datasets; ++d, ++first) {
      require(lengths[d] >= 1 && lengths[d] <= most_samples, "a length is out of range");
      for (int v = 0; v <= variables; ++v, ++first) {
        require(0 <= first[0] && first[0] <= first[1] && first[1] <= count, "a plane is missing");
        for (Index plane = first[0]; plane < first[1]; ++plane)
          check(plane, lengths[d], 64 * words);
      }
    }
  }

  View<const std::uint8_t> planes;
  View<const std::uint64_t> bits;  // the lowest bit of each of those bytes
  View<const Index> table;    // (planes, 2): where each starts, at a multiple of 64, and its radix
  View<const Index> firsts;   // (datasets, variables + 2): each variable's first plane
  View<const Index> lengths;  // of the datasets
  View<const Index> terms;    // what a state with n samples adds to T times the entropy, in `unit`s
  double unit;

 private:
  void check(Index plane, Index samples, Index bytes) const {
    const Index start = table[2 * plane], radix = table[2 * plane + 1];
    require(start >= 0 && start % 64 == 0 && start <= bytes - samples && radix <= 16,
            "a plane is out of range");
    std::uint8_t largest = 0;
    for (Index i = 0; i < samples; ++i) largest = std::max(largest, planes[start + i]);
    require(largest < radix, "a digit is out of range");
  }
};

}  // namespace thoi::THOI_ISA
