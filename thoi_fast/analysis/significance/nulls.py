"""From the extremes of a null's draws to family-wise p-values."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thoi_fast.analysis.significance.family import Family, Rows
from thoi_fast.support.types import LEVEL, Arrays


def p_values(observed: np.ndarray, null: np.ndarray, tie: float = 1e-9) -> np.ndarray:
    """The data count as one more draw, and a draw that ties within rounding counts against them."""
    with np.errstate(invalid="ignore"):
        least = np.where(np.isinf(observed), observed, observed - tie * (np.abs(observed) + 1e-4))
    return (1 + len(null) - np.searchsorted(np.sort(null), least)) / (1 + len(null))


def threshold(null: np.ndarray, tie: float) -> np.ndarray:
    """Return the extremity above which `p_values` finds a score significant, for each column."""
    if (allowed := int(LEVEL * (len(null) + 1) + 1e-9)) < 1:
        return np.full(null.shape[1:], math.inf)
    draw = np.sort(null, axis=0)[-allowed]
    return draw + tie * (np.abs(np.where(np.isfinite(draw), draw, 0)) + 1e-4)


class Null(ABC):
    draws: np.ndarray  # the extremity of each draw's most extreme score, as users get it

    @abstractmethod
    def columns(self, rows: Rows) -> Arrays:
        """Return the columns of p-values. The last allows for the whole family."""

    @abstractmethod
    def limits(self) -> np.ndarray:
        """Return the extremity above which a row is significant, for each of `Family.cells`."""

    @abstractmethod
    def ranking(self, rows: Rows) -> np.ndarray:
        """Return the order of the rows, the most significant first."""

    @abstractmethod
    def rivals(self, row: Rows) -> np.ndarray:
        """Return each draw's extreme over the whole family, on the scale of this row."""

    def corrected(self, rows: Rows) -> np.ndarray:
        return list(self.columns(rows).values())[-1]


@dataclass(frozen=True, eq=False)
class SharedNull(Null):
    """A null for scores that are all on one scale, so that each draw has one extreme."""

    family: Family
    draws: np.ndarray

    def columns(self, rows: Rows) -> Arrays:
        return {
            "p_value": p_values(self.family.extremity(rows.scores), self.draws, self.family.tie)
        }

    def limits(self) -> np.ndarray:
        cells = len(self.family.parts) * len(self.family.orders)
        return np.full(cells, threshold(self.draws, self.family.tie))

    def ranking(self, rows: Rows) -> np.ndarray:
        return np.argsort(-self.family.extremity(rows.scores), kind="stable")

    def rivals(self, row: Rows) -> np.ndarray:
        return self.draws


@dataclass(frozen=True, eq=False)
class ScaledNull(Null):
    """Each order and part has a scale of its own: the median and the median deviation of its
    extremes. The data count as one more draw in that scale, which keeps the test exact."""

    family: Family
    extremes: np.ndarray  # (draws, parts, orders)
    leaders: Rows  # among them the data's most extreme row of each order and part
    by_order: bool = False  # whether `p_value` allows for one order, and `p_corrected` for all

    @property
    def draws(self) -> np.ndarray:  # type: ignore[override]
        return self.extremes if self.family.over else self.extremes[:, 0]

    @cached_property
    def _by_cell(self) -> np.ndarray:
        return self.extremes.reshape(len(self.extremes), -1)

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's centre and spread. The spread is NaN where nothing can be significant."""
        if self._by_cell.shape[1] == 1:
            return np.zeros(1), np.ones(1)
        observed, family = np.full(self._by_cell.shape[1], -np.inf), self.family
        np.maximum.at(observed, family.cells(self.leaders), family.extremity(self.leaders.scores))
        draws = np.ma.masked_invalid(np.vstack([self._by_cell, observed]))
        centre = np.ma.median(draws, axis=0)
        spread = np.ma.masked_equal(np.ma.median(abs(draws - centre), axis=0), 0)
        return centre.filled(0), spread.filled(np.nan)

    def _standard(self, extremity: np.ndarray, cells: np.ndarray | slice) -> np.ndarray:
        standard = (extremity - self._scales[0][cells]) / self._scales[1][cells]
        return np.where(np.isnan(standard), -np.inf, standard)

    @cached_property
    def _highest(self) -> np.ndarray:
        """The (draws, orders) most extreme part, on the common scale."""
        return self._standard(self._by_cell, slice(None)).reshape(self.extremes.shape).max(1)

    def columns(self, rows: Rows) -> Arrays:
        family, p = self.family, np.empty(rows.size)
        cells, observed = family.cells(rows), family.extremity(rows.scores)
        standard = self._standard(observed, cells)
        for cell, places in rows.by(cells):
            p[places] = p_values(observed[places], self._by_cell[:, cell], family.tie)
        for order, places in rows.by(rows.orders) if len(family.parts) > 1 else ():
            across = p_values(standard[places], self._highest[:, order - family.orders[0]])
            p[places] = np.maximum(p[places], across)
        corrected = np.maximum(p, p_values(standard, self._highest.max(1)))
        return {"p_value": p, "p_corrected": corrected} if self.by_order else {"p_value": corrected}

    def limits(self) -> np.ndarray:
        centre, spread = self._scales
        across = centre + spread * threshold(self._highest.max(1), 1e-9)
        return np.maximum(
            threshold(self._by_cell, self.family.tie), np.where(np.isnan(across), np.inf, across)
        )

    def ranking(self, rows: Rows) -> np.ndarray:
        return np.lexsort((-self.family.extremity(rows.scores), self.corrected(rows)))

    def rivals(self, row: Rows) -> np.ndarray:
        cell, (centre, spread) = self.family.cells(row)[0], self._scales
        return np.fmax(self._by_cell[:, cell], centre[cell] + spread[cell] * self._highest.max(1))
