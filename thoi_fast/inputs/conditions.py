"""The arguments `by` and `length`: which trials of a source make each dataset."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.inputs import covariates
from thoi_fast.inputs.request import Request
from thoi_fast.inputs.trials import Trials
from thoi_fast.inputs.units import Conditions, TrialEstimator
from thoi_fast.support.wording import keyword, listing, numbered, setting


class TrialGroup(NamedTuple):
    """The complete trials of one source and condition."""

    source: Trials
    trials: np.ndarray
    keys: dict[str, Any]  # the number of the `source`, and the values of `by`
    covariates: dict[str, pd.DataFrame]  # with a row for each trial of the source

    @property
    def name(self) -> str:
        source, *labels = self.keys.values()
        condition = f", in condition {listing(labels)}," if labels else ""
        return f"Dataset {numbered(source)}{condition}"


def _per_trial(argument: str, value: Any, sources: list[Trials], index: int) -> pd.DataFrame | None:
    """Return the values that an argument has for each trial, or None if it names variables."""
    facts = sources[index].facts
    names = [value] if isinstance(value, str) else value
    are_few = isinstance(names, list | tuple) and 0 < len(names) < len(facts)
    if are_few and all(isinstance(name, str) and name in facts for name in names):
        return facts[list(names)]
    if isinstance(value, list | tuple) and len(value) == len(sources) and np.ndim(value[0]):
        value = value[index]
    if argument != "by" and not covariates.holds_values(value, len(facts)):
        return None
    if np.ndim(value) == 0 or len(value) != len(facts):
        raise ValueError(
            f"{keyword(argument)} must have a value for each of the {len(facts):,} trials of "
            f"dataset {numbered(index)}, or name columns of the epochs' metadata, which has "
            f"{listing(list(facts), 20) or 'none'}."
        )
    table = pd.DataFrame(value).reset_index(drop=True)
    return table.rename(columns={0: "condition"}) if argument == "by" else table


def _complete(source: Trials, request: Request, stated: list[pd.DataFrame]) -> np.ndarray:
    """Mark the trials to keep. One that is dropped is dropped at every time."""
    if request.repairs.nan == "raise" or source.values.dtype.kind not in "biufc":
        return np.ones(len(source.values), bool)
    numbers = [value for value in request.missing if not isinstance(value, str)]
    lacking = (~np.isfinite(source.values) | np.isin(source.values, numbers)).any((2, 3, 4))
    kept = ~lacking[:, ~lacking.all(0)].any(1)
    return np.logical_and.reduce([kept, *(table.notna().all(axis=1) for table in stated)])


def trial_groups(sources: list[Trials], by: Any, request: Request) -> Iterator[TrialGroup]:
    for index, source in enumerate(sources):
        found = {
            argument: _per_trial(argument, value, sources, index)
            for argument, value in request.covariates.items()
        }
        tables = {argument: table for argument, table in found.items() if table is not None}
        kept = np.flatnonzero(_complete(source, request, list(tables.values())))
        groups: list[tuple[dict[str, Any], np.ndarray]] = [({}, kept)]
        if by is not None and (labels := _per_trial("by", by, sources, index)) is not None:
            each = labels.iloc[kept].groupby(list(labels), dropna=False, observed=True)
            groups = [
                (dict(zip(labels.columns, key, strict=True)), rows.index.to_numpy())
                for key, rows in each
            ]
        for keys, trials in groups:
            yield TrialGroup(source, trials, {"source": index} | keys, tables)


def pooled(groups: list[TrialGroup]) -> list[TrialGroup]:
    """Return one group for each source, with the trials of all its conditions."""
    by_source: dict[int, list[TrialGroup]] = {}
    for group in groups:
        by_source.setdefault(group.keys["source"], []).append(group)
    return [
        parts[0]._replace(
            trials=np.sort(np.concatenate([part.trials for part in parts])), keys={"source": index}
        )
        for index, parts in by_source.items()
    ]


def conditions_of(groups: list[TrialGroup], estimator: TrialEstimator) -> Conditions:
    def runs(group: TrialGroup) -> np.ndarray:
        if (table := group.covariates.get("runs")) is None:
            return np.zeros(len(group.source.values), np.int64)
        return table.groupby(list(table), dropna=False, observed=True).ngroup().to_numpy()

    labels = pd.DataFrame([group.keys for group in groups])
    trials = [group.trials for group in groups]
    return Conditions(labels, trials, list(map(runs, pooled(groups))), estimator)


def spread(items: np.ndarray, length: int | None) -> np.ndarray:
    """Return so many of the items, evenly spread from the first to the last."""
    if length is None:
        return items
    return items[np.linspace(0, len(items) - 1, length).round().astype(np.int64)]


def require_length(length: int | None, counts: list[int], names: list[str], noun: str) -> None:
    if length is not None and (fewest := min(counts)) < length:
        raise ValueError(
            f"{keyword('length')} is {length:,}. {names[counts.index(fewest)]} has only "
            f"{fewest:,} {noun}. Pass {setting(length=fewest)}, or leave that dataset out."
        )
