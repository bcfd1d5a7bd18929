"""From X and a request to `Datasets`, by way of the clean samples that can also be cut."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, cast

import numpy as np

from thoi_fast.estimators.composed import in_blocks
from thoi_fast.estimators.contract import Estimator, Fit
from thoi_fast.estimators.nuisance import Nuisance
from thoi_fast.estimators.spectral.hermitian import Densities
from thoi_fast.files.foreign import are_averaged, matrices_in
from thoi_fast.inputs import cautions, cleaning, covariates, matrices, samples, spikes
from thoi_fast.inputs.arrays import (
    column_names,
    sample_times,
    split_datasets,
    tables_of,
    without_missing,
)
from thoi_fast.inputs.blocks import as_variables, block_columns
from thoi_fast.inputs.datasets import Datasets, indices_among
from thoi_fast.inputs.metadata import of_files
from thoi_fast.inputs.networks import network_labels
from thoi_fast.inputs.request import Request
from thoi_fast.inputs.samples import Samples
from thoi_fast.support.frames import default_names
from thoi_fast.support.limits import require_memory
from thoi_fast.support.methods import Step
from thoi_fast.support.warnings import answered
from thoi_fast.support.wording import keyword, transposing


class InputTables(NamedTuple):
    """X as tables, before any repair."""

    parts: list[Any]  # as they were given
    tables: list[np.ndarray]
    names: tuple[str, ...]
    named: dict[str, list[int]]  # the columns that each argument of covariates names
    categories: list[frozenset[int]]
    blocks: dict[int, str]  # the block of each column that is in one
    estimator: Estimator
    are_matrices: bool
    steps: list[str]
    networks: Any

    def datasets(
        self, T: Sequence[int] | None, columns: tuple[str, ...], estimator: Estimator, fit: Fit
    ) -> Datasets:
        owners = {self.names[column]: block for column, block in self.blocks.items()}
        names, widths = as_variables(columns, owners)
        if widths:
            in_blocks(fit.problem, widths)  # it refuses them now if it must
        steps = (*map(Step, self.steps), estimator.method(not self.are_matrices, T is not None))
        lengths, metadata = None if T is None else tuple(T), of_files(self.parts)
        data = Datasets(lengths, names, estimator, fit, metadata, widths, _steps=steps)
        if self.networks is None:
            return data
        taken = {column for columns in self.named.values() for column in columns}
        variables = [name for column, name in enumerate(self.names) if column not in taken]
        earlier = () if widths else (self.names, variables)
        return replace(data, _networks=network_labels(self.networks, names, *earlier))


class Clean(NamedTuple):
    """Each dataset's samples, as an estimator takes them."""

    samples: list[Samples]  # before any regression, and with the times that they came with
    columns: tuple[str, ...]
    tables: list[np.ndarray]
    nuisances: Sequence[Nuisance]
    times: Sequence[Any]  # which also skip between runs
    answered: tuple[str, ...]  # the topics of warnings that would only repeat one that was given


def _names(chosen: Sequence[str] | None, found: list[str] | None, count: int) -> tuple[str, ...]:
    names = tuple(map(str, chosen)) if chosen is not None else tuple(found or default_names(count))
    if len(names) != count or isinstance(chosen, str):
        raise ValueError(f"`names` must be a list of {count} names, one for each variable.")
    return names


def _named_columns(parts: list[Any], precomputed: bool, request: Request) -> dict[str, list[int]]:
    """Return the columns of X that each argument names. Other arguments hold their own values."""
    if not request.covariates or len(shape := np.shape(parts[0])) != 2:
        return {}
    names = _names(request.names, next(filter(None, map(column_names, parts)), None), shape[1])
    named = {
        argument: indices_among(names, value, keyword(argument))
        for argument, value in request.covariates.items()
        if not covariates.holds_values(value, -1 if precomputed else shape[0])
    }
    if len({column for columns in named.values() for column in columns}) == len(names):
        stated = " and ".join(map(keyword, named))
        raise ValueError(f"Every variable is named in {stated}, so nothing is left to analyse.")
    return named


def given_as_tables(X: Any, precomputed: bool, request: Request) -> InputTables:
    parts = split_datasets(X, covariates.names_in(request.covariates.values()))
    for shape in (getattr(part, "shape", ()) for part in parts):
        if shape and shape[0] > (most := request.estimator.most_samples):
            raise ValueError(
                f"A dataset has {shape[0]:,} samples, and with "
                f"{keyword(request.estimator.chosen_by)} the limit is {most:,}. Use fewer."
            )
    are_labels = request.estimator.takes_labels and not precomputed
    given = [without_missing(part, request.missing) for part in parts] if request.missing else parts
    named = _named_columns(parts, precomputed, request)
    taken = sorted({column for columns in named.values() for column in columns})
    categories = [frozenset[int]()] * len(parts)
    if taken and not precomputed:
        reference = next(filter(None, map(column_names, parts)), None)
        numbered_parts = [covariates.coded(part, taken, reference) for part in given]
        given, categories = map(list, zip(*numbered_parts, strict=True))
    tables, found = tables_of(given, precomputed, are_labels, may_be_complex=True)
    D, N = len(tables), tables[0].shape[1]
    names = _names(request.names, found, N)
    blocks = {} if request.blocks is None else block_columns(request.blocks, names, taken)
    used = len(blocks) or N
    require_memory(
        8 * (2 * D + 2) * used**2 + request.keep_series * sum(8 * table.size for table in tables),
        f"{D:,} dataset{'s' if D > 1 else ''} of {N:,} variables",
        f"Rows must be samples and columns variables: {transposing()}, or select variables.",
    )
    estimator = request.estimator
    if any(table.dtype.kind == "c" for table in tables):
        estimator = estimator.for_complex()
    steps = request.steps if request.account is None else request.account
    columns = names, named, categories, blocks
    return InputTables(parts, tables, *columns, estimator, precomputed, steps, request.networks)


def clean_samples(given: InputTables, request: Request, T: Any = None) -> Clean:
    parts, tables, names, named, categories, blocks, estimator, *_ = given
    are_labels, are_real = estimator.takes_labels, estimator is request.estimator
    if are_labels and "confounds" in request.covariates:
        raise ValueError(
            f"Nothing can be regressed out of labels. Pass {keyword('given')} in place of "
            f"{keyword('confounds')}."
        )
    if not are_real and request.covariates:
        raise ValueError(
            f"{keyword(next(iter(request.covariates)))} cannot apply to complex samples. Remove "
            "covariates and each run's baseline before the samples are made complex."
        )
    extras = covariates.of_datasets(request.covariates, named, parts, tables, names, categories)
    if named or blocks:
        taken = {column for columns in named.values() for column in columns}
        kept = list(blocks) or [column for column in range(len(names)) if column not in taken]
        tables, names = [table[:, kept] for table in tables], tuple(names[v] for v in kept)
    datasets = [
        Samples(table, sample_times(part, len(table)) if request.keep_series else None, extra)
        for part, table, extra in zip(parts, tables, extras, strict=True)
    ]
    are_matrices = are_real and cleaning.warn_if_matrices(tables)
    datasets = spikes.censored(datasets) if request.censors else spikes.reported(datasets)
    datasets, names = samples.cleaned(datasets, names, request.repairs, are_labels)
    counts = tuple(len(dataset.values) for dataset in datasets)
    earlier = cleaning.earlier_regressors(request.removed, counts)
    if not are_matrices:
        cleaning.warn_if_ignored(T, list(map(len, tables)), counts)
        cleaning.warn_if_wide(counts, len(names))
    answers: tuple[str, ...] = ()
    if (
        blocks
        and are_real
        and not are_labels
        and cautions.warn_if_deficient(datasets, [blocks[given.names.index(n)] for n in names])
    ):
        answers = ("dependence",)
    if are_real and not are_labels:
        if cautions.warn_if_empty(datasets):
            answers = ("steps", "discrete", "dependence")
        elif not cautions.warn_if_filled(datasets):
            cautions.warn_if_interpolated(datasets)
        cautions.warn_if_subjects(datasets, names)
    each = (
        samples.for_estimator(complete, names, earlier[dataset], dataset, are_labels)
        for dataset, complete in enumerate(datasets)
    )
    ready, nuisances, times = zip(*each, strict=True)
    return Clean(datasets, names, list(ready), nuisances, times, answers)


def build(X: Any, precomputed: bool, T: Any, request: Request) -> Datasets:
    if (found := matrices_in(X)) is not None:
        if T is not None and are_averaged(X):
            cautions.warn_of_averaged_densities()
        given = given_as_tables(found[0], True, request)
        uncentred = Densities(**asdict(cast(Any, request.estimator.for_complex())))
        data = _of_matrices(given._replace(estimator=uncentred), T, request)
        return replace(data, _metadata=found[1])
    given = given_as_tables(X, precomputed, request)
    if precomputed:
        return _of_matrices(given, T, request)
    clean, estimator = clean_samples(given, request, T), given.estimator
    with answered(*clean.answered):
        fit = estimator.fit(clean.tables, clean.nuisances, clean.columns, request.keep_series)
    if "given" in clean.samples[0].covariates:
        cautions.warn_about_given(clean.samples, estimator.ranks_covariates)
    if request.keep_series:
        series = zip(fit.series or (), clean.times, strict=True)
        fit = fit._replace(series=tuple(item._replace(times=times) for item, times in series))
    return given.datasets(list(map(len, clean.tables)), clean.columns, estimator, fit)


def _of_matrices(given: InputTables, T: Any, request: Request) -> Datasets:
    """Confounds are partialled out of a covariance just as what is given is."""
    _, tables, names, named, _, blocks, estimator, *_ = given
    for dataset, table in enumerate(tables):
        matrices.require_square(table, dataset)
    if request.repairs.length is not None or "runs" in request.covariates:
        raise ValueError(
            f"{keyword('runs' if 'runs' in request.covariates else 'length')} needs the samples, "
            "which covariance matrices no longer hold."
        )
    if held := [argument for argument in request.covariates if argument not in named]:
        raise ValueError(
            "Covariance matrices hold no samples to match with covariates. Put the covariates "
            f"into the matrices, and name them in {keyword(held[0])}."
        )
    counts = cleaning.sample_counts(T, len(tables))
    earlier = cleaning.earlier_regressors(request.removed, counts or [None] * len(tables))
    last = list(dict.fromkeys(column for columns in named.values() for column in columns))
    variables = list(blocks) or [column for column in range(len(names)) if column not in last]
    tables, names = matrices.cleaned(tables, names, variables, last, *request.repairs[:2])
    free = counts and [count - lost for count, lost in zip(counts, earlier, strict=True)]
    fit = estimator.fit_covariances(tables, names, free)
    spent = tuple(rank + lost for rank, lost in zip(fit.spent, earlier, strict=True))
    return given.datasets(counts, names, estimator, fit._replace(spent=spent))
