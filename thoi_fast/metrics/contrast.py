"""The difference between one person's conditions. It is tested by shuffling the trials."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.inputs.units import Cut, has_one_subject
from thoi_fast.metrics.contract import Cohort, Comparison, Metric, Score
from thoi_fast.metrics.design import Columns, columns_of
from thoi_fast.metrics.effect_size import EffectSize, group_names, groups_among
from thoi_fast.metrics.regression import Regression
from thoi_fast.support.methods import Step
from thoi_fast.support.tensors import Array, like
from thoi_fast.support.types import MEASURES, in_sentence


@dataclass(frozen=True, eq=False)
class Contrast(Metric):
    """A weighted sum of one measure over the datasets: the slope of the effect, in nats."""

    text: str
    column: int  # of the measure
    weights: np.ndarray
    group_of: np.ndarray | None  # as `groups`
    compared: Comparison

    @classmethod
    def of(cls, given: Any, cohort: Cohort) -> None:
        """Users do not name it. `trial_contrasts` puts it in place of their effect."""

    @property
    def label(self) -> str:
        return self.text

    @property
    def measure(self) -> int:
        return self.column

    @property
    def comparison(self) -> Comparison:
        return self.compared

    @property
    def groups(self) -> np.ndarray | None:
        return self.group_of

    @property
    def score(self) -> Score:
        if names := self.compared.groups:
            return Score("difference", f"{names[1]} less {names[0]} (nats)")
        return Score("slope", f"Slope with {self.compared.effect} (nats)")

    @property
    def method(self) -> Step:
        what = "difference between the conditions" if self.compared.groups else "slope"
        return Step(f"The score was the {what} of the {in_sentence(self.column)}")

    def scores(self, measures: Array) -> Array:
        return measures[..., self.column] @ like(measures, self.weights)

    def columns(self, measures: np.ndarray) -> dict[str, np.ndarray]:
        columns = {"slope": self.scores(measures)}
        for group, name in enumerate(() if self.group_of is None else ("mean_a", "mean_b")):
            columns[name] = measures[:, self.group_of == group, self.column].mean(1)
        return columns


class TrialContrasts(NamedTuple):
    parts: list[list[int]]  # the datasets of each contrast
    metrics: list[Contrast]
    pools: list[list[int]]  # of the groups of trials, those that may exchange their trials


def _model(effect: Any, table: pd.DataFrame, datasets: list[int]) -> tuple[Columns, Any, str]:
    """Return these datasets' columns, their groups if there are two, and the effect's name."""
    if isinstance(effect, Regression):
        columns = columns_of(table, effect.effect, effect.covariates, effect.levels)
        values, levels = table[effect.effect].to_numpy(), columns.levels
        group_of = levels and np.select([values == level for level in levels], [0, 1], -1)
        return columns, group_of, effect.effect
    (a, b), group_of = groups_among(effect, datasets), np.full(len(datasets), -1)
    group_of[list(a)], group_of[list(b)] = 0, 1
    return Columns(group_of.astype(float), [], group_names(table, a, b)), group_of, "condition"  # type: ignore[arg-type]


def _pools(cut: Cut, values: pd.Series) -> list[list[int]]:
    """Trials are exchanged within a source, and within the columns of `by` that the effect does
    not need. `values` has the effect in each group of trials."""
    assert cut.conditions is not None
    labels = cut.conditions.labels.loc[values.index].astype(str)
    needed, strata = list(labels.columns), ["source"]
    for name in labels.columns[1:]:
        others = [labels[other] for other in needed if other != name]
        if (values.groupby(others).nunique() == 1).all():
            needed.remove(name)
            strata.append(name)
    pools = values.groupby([labels[name] for name in strata])
    return [pool.index.tolist() for _, pool in pools if pool.nunique() > 1]


def trial_contrasts(effect: Any, cohort: Cohort, parts: list[list[int]]) -> TrialContrasts | None:
    """Return None unless all datasets are one person's, and the effect is one of the conditions."""
    cut = cohort.units.cut
    if cut is None or cut.conditions is None or not has_one_subject(cohort.table, cut):
        return None
    if not isinstance(effect, Regression) and type(effect) is not EffectSize:
        return None
    found, seen = TrialContrasts([], [], []), []
    for datasets in parts:
        (x, nuisance, levels), group_of, name = _model(
            effect, cohort.table.iloc[datasets], datasets
        )
        used = np.arange(len(x)) if group_of is None else np.flatnonzero(group_of >= 0)
        others = np.column_stack([np.ones(len(x)), *nuisance])[used]
        left = x[used] - others @ np.linalg.lstsq(others, x[used])[0]
        if not left @ left > 1e-10 * x[used].var():
            return None
        chosen = np.array(datasets)[used]
        seen.append(np.column_stack([cut.groups[chosen], x[used]]))
        trials = sum(len(cut.conditions.trials[group]) for group in set(cut.groups[chosen]))
        names, covariates = tuple(map(str, levels or ())), getattr(effect, "covariates", ())
        comparison = Comparison(name, names, covariates, trials, False, "trials")
        weights, groups = left / (left @ left), None if group_of is None else group_of[used]
        found.parts.append(chosen.tolist())
        found.metrics.append(
            Contrast(str(effect), MEASURES.index(effect.measure), weights, groups, comparison)
        )
    groups, values = np.unique(np.vstack(seen), axis=0).T
    if len(set(groups)) < len(groups):  # the effect differs between times of the same trials
        return None
    pools = _pools(cut, pd.Series(values, groups.astype(np.int64)))
    return found._replace(pools=pools) if pools else None
