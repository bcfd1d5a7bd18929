"""From which order discrete data has too few samples for its states."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.contract import Series
from thoi_fast.estimators.counting.states import joint
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, numbered

# Miller and Madow allow for the states that were seen. Samples that are alone in theirs estimate
# the chance of the others (Good, Biometrika 40, 237). bench/discrete.py shows what that costs.
_ALONE = 0.01
_OCCUPIED = 0.02  # states per sample; without the correction, half of that is the entropy's bias


def _is_undersampled(states: np.ndarray, corrected: bool) -> bool:
    counts = np.bincount(states)
    if corrected:
        return (counts == 1).sum() > max(_ALONE * len(states), 2)
    return len(counts) > max(_OCCUPIED * len(states), 8)


def first_unsupported(
    series: Sequence[Series], corrected: bool, highest: int
) -> tuple[int, int] | None:
    """Return the first order with too few samples, and the dataset.

    It follows the variables with the most entropy, whose n-plets would lead a top list, in their
    own order and in two random ones.
    """
    found, random = None, np.random.default_rng(0)
    for dataset, labels in enumerate(series):
        rows = labels.values
        counts = [np.bincount(row) for row in rows]
        richest = np.argsort([n @ np.log(n.clip(1)) for n in counts], kind="stable")
        pool = richest[: 2 * highest]
        for variables in (richest, random.permutation(pool), random.permutation(pool)):
            states = labels.covariates[0]
            for order, variable in enumerate(variables[:highest], 1):
                states = joint(np.array([states, rows[variable]]))
                if _is_undersampled(states, corrected):
                    found, highest = (order, dataset), order - 1
                    break
    return found


def warn_if_undersampled(series: Sequence[Series], corrected: bool, highest: int) -> None:
    if found := first_unsupported(series, corrected, highest):
        order, dataset = found
        where = f"dataset {numbered(dataset)}" if len(series) > 1 else "the data"
        lower = f"Keep {keyword('max_order')} below {order}, or use" if order > 3 else "Use"
        warn(
            f"From order {order} on, the {series[dataset].values.shape[1]:,} samples of {where} "
            "are too few for the states of some n-plets. Their values are biased, and that looks "
            f"like synergy. {lower} fewer levels or more samples.",
            "undersampling",
        )
