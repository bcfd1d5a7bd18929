// Triplets in float32, with one logarithm each and no division.
//
// S is three times TC less the mutual information of the three pairs, and each of those is shared
// by a row, a column or all lanes. In roundoffs, det = a b - c^2 is off by at most 7 + det, so TC
// is off by 3.5 / det, and S by three times that and 1 / det for the pair that is not narrowed. O
// has TC's error only once, and where it is near zero no term is larger than twice TC.
#pragma once

#include "traversal/mixed_pairs.hpp"

namespace thoi::THOI_ISA {

class MixedTripletWalk : public MixedPairWalk {
 public:
  using MixedPairWalk::MixedPairWalk;

  bool fill(Index dataset) override {
    if (pivots_ != 1 || context_.shard.fixed) return MixedPairWalk::fill(dataset);
    const Matrices& matrices = context_.matrices;
    prefetch_heads(matrices, dataset, block.members, kLanes32, tail_);
    if (!pair_with_heads(dataset)) return false;
    const Measures bias = matrices.assembly(dataset, 3).operator()<false>(Vec(0.0), Vec(0.0));
    const double tc = Lanes(bias.tc)[0], s = Lanes(bias.s)[0];
    for (std::size_t r = 0; r < rows_.size(); ++r) {
      Run32& run = block.runs[r];
      const double det = visit(dataset, rows_[r], tc, s, block.slots(run));
      if (!(det > kLeastDet && std::abs(s) < 1)) return false;
      run.margin = margin(12 / det + 14, 3 * std::abs(tc) + std::abs(s), std::pow(det, -3));
      const double size = 3 * std::abs(tc) + std::abs(s) - std::log(det) / 2;
      run.sign_margin = kRoundoff * (4.5 / det + 16 + 10 * size);
      block.filled(run, true);
    }
    return true;
  }

 private:
  // A tail variable and each lane's head. The variance is NaN unless it follows that head.
  struct Pair {
    Vec32 correlation, variance, less_information;
  };

  static THOI_INLINE Vec load(View<const double> from, int half) {
    return Vec::load_unaligned((from + half * kLanes).pointer(kLanes));
  }

  // Returns false if a pair is close to singular.
  THOI_NOINLINE bool pair_with_heads(Index dataset) {
    const Matrices& matrices = context_.matrices;
    const int begin = matrices.variables - tail_;
    const View<Pair> pairs = pairs_.resize(tail_);
    Mask is_singular(false);
    for (int half = 0; half < 2; ++half) {
      const View<const int> heads = View<const int>(block.members) + half * kLanes;
      const Vec places = from_lanes([&](int l) { return double(heads[l] - begin); });
      View<const double> rows[kLanes];
      for (int l = 0; l < kLanes; ++l)
        rows[l] = matrices.matrix(dataset).part(heads[l] * matrices.stride + begin, tail_);
      for (int x = 0; x < tail_; ++x) {
        const Vec r = from_lanes([&](int l) THOI_LAMBDA { return rows[l][x]; });
        const Mask follows = places < Vec(double(x));
        const Vec variance = select(follows, fnma(r, r, Vec(1.0)), Vec(kNaN));
        is_singular = is_singular | (variance <= Vec(kLeastDet));
        set_half(pairs[x].correlation, half, r), set_half(pairs[x].variance, half, variance);
      }
    }
    for (int x = 0; x < tail_; ++x)
      pairs[x].less_information = plus_half_log(Vec32(0.0f), pairs[x].variance);
    return xsimd::none(is_singular);
  }

  // Fills the slots of some rows, and returns their least det. Those that a lane lacks are
  // arbitrary.
  THOI_NOINLINE double visit(Index dataset, PairRows strip, double tc_bias, double s_bias,
                             View<Measures32> slot) {
    const Matrices& matrices = context_.matrices;
    const Index offset = matrices.variables - tail_;
    const View<const Pair> pairs = pairs_.view();
    const Index vectors = tail_ / kLanes32 + 1;
    const View<Vec32> narrow = narrow_.resize(2 * vectors);
    const View<float> correlations = narrow.as<float>(), rest = (narrow + vectors).as<float>();
    const Vec32 one(1.0f), three(3.0f), bias{float(tc_bias)}, other{float(s_bias - 3 * tc_bias)};
    Vec32 least = one;
    for (int u = tail_ - strip.tail, end = u + strip.rows; u < end; ++u) {
      const int count = tail_ - u - 1;
      // The last vector reads on into the next rows, or into the matrix's padding.
      const View<const double> row =
          matrices.matrix(dataset) + (offset + u) * matrices.stride + offset + u + 1;
      matrices.prefetch_next(dataset, offset + u, offset + u + 1, count);
      for (int v = 0; v * kLanes32 < count; ++v)
        for (int half = 0; half < 2; ++half)
          set_half(narrow[v], half, load(row + v * kLanes32, half));
      for (int v = 0; v * kLanes32 < count; ++v)
        narrow[vectors + v] = plus_half_log(other, fnma(narrow[v], narrow[v], one));
      const Pair first = pairs[u];
      Vec32 of_row = one;
      const auto visit_some = [&](int i, auto some) THOI_LAMBDA {
        const View<const Pair> second = pairs + u + 1 + i;
        Vec32 dets[some], tc[some];
        unroll<some>([&](auto j) THOI_LAMBDA {
          const Vec32 c =
              fnma(first.correlation, second[j].correlation, Vec32(correlations[i + j]));
          dets[j] = fnma(c, c, first.variance * second[j].variance), tc[j] = bias;
          of_row = xsimd::min(of_row, dets[j]);
        });
        add_half_logs<some, ~0u>(dets, tc);
        unroll<some>([&](auto j) THOI_LAMBDA {
          const Vec32 less = first.less_information + second[j].less_information;
          *slot++ = {tc[j], fma(three, tc[j], less + Vec32(rest[i + j]))};
        });
      };
      int i = 0;
      for (; i + 3 <= count; i += 3) visit_some(i, std::integral_constant<int, 3>{});
      for (; i < count; ++i) visit_some(i, std::integral_constant<int, 1>{});
      least = select(of_row < least, of_row, least);
    }
    return xsimd::reduce_min(least);
  }

  Scratch<Pair> pairs_;
  Scratch<Vec32> narrow_;
};

}  // namespace thoi::THOI_ISA
