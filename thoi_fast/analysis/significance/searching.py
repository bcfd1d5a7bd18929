"""The rows of a test that searches, where a sweep would take too long."""

import math

import numpy as np

from thoi_fast.analysis.significance.family import Family, Rows
from thoi_fast.inputs.datasets import Datasets
from thoi_fast.metrics.contract import Metric
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders


def searched(
    family: Family, data: Datasets, metric: Metric, effort: float, random: np.random.Generator
) -> Rows:
    """Return the distinct best n-plets of each order and direction, as those of part 0."""
    best: dict[tuple[int, ...], float] = {}
    for largest in family.directions:
        objective = Objective.of(data, metric, largest, family.runtime)
        found = search_orders(objective, family.orders[0], family.orders[-1], effort, random, False)
        best |= zip(found["nplet"], found["score"], strict=True)
    return Rows.of_nplets(list(best), list(best.values()))


def extremes_by_order(family: Family, rows: Rows) -> np.ndarray:
    """Return the extremity of each order's most extreme row."""
    extremes = np.full(len(family.orders), -math.inf)
    np.fmax.at(extremes, rows.orders - family.orders[0], family.extremity(rows.scores))
    return extremes
