"""Kraskov, Stögbauer and Grassberger's first estimator, in the maximum norm."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from thoi_fast.estimators import dependence
from thoi_fast.estimators.contract import Estimator, Fit, Problem, Rearrangement, Series
from thoi_fast.estimators.copula import copula_scores
from thoi_fast.estimators.neighbours.problem import NeighbourProblem
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.support.limits import integer, require_memory
from thoi_fast.support.machine import default_threads
from thoi_fast.support.methods import Step
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import function, keyword, listing, numbered, preparing

_JITTER = 1e-9  # standard deviations
_TABLE_BYTES = 8 * 200  # of each sample: csrc/estimators/neighbours/axis.hpp, for eight variables


def _standardised(rows: np.ndarray) -> np.ndarray:
    """Values on a grid get a jitter, which tells equal values and equal distances apart."""
    rows = rows / np.abs(rows).max(1, keepdims=True).clip(1e-300)
    rows -= rows.mean(1, keepdims=True)
    rows /= rows.std(1, keepdims=True).clip(1e-300)
    gaps = np.sort(np.diff(np.sort(rows)))
    are_on_grid = (gaps[:, 0] == 0) | ((np.diff(gaps) < 1e-14).sum(1) > gaps.shape[1] / 4)
    for variable in np.flatnonzero(are_on_grid):
        rows[variable] += _JITTER * np.random.default_rng(variable).uniform(-1, 1, rows.shape[1])
    return rows


@dataclass(frozen=True)
class Neighbours(Estimator):
    chosen_by = "neighbours"

    neighbours: int | None = None
    theiler: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "neighbours", integer("neighbours", self.neighbours, 1, 10**5))
        object.__setattr__(self, "theiler", integer("theiler", self.theiler, 0, 10**8))

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        apart = f", among samples more than {self.theiler} steps apart" if self.theiler else ""
        text = f"Measures were estimated from the {self.neighbours} nearest neighbours{apart}"
        return Step(text, ("Kraskov et al., 2004",))

    def transform(self, table: np.ndarray, variables: int) -> Series:
        rows = _standardised(np.array(table.T, np.float64, order="C"))
        return Series(rows[:variables], rows[variables:])

    def fit(
        self,
        tables: list[np.ndarray],
        nuisances: Sequence[Nuisance],
        names: tuple[str, ...],
        keep_series: bool,
    ) -> Fit:
        N, size = len(names), default_threads() * _TABLE_BYTES * max(map(len, tables))
        require_memory(
            size + sum(28 * t.size for t in tables), "The neighbours", "Use fewer samples."
        )
        fit = super().fit(tables, nuisances, names, keep_series)
        relations, series, are_tied = [], [], np.zeros(N, bool)
        for table, transformed in zip(tables, fit.series or (), strict=True):
            relations.append(
                found := dependence.in_samples(table[:, :N], transformed.nuisance.spent)
            )
            series.append(
                transformed._replace(relation=found and dependence.Relation.of(table[:, :N], found))
            )
            are_tied |= copula_scores(table[:, :N], "average")[1]
        dependence.report(relations, names)
        if tied := [names[variable] for variable in np.flatnonzero(are_tied)]:
            warn(
                "These columns are mostly ties, so their nearest neighbours are a matter of "
                f"chance: {listing(tied)}. To count their states instead, pass "
                f"{preparing(discrete=True)}.",
                "discrete",
            )
        return fit._replace(series=tuple(series))

    def estimate(self, series: Sequence[Series]) -> Problem:
        neighbours = int(self.neighbours or 0)
        for dataset, samples in enumerate(series):
            if (T := samples.values.shape[1]) <= (least := neighbours + 2 * self.theiler + 1):
                raise ValueError(
                    f"Dataset {numbered(dataset)} has {T:,} samples, but needs more than "
                    f"{least:,}. Lower {keyword('neighbours')} or {keyword('theiler')}."
                )
        return NeighbourProblem(tuple(series), neighbours, self.theiler)

    def of_surrogates(
        self, copies: Sequence[tuple[Series, Rearrangement]], original: Problem
    ) -> Problem:
        """Each copy loses the same confounds as the data, and obeys the same relation."""

        def copy(series: Series, rearrange: Rearrangement) -> Series:
            relation = series.relation
            values = rearrange(series.values) if relation is None else relation.imposed(rearrange)
            if relation is not None or any(map(len, series.nuisance.bases)):
                values = _standardised(series.nuisance.removed_from(values))
            return series._replace(values=values)

        return self.estimate([copy(*pair) for pair in copies])

    def of_resamples(self, copies: Iterable[Series]) -> Problem:
        raise ValueError(
            "A repeated row would be its own nearest neighbour, so this estimator has no "
            f"bootstrap. Use {function('surrogate_test')} or {function('replicate')}."
        )
