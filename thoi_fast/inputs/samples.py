"""From tables and their covariates to the clean samples that an estimator fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from thoi_fast.estimators.nuisance import NO_NUISANCE, Nuisance, is_indicator
from thoi_fast.inputs import cleaning
from thoi_fast.inputs.covariates import Covariates
from thoi_fast.inputs.regression import nuisance_of, regressed, rows_of_runs
from thoi_fast.support.pool import on_threads
from thoi_fast.support.wording import keyword, preparing

_VALUES_FOR_A_THREAD = 2**17


@dataclass(frozen=True, slots=True)
class Samples:
    """One dataset on its way to the estimator."""

    values: np.ndarray  # (T, N)
    times: np.ndarray | None  # successive samples differ by 1; None if they are not needed
    covariates: dict[str, Covariates]  # by the argument: given, confounds or runs

    def at(self, rows: np.ndarray | slice) -> "Samples":
        covariates = {argument: table.at(rows) for argument, table in self.covariates.items()}
        return Samples(
            self.values[rows], None if self.times is None else self.times[rows], covariates
        )


class Repairs(NamedTuple):
    """The options of `prepare` that say what to leave out."""

    nan: str = "raise"
    constant: str = "raise"
    length: int | None = None


def _complete(samples: Samples, dataset: int, names: Sequence[str], repairs: Repairs) -> Samples:
    extras = samples.covariates.values()
    whole = np.hstack([samples.values, *(c.values for c in extras)]) if extras else samples.values
    labels = [*names, *(name for c in extras for name in c.names)] if extras else names
    if len(cleaning.complete_rows(whole, dataset, labels, repairs.nan)) < len(whole):
        samples = samples.at(np.flatnonzero(np.isfinite(whole).all(1)))
    return samples if repairs.length is None else samples.at(slice(repairs.length))


def _constant(table: np.ndarray) -> np.ndarray:
    """Nearly every column shows in its second row that it varies."""
    if np.count_nonzero(same := table[1] == table[0]):
        same[same] = (table[:, same] == table[0, same]).all(0)
    return same


def _flat_columns(samples: Samples, dataset: int) -> np.ndarray:
    """Mark the columns that are constant, in the dataset or in any of its runs."""
    tables = [samples.values]
    if runs := samples.covariates.get("runs"):
        tables = [samples.values[rows] for rows in rows_of_runs(runs, len(samples.values), dataset)]
    return reduce(np.logical_or, map(_constant, tables))


def cleaned(
    datasets: list[Samples], names: tuple[str, ...], repairs: Repairs, are_labels: bool
) -> tuple[list[Samples], tuple[str, ...]]:
    """Return the complete rows of the columns that vary, and the names of those columns."""

    def kept(columns: np.ndarray) -> tuple[list[Samples], tuple[str, ...]]:
        chosen = [replace(samples, values=samples.values[:, columns]) for samples in datasets]
        return chosen, tuple(names[column] for column in columns)

    if repairs.nan == "drop-columns":
        empty = [~np.isfinite(samples.values).any(0) for samples in datasets]
        datasets, names = kept(cleaning.filled_columns(empty, names))
    are_large = datasets[0].values.size >= _VALUES_FOR_A_THREAD and len(datasets) > 8
    datasets = list(
        on_threads(
            lambda item: _complete(item[1], item[0], names, repairs), enumerate(datasets), are_large
        )
    )
    if (
        repairs.length
        and (shortest := min(len(samples.values) for samples in datasets)) < repairs.length
    ):
        raise ValueError(
            f"{keyword('length')} is {repairs.length:,}, but a dataset has only {shortest:,} "
            f"complete samples. Pass {preparing(length=shortest)}, or leave that dataset out."
        )
    # A label may well stay the same throughout one run.
    whole = [replace(samples, covariates={}) for samples in datasets] if are_labels else datasets
    flat = [_flat_columns(samples, dataset) for dataset, samples in enumerate(whole)]
    if any(map(np.count_nonzero, flat)):
        has_runs = any("runs" in samples.covariates for samples in whole)
        fault = "columns that are constant in a run" if has_runs else "constant columns"
        return kept(cleaning.varying_columns(np.array(flat), names, repairs.constant, fault))
    return datasets, names


def for_estimator(
    samples: Samples, names: Sequence[str], earlier: int, dataset: int, are_labels: bool
) -> tuple[np.ndarray, Nuisance, np.ndarray | None]:
    """Return the table with what is given as its last columns, its nuisance, and its times."""
    table, times = samples.values, samples.times
    if not samples.covariates:
        return table, Nuisance(earlier=earlier) if earlier else NO_NUISANCE, times
    runs, confounds, given = (samples.covariates.get(key) for key in ("runs", "confounds", "given"))
    extra = np.empty((len(table), 0)) if given is None else given.design()
    nuisance = Nuisance(earlier=earlier)
    if runs is not None or confounds is not None:
        nuisance = nuisance_of(rows_of_runs(runs, len(table), dataset), confounds, earlier, dataset)
        if not are_labels:
            table = regressed(table, nuisance, names, dataset).astype(table.dtype, copy=False)
            graded = ~is_indicator(extra)
            extra[:, graded] = regressed(extra[:, graded], nuisance, None, dataset)
    if runs is not None and times is not None:
        times = times + np.append(0, np.diff(runs.values, axis=0).any(1).cumsum())
    return np.hstack([table, extra.astype(table.dtype)]), nuisance, times
