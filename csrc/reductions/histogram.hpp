// Counts of O between given edges. As in NumPy, only the last bin includes its right edge.
#pragma once

#include <algorithm>

#include "algebra/measures.hpp"

namespace thoi::THOI_ISA {

inline void add_to_histogram(const Measures* slots, Index count, const double* edges, Index bins,
                             Index* counts) {
  const double low = edges[0], high = edges[bins], scale = double(bins) / (high - low);
  for (Index i = 0; i < count; ++i) {
    const Lanes values(slots[i].o());
    for (int l = 0; l < kLanes; ++l) {
      const double value = values[l];
      if (!(value >= low && value <= high)) continue;
      // Right for nearly every value if the edges are evenly spaced; otherwise search.
      const double guess = (value - low) * scale;
      Index bin = guess < double(bins) ? static_cast<Index>(guess) : bins - 1;
      if (value < edges[bin] || value >= edges[bin + 1])
        bin = std::upper_bound(edges, edges + bins, value) - edges - 1;
      ++counts[bin];
    }
  }
}

}  // namespace thoi::THOI_ISA
