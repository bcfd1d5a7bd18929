"""Cohen's d of a measure."""

from functools import partial

import triton
import triton.language as tl

from ..batch import UNSURE, LaneValues
from ..scores import by_formula, group_sums


@triton.jit
def _cohens_d(values: LaneValues, integers: tl.tensor, WIDE: tl.constexpr) -> tl.tuple:
    """The integers are the sizes of the groups a and b, and then their datasets."""
    in_a, in_b = tl.load(integers).to(tl.int32), tl.load(integers + 1).to(tl.int32)
    mean_a, deviations_a, margin_a = group_sums(values, integers + 2, in_a, WIDE)
    mean_b, deviations_b, margin_b = group_sums(values, integers + 2 + in_a, in_b, WIDE)
    spread = tl.sqrt(tl.maximum(deviations_a + deviations_b, 0.0) / (in_a + in_b - 2))
    # An error in each value moves the difference by twice as much, and the spread by less.
    difference, moved = mean_b - mean_a, 2 * tl.maximum(margin_a, margin_b)
    d = tl.where(spread > 0, difference / spread, float("nan"))
    error = tl.where(spread > moved, moved * (1 + tl.abs(d)) / (spread - moved), UNSURE)
    return d, tl.where(difference == difference, error, 0.0)


scores = partial(by_formula, _cohens_d)
