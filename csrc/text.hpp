// The quick way through the body of a delimited file. It takes only what is certain: whole lines of
// plain numbers and missing values. Every other line is left to the reader in Python.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

#include "view.hpp"

#if !defined(__cpp_lib_to_chars)
#include <locale.h>
#include <stdlib.h>
#if defined(__APPLE__)
#include <xlocale.h>
#endif
#endif

namespace thoi {

struct Dialect {
  char delimiter;  // a space stands for any run of spaces and tabs
  char decimal;
  std::vector<std::string> missing;  // in lower case
  View<const bool> ignored;          // columns that are known to hold text
  int fewest, width;                 // cells in a row; those after `fewest` may be left out
};

class LineParser {
 public:
  explicit LineParser(const Dialect& dialect) : dialect_(dialect) {}

  // Fills `width` values, or returns false.
  bool parse(std::string_view line, View<double> values) {
    const bool spaced = dialect_.delimiter == ' ';
    rest_ = spaced ? trimmed(line) : line;
    if (const auto start = trimmed(line); start.empty() || start[0] == '#' || start[0] == '%')
      return false;
    std::fill_n(values.pointer(dialect_.width), dialect_.width,
                std::numeric_limits<double>::quiet_NaN());
    int column = 0;
    bool any_number = false;
    for (more_ = true; more_; ++column) {
      if (column < dialect_.width && take_number(values[column])) {
        any_number = true;
        continue;
      }
      std::string_view cell;
      if (!next_cell(cell)) return false;
      if (column >= dialect_.width) {
        if (!cell.empty()) return false;
      } else if (to_number(cell, values[column])) {
        any_number = true;
      } else if (!dialect_.ignored[column] && !is_missing(cell)) {
        return false;
      }
    }
    return any_number && column >= dialect_.fewest;
  }

 private:
  static bool is_space(char c) { return c == ' ' || c == '\t'; }

  static std::string_view trimmed(std::string_view text) {
    while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
    while (!text.empty() && is_space(text.back())) text.remove_suffix(1);
    return text;
  }

  // The usual cell in one pass: digits around a decimal mark, and then the delimiter. Up to 15 of
  // them and the power of ten are exact, so their quotient is correctly rounded.
  bool take_number(double& value) {
    static constexpr double kPowers[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                         1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    const char *at = rest_.data(), *const end = at + rest_.size();
    while (at < end && *at == ' ') ++at;
    const char* const start = at;
    const bool negative = at < end && *at == '-';
#if defined(__cpp_lib_to_chars)
    if (long_numbers_ && at + negative < end && at[negative] >= '0' && at[negative] <= '9') {
      double parsed = 0;
      const auto [stop, error] = std::from_chars(at, end, parsed);
      if (error != std::errc() || !close_cell(stop)) return false;
      value = parsed;
      return true;
    }
#endif
    std::uint64_t digits = 0;
    const auto read_digits = [&] {
      const char* const first = at;
      for (; at < end && *at >= '0' && *at <= '9'; ++at) digits = 10 * digits + (*at - '0');
      return at - first;
    };
    at += negative;
    const auto whole = read_digits();
    const bool has_mark = at < end && *at == dialect_.decimal && *at != dialect_.delimiter;
    at += has_mark;
    const auto fraction = read_digits();
    if (at < end && (*at == 'e' || *at == 'E')) long_numbers_ = dialect_.decimal == '.';
    if (whole == 0 || (at < end && *at != dialect_.delimiter)) return false;
    if (whole + fraction <= 15) {
      value = (negative ? -1.0 : 1.0) * (static_cast<double>(digits) / kPowers[fraction]);
      return close_cell(at);
    }
    long_numbers_ = dialect_.decimal == '.';
    return to_number({start, static_cast<std::size_t>(at - start)}, value) && close_cell(at);
  }

  // Moves on to the next cell, if this one ends here.
  bool close_cell(const char* at) {
    const std::size_t length = at - rest_.data();
    if (length < rest_.size() && *at != dialect_.delimiter) return false;
    more_ = length < rest_.size();
    rest_.remove_prefix(length + more_);
    return true;
  }

  // Fails at a quote that does not simply enclose the cell.
  bool next_cell(std::string_view& cell) {
    const bool spaced = dialect_.delimiter == ' ';
    const auto ends = [&](char c) { return spaced ? is_space(c) : c == dialect_.delimiter; };
    while (!rest_.empty() && (spaced ? is_space(rest_[0]) : rest_[0] == ' '))
      rest_.remove_prefix(1);
    std::size_t end = 0;
    if (!rest_.empty() && rest_[0] == '"') {
      end = rest_.find('"', 1);
      if (end == rest_.npos || (end + 1 < rest_.size() && !ends(rest_[end + 1]))) return false;
      cell = rest_.substr(1, end++ - 1);
    } else {
      while (end < rest_.size() && !ends(rest_[end])) ++end;
      cell = rest_.substr(0, end);
    }
    cell = trimmed(cell);
    more_ = end < rest_.size();
    rest_.remove_prefix(end + more_);
    return true;
  }

  // Correctly rounded, as Python's float() is.
  bool to_number(std::string_view cell, double& value) {
    if (cell.empty()) return false;
    const std::size_t digits = cell[0] == '-' || cell[0] == '+';
    if (digits == cell.size() ||
        !((cell[digits] >= '0' && cell[digits] <= '9') || cell[digits] == dialect_.decimal))
      return false;
    if (cell[0] == '+') cell.remove_prefix(1);
    if (dialect_.decimal != '.') {
      if (cell.find('.') != cell.npos) return false;
      copy_ = cell;
      std::replace(copy_.begin(), copy_.end(), dialect_.decimal, '.');
      cell = copy_;
    }
    double parsed = 0;
#if defined(__cpp_lib_to_chars)
    const auto [end, error] = std::from_chars(cell.data(), cell.data() + cell.size(), parsed);
    if (error != std::errc() || end != cell.data() + cell.size()) return false;
#else
    const std::string text(cell);
    char* end = nullptr;
#ifdef _WIN32
    static const _locale_t plain = _create_locale(LC_ALL, "C");
    parsed = _strtod_l(text.c_str(), &end, plain);
#else
    static const locale_t plain = newlocale(LC_ALL_MASK, "C", nullptr);
    parsed = strtod_l(text.c_str(), &end, plain);
#endif
    if (end != text.c_str() + text.size() || text.find_first_of("xX") != text.npos) return false;
#endif
    value = parsed;
    return true;
  }

  bool is_missing(std::string_view cell) const {
    const auto same = [](char a, char b) { return (a >= 'A' && a <= 'Z' ? a + 32 : a) == b; };
    return std::any_of(dialect_.missing.begin(), dialect_.missing.end(), [&](const auto& word) {
      return std::equal(cell.begin(), cell.end(), word.begin(), word.end(), same);
    });
  }

  const Dialect& dialect_;
  std::string_view rest_;
  std::string copy_;
  bool more_ = false;
  bool long_numbers_ = false;  // with an exponent or over 15 digits, which need the library
};

}  // namespace thoi
