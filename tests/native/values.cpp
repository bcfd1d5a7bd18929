// Checks every job against the entropy definition without Python, for instruction sets that can be
// run only in an emulator. The build defines THOI_ARCH.
#define THOI_ISA tested
#define THOI_NAME "tested"
#include <cstdio>
#include <random>

#include "checks.hpp"
#include "isa/kernels.hpp"

namespace {

using namespace thoi;
using Set = std::vector<int>;
constexpr int kN = 14, kStride = 16, kSamples = 11;

std::vector<double> matrix((kN + 1) * kStride), bias((kN + 1) * 2), series(kN * 16);
double worst = 0;

template <class T>
Buffer buffer(T* data, Shape shape) {
  return {data, std::is_integral_v<T> ? 'i' : 'f', sizeof(T), true, shape};
}

// The Gaussian entropy up to a constant per variable; with a sample, its surprise.
long double entropy(const Set& set, int sample = -1) {
  std::vector<std::vector<long double>> a;
  for (int i : set) {
    a.emplace_back();
    for (int j : set) a.back().push_back(matrix[i * kStride + j]);
    a.back().push_back(sample < 0 ? 0 : series[i * 16 + sample]);
  }
  long double total = 0;
  for (std::size_t p = 0; p < a.size(); ++p) {
    total += std::log(a[p][p]) + a[p].back() * a[p].back() / a[p][p];
    for (std::size_t i = p + 1; i < a.size(); ++i)
      for (std::size_t j = a.size(); j > p; --j) a[i][j] -= a[i][p] / a[p][p] * a[p][j];
  }
  return total / 2;
}

void compare(const double* values, const Set& set, int sample = -1) {
  const long double whole = entropy(set, sample);
  long double tc = -whole, dtc = whole;
  for (std::size_t j = 0; j < set.size(); ++j) {
    Set rest = set;
    rest.erase(rest.begin() + j);
    tc += entropy({set[j]}, sample);
    dtc += entropy(rest, sample) - whole;
  }
  const long double expected[4] = {tc, dtc, tc - dtc, tc + dtc};
  for (int m = 0; m < 4; ++m) {
    const double error = static_cast<double>(std::abs(values[m] - expected[m]));
    require(error < 1e-12, "a value is wrong");
    worst = std::max(worst, error);
  }
}

void check_order(const Engine& engine, int order) {
  const Binomials binomials(kN, kN);
  const Index count = binomials(kN, order), zero = 0;
  const auto groups = [](Index items) { return (items + kUnitLanes - 1) / kUnitLanes; };
  std::vector<double> listed(4 * count), walked(4 * count);
  std::vector<Index> indices;
  Set set(order);
  for (Index rank = 0; rank < count; ++rank) {
    binomials.unrank(rank, kN, order, set.data());
    indices.insert(indices.end(), set.begin(), set.end());
  }
  engine.listed({indices, {}, count, order}, {listed.data(), false, count, 1, 4, 4, 1}, 1);
  for (Index rank = 0; rank < count; rank += 37)
    compare(&listed[4 * rank], Set(&indices[rank * order], &indices[rank * order] + order));

  std::vector<std::vector<Stage>> plans{{{kDirect, 0, 1, order, order, 0, count, groups(count)}},
                                        {}};
  for (int head = std::max(0, order - 6); head <= std::min(order, kN - 6); ++head)
    plans[1].push_back({kTree, head, 6, order, order, 0, binomials(kN - 6, head),
                        groups(binomials(kN - 6, head))});
  const Index heads = binomials(kN - 2, order - 2);
  plans.push_back({{kPairs, order - 2, kN, order, order, 0, heads, groups(heads)}});
  for (const auto& stages : plans) {
    Shard shard{stages.data(), Index(stages.size()), 0, 0, 0, order, order, order % 2 == 0};
    for (const Stage& stage : stages) shard.stop += stage.units;
    check_shard(shard, kN);
    engine.table(shard, {&zero, 1}, {walked.data(), false, count, 1, 4, 4, 1}, 1);
    require(walked == listed, "a walk differs from the direct kernel");
    Index counts[2] = {}, ranks[2] = {-1, -1}, measure = 3;
    double moments[16] = {}, keys[2], sum = 0;
    const Arguments summary{
        "moments",
        {{"counts", buffer(counts, {1, 1, 2})}, {"moments", buffer(moments, {1, 1, 4, 4})}}};
    const Arguments mean{"mean", {{"measure", buffer(&measure, {})}}};
    const Arguments top{"top",
                        {{"measure", buffer(&measure, {})},
                         {"keys", buffer(keys, {1, 1, 2, 1})},
                         {"ranks", buffer(ranks, {1, 1, 2, 1})}},
                        {mean}};
    engine.sweep(shard, {summary, top}, 1);
    for (Index rank = 0; rank < count; ++rank) {
      require(keys[0] <= listed[4 * rank + 3], "the top list missed an n-plet");
      sum += listed[4 * rank + 3];
    }
    require(counts[0] == count && keys[0] == listed[4 * ranks[0] + 3] &&
                std::abs(moments[11] - sum / count) < 1e-12,
            "a reduction is wrong");
  }

  double local[kSamples * 4], toggled[kN * 4];
  engine.local({{&indices[(count - 1) * order], order}, {}, 1, order}, kSamples,
               {local, false, kSamples, 1, 4, 0, 1}, 1);
  for (int t = 0; t < kSamples; ++t) compare(local + 4 * t, set, t);
  bool mask[kN] = {};
  for (int v : set) mask[v] = true;
  engine.toggles(mask, 1, engine.sizes().variables, nullptr, toggled, 1);
  for (int v = 0; v < kN; ++v) {
    Set other;
    for (int w = 0; w < kN; ++w)
      if (mask[w] != (w == v)) other.push_back(w);
    compare(toggled + 4 * v, other);
  }
}

// The integer vectors of the permutation tests, which have code of their own for each processor.
void check_integers() {
  tested::Words sums = {};
  for (int l = 0; l < 2 * tested::kLanes; ++l) sums[l] = -13 * l;
  const tested::Lanes found(tested::as_floats(sums));
  for (int l = 0; l < 2 * tested::kLanes; ++l)
    require(found[l] == float(-13 * l), "a conversion is wrong");
  require(tested::any_bit(sums < -13 * (2 * tested::kLanes - 2)) && !tested::any_bit(sums > 0),
          "a comparison is wrong");
  require(tested::rounded(tested::Vec(-2.6))[1] == -3, "rounding is wrong");
}

// Series get 400 times the power inside a band as outside it, which the model has to find. And
// without one of its waves, a spectrum has the pivots of the others.
void check_spectral_bias(std::mt19937& random) {
  constexpr Index kT = 63, kRows = 13, kPivots = 9, kWidth = kT + 1;
  std::normal_distribution<double> normal;
  std::vector<double> rows(kRows * kT), fourier(kRows * kWidth), power(kT - 1), wave(kWidth);
  for (Index i = 0; i < kRows; ++i)
    for (Index k = 2; k < kWidth; ++k) {
      const double size = fourier[i * kWidth + k] = normal(random) * (k < 20 ? 1 : 0.05);
      for (Index t = 0; t < kT; ++t)
        rows[i * kT + t] +=
            2 * size / kT * std::cos(2 * M_PI * (k / 2) * t / kT + k % 2 * M_PI / 2);
    }
  tested::run({"shared_spectrum",
               {{"series", buffer(rows.data(), {kRows, kT})},
                {"series_fourier", buffer(fourier.data(), {kRows, kWidth})},
                {"removed", buffer(rows.data(), {0, kT})},
                {"removed_fourier", buffer(wave.data(), {0, kWidth})},
                {"power", buffer(power.data(), {kT - 1})}}});
  const double inside = std::reduce(&power[4], &power[14]) / 10;
  const double outside = std::reduce(&power[30], &power[60]) / 30;
  require(std::abs(std::log(inside / outside / 400)) < 0.5, "the spectrum is wrong");
  const auto pivots = [&](Index first, Index removed) {
    std::vector<double> found(2 * kPivots);
    tested::run({"spectral_pivots",
                 {{"power", buffer(&power[first], {kT - 1 - first})},
                  {"removed_fourier", buffer(wave.data(), {removed, kWidth})},
                  {"pivots", buffer(found.data(), {kPivots, 2})}}});
    return found;
  };
  wave[2] = std::sqrt(kT / 2.0);
  const std::vector<double> found = pivots(0, 1), expected = pivots(1, 0);
  for (Index i = 0; i < 2 * kPivots; ++i)
    require(std::abs(found[i] / expected[i] - 1) < 1e-4, "a pivot is wrong");
}

// Both ways to multiply bytes give each word's exact sum.
void check_bytes() {
  using namespace tested;
  std::mt19937 random(1);
  for (int turn = 0; turn < 1000; ++turn) {
    Words weights, terms, dots{}, pairs{};
    for (int l = 0; l < 2 * kLanes; ++l) weights[l] = random() & 0x7f7f7f7f, terms[l] = random();
    add_pair_products(pairs, weights, terms);
    if (has_dot_products()) add_dot_products(dots, weights, terms);
    for (int l = 0; l < 2 * kLanes; ++l) {
      int sum = 0;
      for (int b = 0; b < 32; b += 8) sum += (weights[l] >> b & 255) * std::int8_t(terms[l] >> b);
      require(sum_of_halves(pairs)[l] == sum && (!has_dot_products() || dots[l] == sum),
              "a product of bytes is wrong");
    }
  }
  std::printf("bytes, %s dot products\n", has_dot_products() ? "with" : "without");
}

}  // namespace

int main() {
  check_integers();
  std::mt19937 random(1);
  std::uniform_real_distribution<double> uniform(-1, 1);
  for (int i = 0; i < kN; ++i)
    for (int j = 0; j <= i; ++j)
      matrix[i * kStride + j] = matrix[j * kStride + i] = i == j ? 1 : 0.4 + 0.08 * uniform(random);
  for (double& value : series) value = uniform(random);
  check_spectral_bias(random);
  Index datasets = 1, variables = kN;
  double threshold = 1e-12;
  const auto engine =
      tested::kKernels.open({"matrices",
                             {{"datasets", buffer(&datasets, {})},
                              {"variables", buffer(&variables, {})},
                              {"threshold", buffer(&threshold, {})},
                              {"matrices", buffer(matrix.data(), {1, kN + 1, kStride})},
                              {"bias", buffer(bias.data(), {1, kN + 1, 2})},
                              {"samples", buffer(series.data(), {1, kN, 16})}}});
  check_bytes();
  for (int order = 2; order <= kN; ++order) check_order(*engine, order);
  std::printf("%d lanes, largest error %.1e\n", tested::kLanes, worst);
}
