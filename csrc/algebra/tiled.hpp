// The recurrence of factor.hpp for a whole n-plet, three rows at a time. A 3 x 3 tile stays in
// registers, needs two loads for three multiply-adds, and has no ragged edge: the n-plet is padded
// with independent variables, which changes no bit of the result.
#pragma once

#include "algebra/factor.hpp"

namespace thoi::THOI_ISA {

class TiledFactor {
 public:
  // `from` has padded_order(order) columns.
  THOI_NOINLINE Measures measures(const Selection from, int order, const Assembly& assemble,
                                  double threshold) {
    const Index size = padded_order(order), pitch = size * kTile + 1;
    const View<Vec> all = memory_.resize(size * (size + 7));
    const View<Vec> pivots = all.part(0, size), inverse = all.part(size, size);
    const View<Vec> diagonal = all.part(2 * size, size), f = all.part(3 * size, kTile * size);
    // Tile column c holds M[v][3c .. 3c + 2] at m[c * pitch + 3v].
    const View<Vec> m = all.part(6 * size, size * (size + 1));

    for (Index w = 0; w < size; w += kTile) {
      const View<Vec> panel = m + w / kTile * pitch, f_end = f + w * kTile;
      View<const double> source[kTile][kLanes];
      for (int i = 0; i < kTile; ++i)
        for (int l = 0; l < kLanes; ++l) source[i][l] = from.row(w + i, l);
      const auto gather = [&](int i, Index column) THOI_LAMBDA {
        const View<const int> variables = from.variables + column * kLanes;
        return from_lanes([&](int l) THOI_LAMBDA { return source[i][l][variables[l]]; });
      };

      // The diagonal tile gives the three pivots, and the multipliers of everything else.
      Vec d0(1.0), d1(1.0), d2(1.0);
      Vec c01 = gather(0, w + 1), c02 = gather(0, w + 2), c12 = gather(1, w + 2);
      for (Index v = 0; v < w; ++v) {
        const Vec y0 = panel[3 * v], y1 = panel[3 * v + 1], y2 = panel[3 * v + 2],
                  scale = inverse[v];
        const Vec f0 = y0 * scale, f1 = y1 * scale, f2 = y2 * scale;
        f[3 * v] = f0, f[3 * v + 1] = f1, f[3 * v + 2] = f2;
        d0 = fnma(f0, y0, d0), c01 = fnma(f0, y1, c01), c02 = fnma(f0, y2, c02);
        d1 = fnma(f1, y1, d1), c12 = fnma(f1, y2, c12), d2 = fnma(f2, y2, d2);
      }
      const Vec i0 = invert_pivot(d0, threshold), f01 = c01 * i0, f02 = c02 * i0;
      d1 = fnma(f01, c01, d1), c12 = fnma(f01, c02, c12), d2 = fnma(f02, c02, d2);
      const Vec i1 = invert_pivot(d1, threshold), f12 = c12 * i1;
      d2 = fnma(f12, c12, d2);
      const Vec i2 = invert_pivot(d2, threshold), b02 = fnma(f12, f01, f02);
      pivots[w] = d0, pivots[w + 1] = d1, pivots[w + 2] = d2;
      inverse[w] = i0, inverse[w + 1] = i1, inverse[w + 2] = i2;
      diagonal[w] = grow(grow(i0, f01, i1), b02, i2);
      diagonal[w + 1] = grow(i1, f12, i2), diagonal[w + 2] = i2;
      panel[3 * w + 3] = f01, panel[3 * w + 6] = b02, panel[3 * w + 7] = f12;

      Vec tile[kTile][kTile];
      const auto finish = [&](View<Vec> multipliers, View<Vec> entries) THOI_LAMBDA {
        for (; multipliers < f_end; multipliers += kTile, entries += kTile)
          each([&](auto i, auto j)
                   THOI_LAMBDA { tile[i][j] = fnma(multipliers[i], entries[j], tile[i][j]); });
        unroll<kTile>([&](auto j) THOI_LAMBDA {
          tile[1][j] = fnma(f01, tile[0][j], tile[1][j]);
          tile[2][j] = fnma(f12, tile[1][j], fnma(f02, tile[0][j], tile[2][j]));
        });
        each([&](auto i, auto j) THOI_LAMBDA { entries[i * kTile + j] = tile[i][j]; });
      };
      View<Vec> column = panel + pitch;
      for (Index x = w + kTile; x < size; x += kTile, column += pitch) {
        each([&](auto j, auto i) THOI_LAMBDA { tile[i][j] = gather(i, x + j); });
        finish(f, column);
      }
      column = m;
      for (Index j = 0; j < w; j += kTile, column += pitch) {
        const View<Vec> first = f + j * kTile, b = column + j * kTile;
        unroll<kTile>([&](auto i) THOI_LAMBDA {
          tile[i][0] = fnma(first[6 + i], b[6], fnma(first[3 + i], b[3], first[i]));
          tile[i][1] = fnma(first[6 + i], b[7], first[3 + i]);
          tile[i][2] = first[6 + i];
        });
        finish(first + 9, column + j * kTile + 9);
        unroll<kTile>([&](auto c) THOI_LAMBDA {
          diagonal[j + c] =
              grow(grow(grow(diagonal[j + c], tile[0][c], i0), tile[1][c], i1), tile[2][c], i2);
        });
      }
    }
    // With no stride, the pivots stand where a Factor has its diagonal.
    return Factor{pivots, inverse, diagonal, f, 0}.measures(order, assemble, threshold);
  }

 private:
  template <class Body>
  static THOI_INLINE void each(Body&& body) {
    unroll<kTile>([&](auto i)
                      THOI_LAMBDA { unroll<kTile>([&](auto j) THOI_LAMBDA { body(i, j); }); });
  }

  Scratch<Vec> memory_;
};

}  // namespace thoi::THOI_ISA
