"""The CPU settles a device's close calls.

So extremes, signs and top lists are the CPU's own, in either precision, and every one of them
checks the device.
"""

from typing import NamedTuple

import numpy as np

from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.planning.device import ranks_of_masks
from thoi_fast.engine.planning.plan import TREE, Plan
from thoi_fast.engine.reductions.screened import CloseCalls
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.metrics.contract import Metric


class Calls(NamedTuple):
    """Close calls as the device has them."""

    cells: np.ndarray  # by dataset and order. The row after the last dataset's holds scores
    numbers: np.ndarray  # the walk's masks, and otherwise ranks
    values: np.ndarray  # (n, 3): TC or the score, S, and their margin
    doubtful: np.ndarray  # whether the device has left the sign of O uncounted


def _ranks(plan: Plan, indices: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    ranks, sizes = numbers.copy(), indices + (plan.min_order - plan.fixed)
    for lowest, highest in {(s.lowest, s.highest) for s in plan.stages if s.kind == TREE}:
        if (is_walked := (sizes >= lowest) & (sizes <= highest)).any():
            ranks[is_walked] = ranks_of_masks(numbers[is_walked], plan.free)
    return ranks


def _nplets(plan: Plan, indices: np.ndarray, ranks: np.ndarray) -> Nplets:
    members = np.zeros((len(ranks), plan.min_order + indices.max(initial=0)), np.int64)
    for order in (plan.min_order + np.unique(indices)).tolist():
        rows = indices == order - plan.min_order
        members[rows, :order] = plan.nplets(order, ranks[rows])
    return Nplets(members, plan.min_order + indices)


def settle(
    calls: Calls, plan: Plan, check: SelfCheck, metric: Metric | None, measure: int
) -> tuple[CloseCalls, CloseCalls, np.ndarray]:
    """Return the calls' measures, their scores, and each cell's doubtful synergistic ones.

    Scores are those of a `metric` that spans datasets, or else one `measure` of each dataset.
    """
    datasets, indices = np.divmod(calls.cells, len(plan.orders))
    ranks, values = _ranks(plan, indices, calls.numbers), calls.values
    nplets, rows = _nplets(plan, indices, ranks), datasets < check.problem.D
    measures = check.measures(nplets.rows(rows), datasets[rows], values[rows, :2], values[rows, 2])
    measured = CloseCalls(datasets[rows], indices[rows], ranks[rows], measures)
    synergistic = np.zeros((check.problem.D, len(plan.orders)))
    np.add.at(synergistic, measured[:2], calls.doubtful[rows] & (measures[:, 2] < 0))
    if metric is None:
        return measured, measured._replace(values=measures[:, measure]), synergistic
    rows = ~rows
    scores = check.scores(nplets.rows(rows), metric, values[rows, 0], values[rows, 2])
    return measured, CloseCalls(0 * datasets[rows], indices[rows], ranks[rows], scores), synergistic
