// Ranking and unranking of subsets.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "api.hpp"

namespace thoi {

// C(n, k) for k <= max_k and n - k <= max_rest, saturated at the largest Index.
class Binomials {
 public:
  Binomials(int max_k, int max_rest)
      : width_(max_rest + 1), table_(static_cast<std::size_t>(max_k + 1) * width_, 1) {
    constexpr Index kLargest = std::numeric_limits<Index>::max();
    for (Index k = 1; k <= max_k; ++k)
      for (Index rest = 1; rest <= max_rest; ++rest) {
        const Index a = table_[(k - 1) * width_ + rest], b = table_[k * width_ + rest - 1];
        table_[k * width_ + rest] = a > kLargest - b ? kLargest : a + b;
      }
  }

  Index operator()(int n, int k) const {
    return n < k ? 0 : View<const Index>(table_).part(k * width_, width_)[n - k];
  }

  // The k-subset of [0, n) with this colexicographic rank, ascending.
  void unrank_colex(Index rank, int n, int k, int* subset) const {
    for (; k > 0; --k) {
      const Index* row = (View<const Index>(table_) + k * width_).pointer(n - k + 1);
      n = k - 1 + static_cast<int>(std::upper_bound(row, row + (n - k + 1), rank) - row);
      subset[k - 1] = n;
      rank -= (*this)(n, k);
    }
  }

  // The k-subset with this lexicographic rank, which is the reversed colex order of the mirrored
  // subsets.
  void unrank(Index rank, int n, int k, int* subset) const {
    unrank_colex((*this)(n, k) - 1 - rank, n, k, subset);
    std::reverse(subset, subset + k);
    for (int i = 0; i < k; ++i) subset[i] = n - 1 - subset[i];
  }

 private:
  Index width_;
  std::vector<Index> table_;
};

// Steps to the lexicographic successor among the k-subsets of [0, n). The last subset stays as it
// is.
inline void advance(int* subset, int n, int k) {
  int i = k - 1;
  while (i >= 0 && subset[i] == n - k + i) --i;
  if (i < 0) return;
  for (int value = subset[i] + 1; i < k; ++i) subset[i] = value++;
}

// Steps to the colexicographic successor.
inline void advance_colex(int* subset, int k) {
  int i = 0;
  for (; i + 1 < k && subset[i] + 1 == subset[i + 1]; ++i) subset[i] = i;
  if (k > 0) ++subset[i];
}

}  // namespace thoi
