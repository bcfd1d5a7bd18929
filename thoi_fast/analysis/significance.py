"""The p-values that the family-wise tests share."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from thoi_fast.engine.runtime import Runtime
from thoi_fast.inputs.datasets import Datasets, with_dtype
from thoi_fast.inputs.metadata import beside
from thoi_fast.support.display import Ranking
from thoi_fast.support.limits import choice
from thoi_fast.support.types import LEVEL

MAX_RESAMPLES = 1_000_000
_DIRECTIONS = {"two-sided": (False, True), "less": (False,), "greater": (True,)}


def directions(alternative: str) -> tuple[bool, ...]:
    """Return the values of `largest` that an alternative looks at."""
    return _DIRECTIONS[choice("alternative", alternative, _DIRECTIONS)]


def extremity(low: np.ndarray, high: np.ndarray, sides: tuple[bool, ...]) -> np.ndarray:
    return np.max([high if largest else -low for largest in sides], axis=0)


def in_float64(data: Datasets, runtime: Runtime) -> tuple[Datasets, float]:
    """Return the data marked as float64, and how near a score counts as a tie.

    A null in float32 would miss its ties. On a device that has nothing else, ties are wide.
    """
    tie = 1e-3 if runtime.device.startswith("mps") else 1e-9
    return with_dtype(data, False), tie


def p_values(
    scores: np.ndarray, null: np.ndarray, sides: tuple[bool, ...], tie: float = 1e-9
) -> np.ndarray:
    """The data count as one more draw, and a draw that ties within rounding counts against them."""
    observed = extremity(scores, scores, sides)
    below = np.searchsorted(np.sort(null), observed - tie * (np.abs(observed) + 1e-4))
    return (1 + len(null) - below) / (1 + len(null))


def threshold(null: np.ndarray, tie: float) -> float:
    """Return the extremity above which a score is significant, as `p_values` has it."""
    if (allowed := int(LEVEL * (len(null) + 1) + 1e-9)) < 1:
        return math.inf
    draw = float(np.sort(null)[-allowed])
    return draw + tie * (abs(draw) + 1e-4) if math.isfinite(draw) else draw


def most_extreme(
    frames: list[pd.DataFrame], sides: tuple[bool, ...], top: int, apart: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the `top` most extreme distinct n-plets of each order, most extreme first. Each value
    of the columns `apart` has its own."""
    table = pd.concat(frames, ignore_index=True).drop_duplicates([*apart, "nplet"])
    scores = table["score"].to_numpy()
    table = table.iloc[np.argsort(-extremity(scores, scores, sides), kind="stable")]
    return table.groupby([*apart, "order"]).head(top).reset_index(drop=True)


def beginning_with(values: pd.DataFrame, places: np.ndarray, table: pd.DataFrame) -> pd.DataFrame:
    """Begin each row of a table with the values of `over` at its place."""
    rows = beside(values, table.columns).iloc[places].set_axis(table.index)
    return Ranking(pd.concat([rows, table], axis=1))
