// The score of an effect in a linear model: the sum of the products x r, over a length.
//
// The length is that of the blocks' shares of the sum if the score is robust. Otherwise it is the
// standard deviation of what the whole model leaves, and the score is the ordinary t.
#pragma once

#include "algebra/linear_model.hpp"
#include "metrics/scorer.hpp"

namespace thoi::THOI_ISA {

class Regression {
 public:
  Regression(const Arguments& given, Index datasets)
      : model_(given, datasets),
        freedom_(given.number<double>("freedom")),
        moves_(given.input<double>("moves", {2})),
        shares_(model_.blocks) {}

  // A slot keeps its units, which become their residuals. After them come the length, and the sum
  // of the residuals' squares.
  Index width() const { return model_.units + 2; }

  template <class Each>
  THOI_INLINE void add(Index dataset, Each&& each) const {
    model_.add(dataset, each);
  }

  Vec score(View<Vec> sums) {
    const Vec squares = sums[model_.units + 1] = model_.residuals(sums, sums);
    const Vec total = model_.dot(model_.effect, sums);
    const Vec variance =
        model_.robust ? model_.shares(sums, shares_) : fnma(total, total, squares) / Vec(freedom_);
    const Vec least = Vec(model_.robust ? LinearModel::kRounding : 1e-14 / freedom_) * squares;
    return total /
           (sums[model_.units] = select(variance > least, xsimd::sqrt(variance), Vec(kNaN)));
  }

  // "moves" bounds how far an error of 1 in each value moves the sum, and how far the length.
  THOI_INLINE Vec error(View<const Vec> sums, Vec score, double margin) const {
    const Vec least = sums[model_.units] - Vec(margin * moves_[1]);
    const Vec moved = Vec(margin) * fma(abs(score), Vec(moves_[1]), Vec(moves_[0]));
    return select(least > Vec(0.0), moved / least, Vec(kInfinity));
  }

 private:
  LinearModel model_;
  double freedom_;
  View<const double> moves_;
  std::vector<Vec> shares_;
};

}  // namespace thoi::THOI_ISA
