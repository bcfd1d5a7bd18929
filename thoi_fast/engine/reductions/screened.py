"""Reductions that Triton's screen can do: those that need only sums and close calls."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.types import Arrays


@dataclass
class Criteria:
    """What the screen looks out for. Keys are values and their negatives: a side, the last axis."""

    extremes: np.ndarray  # (D, orders, measures, 2): the keys to beat; -inf where none matters
    sums: bool = False
    metric: Metric | None = None  # of top lists
    cutoffs: np.ndarray | None = None  # (lists, orders, 2): the keys to beat there
    places: int = 1
    per_dataset: bool = False  # whether each dataset has lists of its own, ranked by a measure


class CloseCalls(NamedTuple):
    """N-plets that a GPU could not rule out, with values from the CPU."""

    rows: np.ndarray  # the dataset, or the top list
    indices: np.ndarray  # of the order
    ranks: np.ndarray
    values: np.ndarray  # (n, 4) measures, or (n,) scores


class ScreenResult(NamedTuple):
    """What the screen found in some shards."""

    measured: CloseCalls
    scored: CloseCalls
    # (D, orders, 7): regular and synergistic n-plets, and with x and y for TC and O less their
    # origins, the sums of x, y, x x, y y and x y.
    sums: np.ndarray
    origins: np.ndarray  # (D, orders, 2): TC and O
    in_float32: float  # n-plets, times datasets


class Screened(Reduction):
    @abstractmethod
    def add_criteria(self, criteria: Criteria, known: Arrays) -> bool:
        """Add what it needs to the criteria, and return whether the screen can do it."""

    @abstractmethod
    def settle(self, state: Arrays, findings: ScreenResult) -> None:
        """Fill an empty state from what the screen found."""

    def verify(self, state: Arrays, plan: Plan, check_scores: Callable[..., Any]) -> None:
        """Have the CPU compute the winners again, after `accumulate` has run on a GPU."""
