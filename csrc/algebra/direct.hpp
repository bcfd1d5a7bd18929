// The measures of one n-plet per lane, from scratch.
#pragma once

#include "algebra/tiled.hpp"

namespace thoi::THOI_ISA {

constexpr int kMaxUnrolledOrder = 10;

// The recurrence of factor.hpp with every index known to the compiler.
// The source is a `Selection`, or anything that can `read` as that does.
template <int Order, class Source>
THOI_INLINE void unrolled_factor(const Source& from, double threshold, Vec (*m)[Order],
                                 Vec* inverse, Vec* diagonal) {
  unroll<Order>([&](auto row) THOI_LAMBDA {
    constexpr int w = row;
    Vec sum[Order];
    sum[w] = Vec(1.0);
    from.template read<w, Order>(sum);
#pragma GCC unroll 16
    for (int v = 0; v < w; ++v) {
      const Vec f = sum[v] = m[v][w] * inverse[v];
#pragma GCC unroll 16
      for (int c = 0; c < Order; ++c)
        if (c < v || c >= w) sum[c] = fnma(f, m[v][c], sum[c]);
    }
    diagonal[w] = inverse[w] = invert_pivot(sum[w], threshold);
#pragma GCC unroll 16
    for (int c = 0; c < Order; ++c) {
      m[w][c] = sum[c];
      if (c < w) diagonal[c] = grow(diagonal[c], sum[c], inverse[w]);
    }
  });
}

template <int Order, class Source>
THOI_NOINLINE Measures unrolled_measures(const Source from, const Assembly& assemble,
                                         double threshold) {
  Vec m[Order][Order], inverse[Order], diagonal[Order];
  unrolled_factor<Order>(from, threshold, m, inverse, diagonal);
  const Factor factor{{m[0], Order * Order}, inverse, diagonal, {}, Order};
  return factor.measures(Order, assemble, threshold);
}

// `from` has padded_order(order) columns, those beyond the n-plet being the padding variable.
inline Measures direct_measures(TiledFactor& tiled, const Selection& from, int order,
                                const Assembly& assemble, double threshold) {
  if (order > kMaxUnrolledOrder) return tiled.measures(from, order, assemble, threshold);
  Measures result;
  with_constant<1, kMaxUnrolledOrder>(order, [&](auto constant) THOI_LAMBDA {
    result = unrolled_measures<constant>(from, assemble, threshold);
  });
  return result;
}

}  // namespace thoi::THOI_ISA
