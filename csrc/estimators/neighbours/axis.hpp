// One variable of one dataset, arranged so that the samples near a value are found at once.
//
// The samples within a radius are a range of the sorted order. A table has the set of samples
// before each place in that order, as bits, so the set of a range is the difference of two rows.
// For many samples only some places have a row, which keeps the table linear in their number.
#pragma once

#include "algebra/simd.hpp"
#include "parallel.hpp"

namespace thoi::THOI_ISA {

// One n-plet of very many samples takes seconds. It is called at the first sample of each batch.
inline void allow_interruption(int sample) {
  if (sample > 0 && sample % 8192 == 0) Tasks::allow_interruption();
}

using Word = std::uint64_t;
constexpr unsigned kWordBits = 64;

inline Word bit_of(unsigned sample) { return Word(1) << sample % kWordBits; }

// The words of a set of samples, which fill whole vectors.
inline int words_for(int samples) {
  return (samples + kWordBits * kLanes - 1) / (kWordBits * kLanes) * kLanes;
}

THOI_INLINE Bits load_bits(View<const Word> set, Index word) {
  return Bits::load_aligned((set + word).pointer(kLanes));
}

THOI_INLINE void store_bits(Bits bits, View<Word> set, Index word) {
  bits.store_aligned((set + word).pointer(kLanes));
}

template <class OfWord>
THOI_INLINE int count_bits(int words, OfWord&& of_word) {
  int count = 0;
  for (int w = 0; w < words; w += kLanes)
    unroll<kLanes>([&](auto l) THOI_LAMBDA { count += __builtin_popcountll(of_word(w + l)); });
  return count;
}

// Words that are aligned as vectors are.
class Sets {
 public:
  View<Word> resize(Index words) { return memory_.resize(words / kLanes).as<Word>(); }

 private:
  Scratch<Bits> memory_;
};

struct Places {
  int first, end;
};

// One variable with its sorted order. Loops copy this view, so that it stays in registers.
struct Axis {
  static constexpr int kGlance = kLanes < 4 ? 4 : kLanes;

  View<const double> values, sorted;  // the latter is followed by kGlance infinities
  View<const std::int32_t> order;     // the samples by rising value
  View<const int> grid;               // the first place of each cell
  View<const Word> rows;              // one for every (1 << shift) places
  double origin, scale, last_cell;
  int samples, words, shift;

  // The outer cells take the outliers.
  THOI_INLINE int cell(double y) const {
    return static_cast<int>(std::max(0.0, std::min((y - origin) * scale, last_cell)));
  }

  // Returns a range that has all samples within the radius of x, and a few more. Its ends are
  // rounded, so that fewer rows have to be in the cache.
  THOI_INLINE Places around(double x, double radius) const {
    const double reach = radius + (std::abs(x) + radius) * 0x1p-48;
    return {grid[cell(x - reach)] & ~3, std::min((grid[cell(x + reach) + 1] + 3) & ~3, samples)};
  }

  // Returns exactly the samples that are nearer to x than the radius.
  THOI_INLINE Places within(double x, double radius) const {
    const double slack = (std::abs(x) + radius) * 0x1p-48;
    const int first = after(x - radius - slack, [=](auto y) { return x - y >= radius; });
    const int end = after(x + radius - slack, [=](auto y) { return y - x < radius; });
    return {first, std::max(first, end)};
  }

  // The difference of these rows has the range, and the samples that `trim` takes out again.
  THOI_INLINE View<const Word> before(Places range) const { return row(range.first >> shift); }
  THOI_INLINE View<const Word> through(Places range) const { return row(row_after(range.end)); }

  THOI_INLINE void trim(Places range, View<Word> set) const {
    const auto clear = [&](int first, int end) {
      for (; first < end; ++first) set[order[first] / kWordBits] &= ~bit_of(order[first]);
    };
    clear(range.first >> shift << shift, range.first);
    clear(range.end, std::min(row_after(range.end) << shift, samples));
  }

  int row_after(int place) const { return (place + (1 << shift) - 1) >> shift; }
  View<const Word> row(int index) const { return rows.part(Index(index) * words, words); }

  // Returns the first place whose value is not `early`. All values below y are.
  template <class Early>
  THOI_INLINE int after(double y, Early&& early) const {
    const int start = grid[cell(y)];
    const double* const next = (sorted + start).pointer(samples - start + kGlance);
    int passed = 0;
    unroll<kGlance / kLanes>([&](auto i) THOI_LAMBDA {
      passed += __builtin_popcountll(early(Vec::load_unaligned(next + i * kLanes)).mask());
    });
    if (__builtin_expect(passed == kGlance, 0))
      passed = static_cast<int>(std::partition_point(next, next + samples - start, early) - next);
    return start + passed;
  }
};

// The memory behind an axis.
class AxisTables {
 public:
  Axis load(View<const double> values, View<const std::int32_t> order, int samples) {
    const View<double> sorted = sorted_.resize(samples + Axis::kGlance);
    for (int place = 0; place < samples + Axis::kGlance; ++place)
      sorted[place] = place < samples ? values[order[place]] : kInfinity;
    const int cells = kCellsPerSample * samples, outliers = samples / 200;
    const double span = std::max(sorted[samples - 1 - outliers] - sorted[outliers], 1e-50);
    Axis axis{values,
              sorted,
              order,
              {},
              {},
              sorted[outliers],
              cells / span,
              cells - 1.0,
              samples,
              words_for(samples),
              0};
    while (samples >> axis.shift > kMostRows) ++axis.shift;
    axis.grid = fill_grid(axis, cells), axis.rows = fill_rows(axis);
    return axis;
  }

 private:
  static constexpr int kMostRows = 1024, kCellsPerSample = 2;

  View<int> fill_grid(const Axis axis, int cells) {
    const View<int> grid = grid_.resize(cells + 1);
    std::fill_n(grid.pointer(cells + 1), cells + 1, 0);
    for (int place = 0; place < axis.samples; ++place) ++grid[axis.cell(axis.sorted[place]) + 1];
    for (int c = 1, total = 0; c <= cells; ++c) grid[c] = total += grid[c];
    return grid;
  }

  View<Word> fill_rows(const Axis axis) {
    const int count = axis.row_after(axis.samples) + 1, words = axis.words;
    const View<Word> rows = rows_.resize(Index(count) * words);
    std::fill_n(rows.pointer(Index(count) * words), Index(count) * words, 0);
    for (int place = 0; place < axis.samples; ++place)
      rows[Index((place >> axis.shift) + 1) * words + axis.order[place] / kWordBits] |=
          bit_of(axis.order[place]);
    for (Index w = words; w < Index(count) * words; w += kLanes)
      store_bits(load_bits(rows, w) | load_bits(rows, w - words), rows, w);
    return rows;
  }

  Scratch<double> sorted_;
  Scratch<int> grid_;
  Sets rows_;
};

}  // namespace thoi::THOI_ISA
