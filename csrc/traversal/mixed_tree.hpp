// The tree walk with float64 heads and float32 tails, and the margin of its measures.
//
// The errors are those of factorising the covariance C of s tail variables given the head. Scaled
// to a unit diagonal, let C's inverse have a trace of at most tau and a norm of at most kappa. The
// computed factors are exact for entries changed by at most g = (s + 6) u, with u = 2^-24 (Higham,
// Accuracy and Stability of Numerical Algorithms, chapter 10), so to first order
//   log det  is off by at most  g s tau          log P[j]  by  g (1 + w[j] (1 + sqrt(s kappa))^2)
// where w[j] is the share of P[j] that comes from the tail, and 1 for the tail's own variables.
// O = -log det - sum log P[j] / 2 has the largest error of the four measures.
#pragma once

#include "traversal/mixed_heads.hpp"
#include "traversal/tree.hpp"

namespace thoi::THOI_ISA {

class MixedTreeWalk : public MixedWalk {
 public:
  using MixedWalk::MixedWalk;

  bool start(const Stage& stage, Index first, Index end, Index) override {
    load_heads(stage, first, end, context_.free() - static_cast<int>(stage.width));
    tail_.start(context_, stage, block);
    for (Run32& run : block.runs) {
      run.membership = {0, 0, pivots_, tail_.length()};
      for (int lane = 0; lane < kLanes32; ++lane) {
        Heads& heads = heads_[lane / kLanes];
        run.base[lane] = heads.first_rank(context_, lane % kLanes, tail_.length(), taken(run));
        run.end[lane] = heads.used(lane % kLanes) ? run.count : 0;
      }
    }
    for (int half = 0; half < 2; ++half) {
      dither_[half] = from_lanes([&](int l) {
        return 1 +
               std::fmod(double(first % 65536 + half * kLanes + l) * 0.6180339887498949, 1) / 256;
      });
      log_dither_[half] = half_log(dither_[half] * dither_[half]);
    }
    largest_trace_ = std::min(25 * std::sqrt(double(stage.count)), 500.0);
    root_.resize(Node::size(pivots_ + tail_.length()));
    return true;
  }

  // Returns false if the margin cannot be bounded, or the means would be off by more than 1e-5.
  bool fill(Index dataset) override {
    Bounds bounds;
    Measures of_heads[2];
    for (int half = 0; half < 2; ++half) {
      heads_[half].select(context_, tail_.length());
      factorise_heads<Vec>(context_, dataset, pivots_, tail_.length(), root_);
      of_heads[half] = narrow_root(half);
      bound(bounds);
    }
    if (!(bounds.trace < largest_trace_)) return false;
    for (Run32& run : block.runs) {
      Measures taken_out[2];
      for (int half = 0; half < 2; ++half) {
        const Vec scaled = Vec(double(taken(run))) * log_dither_[half];
        taken_out[half] = {of_heads[half].tc - scaled, of_heads[half].s + scaled};
      }
      if (!complete(run, dataset, taken_out, error(run, bounds), 2 * bounds.growth)) return false;
    }
    tail_.walk(block, 0);
    return true;
  }

 private:
  // These hold for all lanes. No n-plet's P[j] exceeds that of the head with the whole tail.
  struct Bounds {
    double trace = 0, norm = 0;  // tau and kappa of the whole tail
    double shares = 0;           // the sum of w over the head
    double growth = 1;           // of the product of P's diagonal
  };

  int taken(const Run32& run) const { return run.order - pivots_; }
  View<Vec> row(int member) { return View<Vec>(root_) + Node::kMembers + member * Node::kRow; }

  // Scales the float64 root, in place and into one half of the lanes. Returns what that took out:
  // half the logarithms of the heads' det and product.
  //
  // Each head also scales the tail by a slightly different factor. Heads that leave the tail as it
  // is would otherwise all round alike, and their errors would not cancel in a mean.
  Measures narrow_root(int half) {
    const int t = tail_.length();
    const View<Vec32> to = tail_.root();
    const Vec dither = dither_[half];
    Vec product(1.0);
    to[0] = Vec32(1.0f);
    for (int i = 1; i <= Node::covariance(t - 1, t - 1); ++i)
      set_half(to[i], half, root_[i] *= dither * dither);
    for (int j = 0; j < pivots_; ++j) {
      const View<Vec32> narrow = to + Node::kMembers + j * Node::kRow;
      const Vec scale = dither / xsimd::sqrt(*row(j));
      product *= std::exchange(*row(j), Vec(1.0));
      *narrow = Vec32(1.0f);
      for (int w = 1; w <= t; ++w) set_half(narrow[w], half, row(j)[w] *= scale);
    }
    return {half_log(root_[0]), half_log(product)};
  }

  // Covers the root in hand. Its kappa follows from the Frobenius norm.
  void bound(Bounds& bounds) {
    const int h = pivots_, t = tail_.length();
    Vec variances[kMaxTail], inverses[kMaxTail];
    for (int w = 0; w < t; ++w) variances[w] = root_[Node::covariance(w, w)];
    add_whole_tail();
    const auto of_tail = [&](int w) { return row(h + t - 1 - w); };
    Vec growth(1.0), shares(0.0), trace(0.0), squares(0.0);
    for (int j = 0; j < h; ++j) growth *= *row(j), shares += Vec(1.0) - Vec(1.0) / *row(j);
    for (int w = 0; w < t; ++w) {
      const Vec diagonal = variances[w] * *of_tail(w);
      growth *= *of_tail(w), trace += diagonal, squares = fma(diagonal, diagonal, squares);
      inverses[w] = Vec(1.0) / root_[Node::covariance(w, w)];
      for (int x = 0; x < w; ++x) {
        Vec entry = -of_tail(w)[1 + x] * inverses[x];
        for (int v = 0; v < x; ++v)
          entry = fma(of_tail(w)[1 + v] * inverses[v], of_tail(x)[1 + v], entry);
        squares = fma(Vec(2.0) * entry * entry, variances[w] * variances[x], squares);
      }
    }
    // The eigenvalues of C sum to t, so the reciprocals of the t - 1 largest sum to (t - 1)^2 / t
    // at least, and their squares to (t - 1)^3 / t^2.
    const double others = std::pow(t - 1, 3) / (t * t);
    bounds.norm = std::max(bounds.norm, std::sqrt(xsimd::reduce_max(squares) - others));
    bounds.trace = std::max(bounds.trace, xsimd::reduce_max(trace));
    bounds.shares = std::max(bounds.shares, xsimd::reduce_max(shares));
    bounds.growth = std::max(bounds.growth, xsimd::reduce_max(growth));
  }

  // Adds every variable of the tail to the float64 root, in place, as tree.hpp describes.
  void add_whole_tail() {
    const View<Vec> node = root_;
    for (int v = tail_.length() - 1, members = pivots_; v >= 0; --v, ++members) {
      const Vec inverse = Vec(1.0) / node[Node::covariance(v, v)];
      const View<Vec> added = row(members), f = added + 1;
      *added = inverse;
      for (int w = 0; w < v; ++w) {
        f[w] = node[Node::covariance(v, w)] * inverse;
        for (int x = 0; x <= w; ++x)
          node[Node::covariance(w, x)] =
              fnma(f[w], node[Node::covariance(v, x)], node[Node::covariance(w, x)]);
      }
      for (int j = 0; j < members; ++j) {
        const View<Vec> entries = row(j);
        *entries = grow(*entries, entries[1 + v], inverse);
        for (int w = 0; w < v; ++w) entries[1 + w] = fnma(f[w], entries[1 + v], entries[1 + w]);
      }
    }
  }

  // In roundoffs. Each variable left out takes at least 1 from the trace.
  double error(const Run32& run, const Bounds& bounds) const {
    const double s = taken(run), t = tail_.length(), k = run.order, kappa = bounds.norm;
    const double tau = std::min(bounds.trace - (t - s), s * kappa);
    const double each = 1 + std::sqrt(s * kappa);
    return (s + 6) * (s * tau + (k + (s + bounds.shares) * each * each) / 2) + k + s;
  }

  Vec dither_[2], log_dither_[2];
  double largest_trace_ = 0;  // the more heads share a mean, the more of their errors cancels
  std::vector<Vec> root_;
  TailWalk<Vec32, false> tail_;
};

}  // namespace thoi::THOI_ISA
