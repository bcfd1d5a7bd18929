"""The mean of a measure over the datasets."""

import triton
import triton.language as tl

from ..scores import Values, group_sums


@triton.jit
def score(values: Values, integers: tl.tensor, reals: tl.tensor, WIDE: tl.constexpr) -> tl.tuple:
    mean, _, margin = group_sums(values, None, values.datasets, WIDE)
    return mean, margin
