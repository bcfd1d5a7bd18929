"""What the family-wise tests share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.support.limits import choice

MAX_RESAMPLES = 1_000_000
_DIRECTIONS = {"two-sided": (False, True), "less": (False,), "greater": (True,)}


@dataclass(frozen=True, eq=False)
class Significance:
    """`table` has the columns of `SweepResult.top` and `p_value`. `null` holds the most extreme
    statistic under each relabelling or surrogate, signed so that larger is more extreme."""

    table: pd.DataFrame
    null: np.ndarray


def directions(alternative: str) -> tuple[bool, ...]:
    """The values of `largest` that an alternative looks at."""
    return _DIRECTIONS[choice("alternative", alternative, _DIRECTIONS)]


def extremity(low: np.ndarray, high: np.ndarray, sides: tuple[bool, ...]) -> np.ndarray:
    return np.max([high if largest else -low for largest in sides], axis=0)


def p_values(scores: np.ndarray, null: np.ndarray, sides: tuple[bool, ...]) -> np.ndarray:
    """The data count as one more draw, and a draw that ties within rounding counts against them."""
    observed = extremity(scores, scores, sides)
    below = np.searchsorted(np.sort(null), observed - 1e-9 * np.abs(observed) - 1e-13)
    return (1 + len(null) - below) / (1 + len(null))


def most_extreme(frames: list[pd.DataFrame], sides: tuple[bool, ...], top: int) -> pd.DataFrame:
    """The `top` most extreme distinct n-plets of each order, most extreme first."""
    table = pd.concat(frames, ignore_index=True).drop_duplicates("nplet")
    scores = table["score"].to_numpy()
    table = table.iloc[np.argsort(-extremity(scores, scores, sides), kind="stable")]
    return table.groupby("order").head(top).reset_index(drop=True)


def top_frames(result: SweepResult, sides: tuple[bool, ...]) -> list[pd.DataFrame]:
    return [result.top(largest, order) for largest in sides for order in result.orders]
