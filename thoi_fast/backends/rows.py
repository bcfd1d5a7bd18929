"""The CPU walk's values as rows, for reductions that only Python can do."""

import math
from collections.abc import Iterator

import numpy as np

from thoi_fast.backends.job import Arrays
from thoi_fast.planning.plan import PAIRS, TREE, UNIT_LANES, Plan, Shard, Stage


def _rows_per_unit(plan: Plan, stage: Stage) -> np.ndarray:
    """At most, of each order."""
    rows = np.zeros(len(plan.orders), np.int64)
    for size in range(stage.lowest, stage.highest + 1):
        if stage.kind == TREE:
            each = math.comb(stage.width, size - stage.head) if size >= stage.head else 0
        else:
            each = min(stage.width, plan.free) * plan.free if stage.kind == PAIRS else stage.width
        rows[plan.fixed + size - plan.min_order] = UNIT_LANES * each
    return rows


def pieces(plan: Plan, shard: Shard, datasets: int, values: int) -> Iterator[tuple[Shard, Arrays]]:
    """The shard in pieces of about so many values, with the arrays of csrc/reductions/rows.hpp.

    `next` starts as each order's first row.
    """
    start = shard.start
    for stage, first, last in plan.parts(shard):
        each, end = _rows_per_unit(plan, stage), start + last - first
        step = max(2, values // (datasets * int(each.sum())))
        for start in range(start, end, step):  # noqa: B020
            piece = Shard(start, min(start + step, end))
            ends = np.cumsum(each * (piece.stop - piece.start))
            yield (
                piece,
                {
                    "next": np.append(0, ends[:-1]),
                    "ranks": np.empty(ends[-1], np.int64),
                    "measures": np.empty((ends[-1], datasets, 4)),
                },
            )
        start = end
