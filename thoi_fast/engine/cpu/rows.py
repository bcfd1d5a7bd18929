"""The CPU walk's values as rows, for reductions that only Python can do."""

import math
from collections.abc import Iterator

import numpy as np

from thoi_fast.engine.planning.plan import PAIRS, TREE, UNIT_LANES, Plan, Shard, Stage
from thoi_fast.support.limits import spans
from thoi_fast.support.types import Arrays


def _rows_per_unit(plan: Plan, stage: Stage) -> np.ndarray:
    """Return the most rows of each order that a unit can have."""
    rows = np.zeros(len(plan.orders), np.int64)
    for size in range(stage.lowest, stage.highest + 1):
        if stage.kind == TREE:
            each = math.comb(stage.width, size - stage.head) if size >= stage.head else 0
        else:
            each = min(stage.width, plan.free) * plan.free if stage.kind == PAIRS else stage.width
        rows[plan.fixed + size - plan.min_order] = UNIT_LANES * each
    return rows


def _room_for(rows: np.ndarray, datasets: int) -> Arrays:
    """Return the arrays of csrc/reductions/rows.hpp. `next` starts as each order's first row."""
    total = int(rows.sum())
    return {
        "next": rows.cumsum() - rows,
        "ranks": np.empty(total, np.int64),
        "measures": np.empty((total, datasets, 4)),
    }


def pieces(plan: Plan, shard: Shard, datasets: int, values: int) -> Iterator[tuple[Shard, Arrays]]:
    """Yield the shard in pieces of about so many values, each with room for its rows."""
    start = shard.start
    for stage, first, last in plan.parts(shard):
        each, end = _rows_per_unit(plan, stage), start + last - first
        for unit, count in spans(start, end, max(2, values // (datasets * int(each.sum())))):
            yield Shard(unit, unit + count), _room_for(each * count, datasets)
        start = end
