"""Nested n-plets, each a prefix of one sequence of variables. One factorisation scores them all.

This is how a search reaches orders that it cannot afford to visit one move at a time.
"""

import numpy as np

_SHARED_FROM = 64  # the order from which a factorisation is worth sharing


def nested_runs(masks: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The long runs of high orders in which each mask adds one variable to the one before it:
    their rows, and the sequence whose last prefixes they are."""
    added = masks[1:] & ~masks[:-1]
    nested = (added.sum(1) == 1) & ~(masks[:-1] & ~masks[1:]).any(1)
    nested &= masks[:-1].sum(1) >= _SHARED_FROM
    runs = np.split(np.arange(len(masks)), np.flatnonzero(~nested) + 1)
    return [
        (rows, np.append(np.flatnonzero(masks[rows[0]]), added[rows[:-1]].argmax(1)))
        for rows in runs
        if len(rows) >= 8
    ]


def stops(costs: np.ndarray, first: int, last: int, budget: float) -> list[int]:
    """The orders at which a growing n-plet can afford to rank the other variables. Each is a fixed
    multiple of the one before, as close to 1 as the budget allows."""
    for growth in np.geomspace(1e-3, 1, 31):
        orders = [first]
        while (order := orders[-1] + max(1, int(growth * orders[-1]))) < last:
            orders.append(order)
        if costs[orders].sum() <= budget:
            break
    affordable = int((np.cumsum(costs[orders]) <= budget).sum())
    return orders[: max(1, affordable)]
