// Bounds on the weighted sums of a tile of n-plets, for many draws of weights, from 8-bit products.
//
// With v an n-plet's terms and w a draw's weights, both of at most unit length, and v' and w' their
// rounded forms, |w v - w' v'| <= |v - v'| + |v'| |w - w'|. The lengths of the errors are measured.
// Squares are rounded down and clipped, so a sum of (w v)^2 comes out too small.
// thoi_fast/metrics/byte_screen.py rounds the weights.
#pragma once

#include "algebra/bytes.hpp"
#include "arguments.hpp"

namespace thoi::THOI_ISA {

class ByteScreen {
 public:
  static constexpr int kVectors = 2, kSlots = 2 * kVectors, kDraws = 5;  // of a tile
  struct Row {
    Words vectors[kVectors];
  };
  using Sums = std::array<Row, kDraws>;

  ByteScreen(const Arguments& given, Index terms, Index draws, bool has_squares)
      : quads((terms + 3) / 4),
        groups((draws + kDraws - 1) / kDraws),
        terms_(terms),
        has_squares_(has_squares),
        dots_(given.number<Index>("dot_products") && has_dot_products()),
        weights_(given.input<std::int32_t>("narrow", {1 + has_squares, groups, quads, kDraws})),
        scales_(given.input<double>("scales", {kScales})),
        tile_((1 + has_squares) * quads),
        offsets_((quads + kRun - 1) / kRun) {}

  const Index quads, groups;  // of four terms, and of kDraws draws

  // Takes the terms, by term and slot and padded with zeros. A lane without an n-plet is NaN.
  THOI_NOINLINE void narrow(View<const Vec> exact) {
    for (int slot = 0; slot < kSlots; ++slot) narrow_slot(exact + slot, slot);
    // The weights have kOffset added, so that they are not negative.
    const Words weight = Words{} + kOffset * 0x01010101;
    for (Index run = 0; run * kRun < quads; ++run)
      for (int v = 0; v < kVectors; ++v) {
        Words sum{};
        for (Index q = run * kRun; q < std::min(quads, (run + 1) * kRun); ++q)
          dots_ ? add_dot_products(sum, weight, tile_[q].vectors[v])
                : add_pair_products(sum, weight, tile_[q].vectors[v]);
        if (!dots_)
          offsets_[run].vectors[v] = Words(-Integers<std::uint16_t>::Vector(sum));
        else
          offsets_[0].vectors[v] = (run ? offsets_[0].vectors[v] : Words{}) - sum;
      }
  }

  // Sums the products of a group of draws, or with a power of 1 their squares.
  THOI_INLINE void multiply(int power, Index group, Sums& out) const {
    dots_ ? by_dots(power, group, out) : by_pairs(power, group, out);
  }

  // What a step of 1 in an integer sum is worth, and the most that a sum is off by. Both are on the
  // scale of the root of the lane's sum of squares.
  THOI_INLINE Vec32 unit(int vector) const { return units_[vector]; }
  THOI_INLINE Vec32 margin(int vector) const { return margins_[vector]; }
  // Added to the squares, it clears the lanes that have no n-plet.
  THOI_INLINE Vec32 blank(int vector) const { return blanks_[vector]; }

  // What a statistic's square is multiplied by, to compare it in these units.
  double square_scale() const {
    const double length = scales_[kLength];
    return 1 / (has_squares_ ? scales_[kSquareScale] : length * length);
  }

 private:
  // The weights' largest length, which is taken as 1. What then multiplies them and their squares,
  // the length of their errors, and the largest length in a half word's run, after rounding.
  enum { kLength, kScale, kSquareScale, kError, kRunLength, kScales };
  static constexpr int kOffset = 64;
  static constexpr Index kRun = 16;  // quads, whose products are summed in half words

  // Each lane has its own scale. A run's sums must fit half a word, unless there are dot products.
  THOI_INLINE void narrow_slot(View<const Vec> exact, int slot) {
    Vec largest(0.0), runs(0.0);
    for (Index first = 0; first < quads; first += kRun) {
      Vec squares[2] = {Vec(0.0), Vec(0.0)};
      for (Index q = first; q < std::min(quads, first + kRun); ++q) {
        const auto pair = [&](int half) THOI_LAMBDA {
          const Vec a = exact[kSlots * (4 * q + 2 * half)],
                    b = exact[kSlots * (4 * q + 2 * half + 1)];
          squares[half] += fma(a, a, b * b);
          return xsimd::max(xsimd::abs(a), xsimd::abs(b));
        };
        largest = xsimd::max(largest, xsimd::max(pair(0), pair(1)));
      }
      runs = xsimd::max(runs, xsimd::max(squares[0], squares[1]));
    }
    const auto is_used = exact[0] == exact[0];
    Vec scale = Vec(127.0) / xsimd::max(largest, Vec(1e-6));
    if (!dots_)  // rounding adds at most 3 to the length of a run's 32 terms
      scale = xsimd::min(scale, Vec(32767 / scales_[kRunLength] - 3) / xsimd::sqrt(runs));

    Vec errors(0.0);
    // Finer squares lose less by rounding, and coarser ones less by clipping.
    const Vec whole(0x1.8p52), count{double(terms_)};
    const Vec factor =
        xsimd::clip(Vec(127.0) / (largest * largest), Vec(4.0) * count, Vec(16.0) * count);
    const auto put = [&](Index row, Vec bytes) THOI_LAMBDA {
      const auto word = truncated(bytes);
      std::memcpy(reinterpret_cast<char*>(&tile_[row]) + slot * sizeof word, &word, sizeof word);
    };
    for (Index q = 0; q < quads; ++q) {
      // The bytes are packed as one number: the top one signed, the others with 128 added.
      Vec bytes[4], squares[4], error(0.0);
      unroll<4>([&](auto i) THOI_LAMBDA {
        const Vec term = exact[kSlots * (4 * q + i)], scaled = term * scale;
        bytes[i] = (scaled + whole) - whole;
        error = fma(scaled - bytes[i], scaled - bytes[i], error);
        squares[i] = (xsimd::min(fma(term * factor, term, Vec(-0.5)), Vec(127.0)) + whole) - whole;
      });
      const auto packed = [](const Vec(&parts)[4], double added) THOI_LAMBDA {
        return fma(fma(parts[3], Vec(256.0), parts[2]), Vec(65536.0),
                   fma(parts[1], Vec(256.0), parts[0] + Vec(added)));
      };
      errors += error;
      put(q, select(is_used, packed(bytes, 0x808080), Vec(0x808080)));
      if (has_squares_) put(quads + q, select(is_used, packed(squares, 0), Vec(0.0)));
    }
    if (slot % 2)
      for (Index q = 0; q < quads; ++q) tile_[q].vectors[slot / 2] ^= 0x808080;

    // The last terms cover the rounding of the floats in which the bounds are compared.
    const Vec error = xsimd::sqrt(errors) / scale;
    const Vec margin = fma(Vec(1.0) + error, Vec(scales_[kError]), error) + Vec(1e-6);
    const Vec root = has_squares_ ? xsimd::sqrt(factor) : Vec(1.0);
    set_half(units_[slot / 2], slot % 2,
             select(is_used, Vec(1 / scales_[kScale]) * root / scale, Vec(0.0)));
    set_half(margins_[slot / 2], slot % 2, select(is_used, margin * root, Vec(0.0)));
    set_half(blanks_[slot / 2], slot % 2, select(is_used, Vec(0.0), Vec(1e30)));
  }

  template <class Add>
  THOI_INLINE void add_products(int power, Index group, Index first, Index last,
                                Words (&sums)[kDraws * kVectors], Add&& add) const {
    const std::int32_t* weights = (weights_ + ((power * groups + group) * quads + first) * kDraws)
                                      .pointer((last - first) * kDraws);
    const Row* row = (View<const Row>(tile_) + power * quads + first).pointer(last - first);
    for (const Row* end = row + (last - first); row < end; ++row, weights += kDraws)
      unroll<kDraws>([&](auto d) THOI_LAMBDA {
        const Words weight = Words{} + weights[d];
        unroll<kVectors>([&](auto v)
                             THOI_LAMBDA { add(sums[d * kVectors + v], weight, row->vectors[v]); });
      });
  }

  THOI_NOINLINE void by_dots(int power, Index group, Sums& out) const {
    Words sums[kDraws * kVectors];
    unroll<kDraws * kVectors>(
        [&](auto i) THOI_LAMBDA { sums[i] = power ? Words{} : offsets_[0].vectors[i % kVectors]; });
    add_products(power, group, 0, quads, sums,
                 [](Words& sum, Words w, Words v) THOI_LAMBDA { add_dot_products(sum, w, v); });
    unroll<kDraws * kVectors>(
        [&](auto i) THOI_LAMBDA { out[i / kVectors].vectors[i % kVectors] = sums[i]; });
  }

  // A sum of squares that overflows comes out lower, which is safe.
  THOI_NOINLINE void by_pairs(int power, Index group, Sums& out) const {
    out = {};
    for (Index first = 0; first < quads; first += kRun) {
      Words sums[kDraws * kVectors];
      unroll<kDraws * kVectors>([&](auto i) THOI_LAMBDA {
        sums[i] = power ? Words{} : offsets_[first / kRun].vectors[i % kVectors];
      });
      add_products(power, group, first, std::min(quads, first + kRun), sums,
                   [](Words& sum, Words w, Words v) THOI_LAMBDA { add_pair_products(sum, w, v); });
      unroll<kDraws * kVectors>([&](auto i) THOI_LAMBDA {
        out[i / kVectors].vectors[i % kVectors] += sum_of_halves(sums[i]);
      });
    }
  }

  Index terms_;
  bool has_squares_, dots_;
  View<const std::int32_t> weights_;  // quads of weights, then of their squares, by groups of draws
  View<const double> scales_;
  std::vector<Row> tile_;     // the terms as bytes, and then their squares
  std::vector<Row> offsets_;  // what each run's sums begin with, or with dot products the whole's
  Vec32 units_[kVectors], margins_[kVectors], blanks_[kVectors];
};

}  // namespace thoi::THOI_ISA
