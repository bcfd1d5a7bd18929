// The tree walk with float64 heads and float32 tails, and the margin of its measures.
//
// det and each member's P start at 1, so float32 carries only what the tail adds. Its errors are
// those of factorising the covariance C of s tail variables given the head. Scaled to a unit
// diagonal, let C's inverse have a trace of at most tau and a norm of at most kappa. The computed
// factors are exact for entries changed by at most g = (s + 6) u, with u = 2^-24 (Higham, Accuracy
// and Stability of Numerical Algorithms, chapter 10), so to first order
//   log det  is off by at most  g s tau          each of k log P[j]  by  g (1 + sqrt(s kappa))^2
// O = -log det - sum log P[j] / 2 has the largest error of the four measures.
#pragma once

#include "traversal/tree.hpp"

namespace thoi::THOI_ISA {

class MixedWalk : public Traversal32 {
 public:
  MixedWalk(Context& context, const Matrices& matrices) : context_(context, matrices) {}

  void start(const Stage& stage, Index first, Index end) override {
    block.clear();
    tail_.start(context_, stage, block);
    block.members.resize(tail_.pivots() * kLanes32);
    for (Run32& run : block.runs) run.membership = {0, 0, tail_.pivots(), tail_.length()};
    for (int half = 0; half < 2; ++half) {
      const Index own = std::min(first + half * kLanes, end - 1);
      heads_[half].load(context_, stage, own, end, context_.free() - tail_.length());
      heads_[half].select(context_, 0);
      for (int c = 0; c < tail_.pivots(); ++c)
        std::copy_n(&context_.variables[c * kLanes], kLanes,
                    &block.members[(2 * c + half) * kLanes]);
      for (Run32& run : block.runs)
        for (int l = 0, lane = half * kLanes; l < kLanes; ++l, ++lane) {
          run.base[lane] = heads_[half].first_rank(context_, l, tail_.length(), taken(run));
          run.end[lane] = first + lane < end ? run.count : 0;
        }
    }
    root_.resize(Node::size(tail_.pivots() + tail_.length()));
  }

  // It fails if the margin cannot be bounded, or the means would be off by more than 1e-5.
  bool fill(Index dataset) override {
    Bounds bounds;
    Measures of_heads[2];
    for (int half = 0; half < 2; ++half) {
      heads_[half].select(context_, tail_.length());
      factorise_heads(context_, dataset, tail_.pivots(), tail_.length(), root_);
      of_heads[half] = narrow_root(half, bounds);
    }
    if (!(bounds.trace < kLargestTrace && bounds.growth < kLargestGrowth)) return false;
    for (Run32& run : block.runs) {
      const Assembly assemble = context_.matrices.assembly(dataset, run.order);
      Measures32 offsets{Vec32(0.0f), Vec32(0.0f)};
      for (int half = 0; half < 2; ++half) {
        const Measures values = assemble.operator()<false>(of_heads[half].tc, of_heads[half].s);
        set_half(offsets.tc, half, values.tc);
        set_half(offsets.s, half, values.s);
      }
      const double size = xsimd::reduce_max(xsimd::max(abs(offsets.tc), abs(offsets.s)));
      if (!(size < kLargestMeasure)) return false;
      run.margin = margin(run, bounds, size);
      block.filled_raw(run, true, {offsets.tc, offsets.s, run.order});
    }
    tail_.walk(block, 0);
    return true;
  }

 private:
  static constexpr double kLargestTrace = 100, kLargestGrowth = 1e30, kLargestMeasure = 32;

  // These hold for all lanes. No n-plet's P[j] exceeds that of the head with the whole tail.
  struct Bounds {
    double trace = 0;   // tau of the whole tail
    double growth = 1;  // of the product of P's diagonal
  };

  int taken(const Run32& run) const { return run.order - tail_.pivots(); }

  // Scales the float64 root into one half of the lanes. Returns what that took out: half the
  // logarithms of the heads' det and product.
  Measures narrow_root(int half, Bounds& bounds) {
    const int h = tail_.pivots(), t = tail_.length();
    const View<Vec32> to = tail_.root();
    Vec product(1.0), growth(1.0), trace(0.0);
    to[0] = Vec32(1.0f);
    for (int i = 1; i <= Node::covariance(t - 1, t - 1); ++i) set_half(to[i], half, root_[i]);
    for (int j = 0; j < h; ++j) {
      const Index row = Node::kMembers + j * Node::kRow;
      const Vec scale = Vec(1.0) / xsimd::sqrt(root_[row]);
      to[row] = Vec32(1.0f);
      for (int w = 1; w <= t; ++w) set_half(to[row + w], half, root_[row + w] * scale);
      product *= root_[row];
    }
    const Measures taken_out{half_log(root_[0]), half_log(product)};
    Vec variances[kMaxTail];
    for (int w = 0; w < t; ++w) variances[w] = root_[Node::covariance(w, w)];
    add_whole_tail();
    const auto diagonal = [&](int j) { return root_[Node::kMembers + j * Node::kRow]; };
    for (int j = 0; j < h + t; ++j) growth *= diagonal(j);
    for (int w = 0; w < t; ++w) trace += variances[w] * diagonal(h + t - 1 - w);
    bounds.trace = std::max(bounds.trace, xsimd::reduce_max(trace));
    bounds.growth = std::max(bounds.growth, xsimd::reduce_max(growth / product));
    return taken_out;
  }

  // Adds every variable of the tail to the float64 root, in place, as tree.hpp describes.
  void add_whole_tail() {
    const View<Vec> node = root_;
    for (int v = tail_.length() - 1, members = tail_.pivots(); v >= 0; --v, ++members) {
      const Vec inverse = Vec(1.0) / node[Node::covariance(v, v)];
      const View<Vec> added = node + Node::kMembers + members * Node::kRow, f = added + 1;
      *added = inverse;
      for (int w = 0; w < v; ++w) {
        f[w] = node[Node::covariance(v, w)] * inverse;
        for (int x = 0; x <= w; ++x)
          node[Node::covariance(w, x)] =
              fnma(f[w], node[Node::covariance(v, x)], node[Node::covariance(w, x)]);
      }
      for (int j = 0; j < members; ++j) {
        const View<Vec> row = node + Node::kMembers + j * Node::kRow;
        *row = grow(*row, row[1 + v], inverse);
        for (int w = 0; w < v; ++w) row[1 + w] = fnma(f[w], row[1 + v], row[1 + w]);
      }
    }
  }

  double margin(const Run32& run, const Bounds& bounds, double size) const {
    const double s = taken(run), t = tail_.length(), k = run.order;
    // The eigenvalues of C sum to t, so the reciprocals of the t - 1 largest sum to (t - 1)^2 / t
    // at least. Each variable left out takes at least 1 from the trace.
    const double kappa = bounds.trace - (t - 1) * (t - 1) / t;
    const double tau = std::min(bounds.trace - (t - s), s * kappa);
    const double each = 1 + std::sqrt(s * kappa);
    const double factorisation = (s + 6) * (s * tau + k / 2 * each * each);
    // The products, the polynomials, and sums as large as the measures can be.
    const double rest = k + s + 16 + 12 * (size + std::log(bounds.growth) / 2);
    return kRoundoff * (factorisation + rest);
  }

  WalkContext context_;
  Heads heads_[2];
  std::vector<Vec> root_;
  TailWalk<Vec32, false> tail_;
};

}  // namespace thoi::THOI_ISA
