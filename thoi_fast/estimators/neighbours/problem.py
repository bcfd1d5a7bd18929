"""Standardised samples, as the kernel of the nearest neighbours takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma

from thoi_fast.estimators.contract import Ability, SampleProblem
from thoi_fast.estimators.neighbours.theiler import warn_if_neighbours_in_time
from thoi_fast.support.types import Arrays


@dataclass(frozen=True, eq=False)
class NeighbourProblem(SampleProblem):
    kernel, description = "neighbours", "The nearest-neighbour estimator"
    abilities = frozenset({Ability.LOCAL_MEASURES})

    neighbours: int = 4
    theiler: int = 0

    def caution(self, order: int) -> None:
        warn_if_neighbours_in_time(self.series, self.neighbours, self.theiler, order)

    @cached_property
    def _cost_per_axis(self) -> float:
        """A sample takes a search, and some passes over a bit for each of the others."""
        lengths = np.array([series.values.shape[1] for series in self.series], np.float64)
        return float((lengths * (10 * self.neighbours + 0.05 * lengths)).mean()) * 1e-9

    def cost(self, order: int) -> float:
        return self._cost_per_axis * (order + len(self.series[0].covariates))

    def fingerprint(self) -> np.ndarray:
        """Return projections, which survive the last-bit differences between machines."""
        rows = (np.vstack([series.values, series.covariates]) for series in self.series)
        return np.concatenate(
            [
                table @ np.sin(np.arange(table.shape[1]) ** 2.0) / table.shape[1] ** 0.5
                for table in rows
            ]
        )

    def arrays(self) -> Arrays:
        return self._arrays

    @cached_property
    def _arrays(self) -> Arrays:
        """The arrays of csrc/estimators/neighbours.hpp."""
        tables = [np.vstack([series.values, series.covariates]) for series in self.series]
        shapes = np.array([table.shape for table in tables], np.int64)
        orders = [table.argsort(1, kind="stable").astype(np.int32).ravel() for table in tables]
        return {
            "neighbours": np.array(self.neighbours),
            "theiler": np.array(self.theiler),
            "shapes": shapes,
            "values": np.concatenate([table.ravel() for table in tables]),
            "orders": np.concatenate(orders),
            "digamma": digamma(np.arange(shapes[:, 1].max() + 1).clip(1)),
        }
