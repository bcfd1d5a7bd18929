// A quick look for samples that a spline has replaced, which spares clean data the full search.
#pragma once

#include <cmath>

#include "view.hpp"

namespace thoi {

// Counts the rows at which the fourth differences of two columns are both below `share` of their
// mean size. `table(row, column)` gives a value.
template <class Table>
Index count_flat_rows(const Table& table, Index rows, double share) {
  const auto fourth = [&](Index row, Index column) {
    return std::abs(table(row - 2, column) + table(row + 2, column) + 6 * table(row, column) -
                    4 * (table(row - 1, column) + table(row + 1, column)));
  };
  double first = 0, second = 0;
  for (Index row = 2; row < rows - 2; ++row) first += fourth(row, 0), second += fourth(row, 1);
  const double scale = share / static_cast<double>(rows > 4 ? rows - 4 : 1);
  Index count = 0;
  for (Index row = 2; row < rows - 2; ++row)
    count += fourth(row, 0) < scale * first && fourth(row, 1) < scale * second;
  return count;
}

}  // namespace thoi
