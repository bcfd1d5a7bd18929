"""From which order discrete data has too few samples for its states."""

import numpy as np

from thoi_fast.inputs.labels import Labels, joint

# Miller and Madow allow for the states that were seen. Samples that are alone in theirs estimate
# the chance of the others (Good, Biometrika 40, 237). bench/discrete.py shows what that costs.
_ALONE = 0.01
_OCCUPIED = 0.02  # states per sample; without the correction, half of that is the entropy's bias


def _is_undersampled(states: np.ndarray, corrected: bool) -> bool:
    counts = np.bincount(states)
    if corrected:
        return (counts == 1).sum() > max(_ALONE * len(states), 2)
    return len(counts) > max(_OCCUPIED * len(states), 8)


def first_unsupported(problem: Labels, highest: int) -> tuple[int, int] | None:
    """The order and the dataset. It follows the variables with the most entropy, whose n-plets
    would lead a top list, in their own order and in two random ones."""
    found, random = None, np.random.default_rng(0)
    for dataset, rows in enumerate(problem.codes):
        counts = [np.bincount(row) for row in rows[:-1]]
        richest = np.argsort([own @ np.log(own.clip(1)) for own in counts], kind="stable")
        pool = richest[: 2 * highest]
        for variables in (richest, random.permutation(pool), random.permutation(pool)):
            states = rows[-1]
            for order, variable in enumerate(variables[:highest], 1):
                states = joint(np.array([states, rows[variable]]))
                if _is_undersampled(states, problem.corrected):
                    found, highest = (order, dataset), order - 1
                    break
    return found
