"""What makes a permutation test too liberal, and halves of the subjects that are alike."""

import numpy as np

from thoi_fast.support.random import permutations
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import preparing

_INFLATION = 1.3  # of the variance of an effect, from which a test is notably liberal
_SHUFFLES = 399
UNEQUAL = 0.02  # relative difference in the lengths of the series that are compared


def warn_of_lengths(finding: str, shortest: int) -> None:
    warn(
        f"{finding} Bias and variance depend on the length, so the labels are not exchangeable and "
        "that alone can be significant. Cut all series to one length, as "
        f"{preparing(length=shortest)} does."
    )


def warn_if_uneven(effect: np.ndarray, residuals: np.ndarray) -> None:
    """Warn if the subjects that weigh most in a centred effect are the most variable ones.

    `residuals` has a row for each of some n-plets. Shuffling moves a large variance to subjects
    that weigh less, so the null is too narrow.
    """
    residuals = residuals[~np.isnan(residuals).any(1)]
    squares = (residuals - np.outer(residuals @ effect / (effect @ effect), effect)) ** 2
    if not len(squares := squares[squares.sum(1) > 0]):
        return
    variances, weights = (
        (squares / squares.mean(1, keepdims=True)).mean(0),
        effect**2 / (effect @ effect),
    )
    chance = variances[permutations(np.random.default_rng(0), _SHUFFLES, len(effect))] @ weights
    if (inflation := variances @ weights) > max(_INFLATION, np.quantile(chance, 0.99)):
        warn(
            "The subjects of the smaller group, or at the ends of the effect, vary more than the "
            f"others, as they do if their series are noisier or slower. The effect then has "
            f"{inflation:.1f} times the variance that the test assumes, and p-values are too "
            "small. Compare equally large groups, for example by matching each subject of the "
            "smaller one.",
            "uneven spread",
        )


def halves(keys: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Mark a random half of the subjects: one of each two that are neighbours in their keys."""
    order = np.lexsort((random.random(len(keys)), keys))
    flips = np.repeat(random.random(-(-len(keys) // 2)) < 0.5, 2)[: len(keys)]
    chosen = np.empty(len(keys), bool)
    chosen[order] = flips ^ (np.arange(len(keys)) % 2 == 0)
    return chosen
