"""The mean of a measure over the datasets."""

from functools import partial

import triton
import triton.language as tl

from ..batch import LaneValues
from ..scores import by_formula, group_sums


@triton.jit
def _mean(values: LaneValues, integers: tl.tensor, WIDE: tl.constexpr) -> tl.tuple:
    mean, _, margin = group_sums(values, None, values.datasets, WIDE)
    return mean, margin


scores = partial(by_formula, _mean)
