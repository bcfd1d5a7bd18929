// Measures of blocks: each variable is some adjacent columns of a real or Hermitian matrix.
//
// With A an n-plet's matrix, P its inverse, and A[j] and P[j] their diagonal blocks:
//   2 TC = sum log det A[j] - log det A          2 S = sum (log det A[j] + log det P[j])
// With G(n) what n single columns add to TC, K all columns and k those of a block, the bias terms
// are
//   G(K) - sum G(k)                              sum (G(K) - G(k) - G(K - k))
#pragma once

#include "algebra/factor.hpp"
#include "estimators/estimator.hpp"

namespace thoi::THOI_ISA {

struct Blocks {
  Blocks(const Arguments& given, Sizes sizes)
      : count(sizes.variables),
        starts(given.input<Index>("starts", {count + 1})),
        terms(given.input<double>("block_terms", {sizes.datasets, count})),
        matrices(given, {sizes.datasets, columns()}) {}

  int count;
  View<const Index> starts;  // the first column of each
  View<const double> terms;  // half its log-determinant, less G(k)
  Matrices matrices;

  // The padding variable has no column.
  int width(int block) const { return block < count ? int(starts[block + 1] - starts[block]) : 0; }

 private:
  int columns() const {
    require(starts[0] == 0 && starts[count] < 1 << 20, "the blocks are out of range");
    for (int j = 0; j < count; ++j) require(starts[j] < starts[j + 1], "a block is empty");
    return static_cast<int>(starts[count]);
  }
};

template <class Entry>
class BlockEvaluator : public Evaluator {
 public:
  explicit BlockEvaluator(const Blocks& blocks) : blocks_(blocks), matrices_(blocks.matrices) {}

  Measures evaluate(Index dataset, const LaneNplets& nplets) override {
    const int size = select_columns(nplets);
    const BasicFactor<Entry> factor = workspace_.factor<Entry>(size, size);
    const Selection from{matrices_.matrix(dataset), matrices_.stride, columns_,
                         matrices_.imaginary(dataset)};
    factorise(factor, from, size, size, matrices_.threshold);
    Product det, product;
    Vec trace(0.0);
    for (int w = 0; w < size; ++w) det.times(factor.pivot(w)), trace += factor.diagonal[w];
    for (int c = 0; c < nplets.highest; ++c)
      times_det_of_inverse(product, factor, places_[c], places_[c + 1] - places_[c], size);
    const Vec orders = from_lanes([&](int l) { return double(nplets.order(l)); }), zero(0.0);
    const Measures values = assembly(dataset, nplets, orders)(det.half_log(), product.half_log());
    const Mask is_single = orders == Vec(1.0);
    return Measures{select(is_single, zero, values.tc), select(is_single, zero, values.s)}.where(
        is_regular(trace, matrices_.threshold));
  }

 private:
  // Each member gets the room of the widest among the lanes. Padding changes no determinant.
  int select_columns(const LaneNplets& nplets) {
    places_.assign(1, 0), columns_.clear();
    for (int c = 0; c < nplets.highest; ++c) {
      const View<const int> members = nplets.members + c * kLanes;
      int widest = 0;
      for (int l = 0; l < kLanes; ++l) widest = std::max(widest, blocks_.width(members[l]));
      for (int i = 0; i < widest; ++i)
        for (int l = 0; l < kLanes; ++l)
          columns_.push_back(i < blocks_.width(members[l]) ? int(blocks_.starts[members[l]]) + i
                                                           : matrices_.variables);
      places_.push_back(places_.back() + widest);
    }
    return places_.back();
  }

  // Forms the upper triangle of one diagonal block of the inverse, and multiplies by its pivots.
  void times_det_of_inverse(Product& product, const BasicFactor<Entry>& factor, int first,
                            int width, int size) {
    const View<Entry> block = block_.resize(Index(width) * width);
    const Vec minus(-1.0);
    for (int a = 0; a < width; ++a) {
      block[a * width + a] = factor.diagonal[first + a];
      for (int b = a + 1; b < width; ++b) {
        // The sum is minus the inverse's entry. Row b has the coefficient 1 on itself.
        Entry sum = less_conjugate(factor.row(first + b)[first + a],
                                   Entry(-factor.inverse[first + b]), Entry(Vec(0.0)));
        for (int w = first + b + 1; w < size; ++w)
          sum = less_conjugate(factor.row(w)[first + a],
                               Entry(factor.row(w)[first + b] * factor.inverse[w]), sum);
        block[a * width + b] = sum * minus;
      }
    }
    for (int a = 0; a < width; ++a) {
      const Vec pivot = real_part(block[a * width + a]), inverse = Vec(1.0) / pivot;
      product.times(pivot);
      for (int b = a + 1; b < width; ++b) {
        const Entry f = block[a * width + b] * inverse;
        for (int x = b; x < width; ++x)
          block[b * width + x] = less_conjugate(f, block[a * width + x], block[b * width + x]);
      }
    }
  }

  Assembly assembly(Index dataset, const LaneNplets& nplets, Vec orders) const {
    Lanes tc{Vec(0.0)}, s{Vec(0.0)};
    const auto gain = [&](int columns) { return matrices_.bias(dataset, columns, 0); };
    for (int l = 0; l < kLanes; ++l) {
      const auto member = [&](int c) { return nplets.members[c * kLanes + l]; };
      int all = 0;
      for (int c = 0; c < nplets.order(l); ++c) all += blocks_.width(member(c));
      tc[l] = gain(all);
      for (int c = 0; c < nplets.order(l); ++c) {
        const double term = blocks_.terms[dataset * blocks_.count + member(c)];
        tc[l] += term, s[l] += term + gain(all) - gain(all - blocks_.width(member(c)));
      }
    }
    return {tc.vec(), s.vec(), orders <= Vec(2.0)};
  }

  const Blocks& blocks_;
  const Matrices& matrices_;
  Workspace workspace_;
  Scratch<Entry> block_;
  std::vector<int> places_, columns_;  // where each member begins; the selection
};

class BlockEstimator : public Estimator {
 public:
  explicit BlockEstimator(const Arguments& given) : Estimator(given), blocks_(given, sizes) {}

  std::unique_ptr<Evaluator> evaluator() const override {
    if (blocks_.matrices.are_complex()) return std::make_unique<BlockEvaluator<Complex>>(blocks_);
    return std::make_unique<BlockEvaluator<Vec>>(blocks_);
  }

 private:
  Blocks blocks_;
};

}  // namespace thoi::THOI_ISA
