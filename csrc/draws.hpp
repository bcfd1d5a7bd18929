// Distinct random subsets. Draw number i depends on the key and on i alone, so shards and threads
// need no agreement. Checkpoints store keys, so this function of theirs never changes.
//
// A keyed permutation of all ranks gives draw i its rank, and so no two draws are the same. Beyond
// 2^120 subsets the draws are independent: a trillion of them repeat one with a chance of 1e-12.
#pragma once

#include <algorithm>
#include <vector>

#include "api.hpp"

namespace thoi {

class Draws {
 public:
  Draws(int pool, int size, Index key) : pool_(pool), size_(size), key_(mix(key)) {
    double count = 1;
    for (int k = 1; k <= std::min(size, pool - size); ++k) count = count * (pool + 1 - k) / k;
    if (count < 0x1p120)
      tabulate();
    else
      chosen_.resize(pool / 64 + 1);
  }

  // The numbers must be below the number of subsets. Member c of draw l goes to members[c * Lanes +
  // l], ascending, with `offset` added.
  template <int Lanes>
  void draw(const Index* numbers, int offset, View<int> members) {
    if (narrow_.empty()) {
      for (int l = 0; l < Lanes; ++l) independent(numbers[l], offset, members + l, Lanes);
      return;
    }
    Wide ranks[Lanes];
    Word rest[Lanes];
    permute<Lanes>(numbers, ranks);
    for (int k = size_; k > narrow_rows_; --k) take_member<Lanes>(wide_, k, ranks, offset, members);
    std::copy_n(ranks, Lanes, rest);
    for (int k = narrow_rows_; k > 1; --k) take_member<Lanes>(narrow_, k, rest, offset, members);
    for (int l = 0; size_ && l < Lanes; ++l) members[l] = offset + int(rest[l]);
  }

 private:
  using Word = std::uint64_t;
  __extension__ using Wide = unsigned __int128;
  static constexpr Word kGolden = 0x9e3779b97f4a7c15;

  // The finaliser of SplitMix64 (Steele, Lea and Flood).
  static Word mix(Word x) {
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
  }

  static Word below(Word limit, Word random) { return Word(Wide(random) * limit >> 64); }

  // Row k holds C(k - 1 + j, k), and beyond the last j in use the largest number.
  void tabulate() {
    const int used = pool_ - size_ + 2;
    while (1 << steps_ < used) ++steps_;
    wide_.assign(std::size_t(size_ + 1) << steps_, ~Wide{0});
    for (int k = 0; k <= size_; ++k) {
      Wide* row = &wide_[std::size_t(k) << steps_];
      row[0] = 0;
      for (int j = 1; j < used; ++j) row[j] = k ? row[j - 1] + row[j - (1 << steps_)] : 1;
      count_ = row[used - 1];
      if (count_ < ~Word{0}) narrow_rows_ = k;
    }
    narrow_.assign(wide_.begin(), wide_.end());
    while (count_ >> 2 * low_bits_ > 1) ++low_bits_;
    highs_ = Word((count_ - 1) >> low_bits_) + 1;
    rounds_ = low_bits_ < 8 ? 8 : 2;  // a small range needs more of them to look random
  }

  // A Feistel network on a rank's high and low part.
  template <int Lanes>
  void scramble(Wide* ranks) const {
    const int bits = low_bits_ & 63;
    const Word low_mask = (Word{1} << bits) - 1;
    Word high[Lanes], low[Lanes], key = key_;
    for (int l = 0; l < Lanes; ++l) high[l] = Word(ranks[l] >> bits), low[l] = ranks[l] & low_mask;
    for (int round = 0; round < rounds_; ++round) {
      key += kGolden;
      for (int l = 0; l < Lanes; ++l) high[l] += below(highs_, mix(low[l] + key));
      key += kGolden;
      for (int l = 0; l < Lanes; ++l) {
        high[l] = std::min(high[l], high[l] - highs_);
        low[l] = (low[l] + mix(high[l] + key)) & low_mask;
      }
    }
    for (int l = 0; l < Lanes; ++l) ranks[l] = Wide(high[l]) << bits | low[l];
  }

  // What lands beyond the ranks goes in again.
  template <int Lanes>
  void permute(const Index* numbers, Wide* ranks) const {
    std::copy_n(numbers, Lanes, ranks);
    scramble<Lanes>(ranks);
    for (int l = 0; l < Lanes; ++l)
      while (ranks[l] >= count_) scramble<1>(ranks + l);
  }

  // The k-th member, by colexicographic rank. The lanes bisect in step and without branches, so
  // that their loads overlap.
  template <int Lanes, class Rank>
  void take_member(const std::vector<Rank>& table, int k, Rank* rest, int offset,
                   View<int> members) const {
    const Rank *const row = &table[std::size_t(k) << steps_], *at[Lanes];
    std::fill_n(at, Lanes, row);
    for (std::size_t step = std::size_t{1} << (steps_ - 1); step; step /= 2)
#pragma GCC unroll 8
      for (int l = 0; l < Lanes; ++l) {
        const Rank* further = at[l] + step;
        at[l] = __builtin_expect_with_probability(*further <= rest[l], 1, 0.5) ? further : at[l];
      }
    for (int l = 0; l < Lanes; ++l) {
      rest[l] -= *at[l];
      members[(k - 1) * Lanes + l] = offset + k - 1 + int(at[l] - row);
    }
  }

  // Floyd's sampling without replacement.
  void independent(Index number, int offset, View<int> members, int step) {
    Word state = mix(key_ + number);
    for (Word last = pool_ - size_; last < Word(pool_); ++last) {
      Word pick = below(last + 1, mix(state += kGolden));
      if (chosen_[pick / 64] >> pick % 64 & 1) pick = last;
      chosen_[pick / 64] |= Word{1} << pick % 64;
    }
    for (Word& bits : chosen_) {
      for (; bits; bits &= bits - 1, members += step) *members = offset + __builtin_ctzll(bits);
      offset += 64;
    }
  }

  int pool_, size_, steps_ = 1, low_bits_ = 0, rounds_ = 0;
  int narrow_rows_ = 0;  // those up to this one fit in a word
  Word key_, highs_ = 0;
  Wide count_ = 0;
  std::vector<Word> narrow_, chosen_;
  std::vector<Wide> wide_;
};

}  // namespace thoi
