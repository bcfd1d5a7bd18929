"""Problems from a dataset's own samples, rearranged: for surrogates, the bootstrap and lags."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thoi_fast.inputs.bias import bias_terms, no_terms
from thoi_fast.inputs.copula import covariance
from thoi_fast.inputs.covariates import residuals
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.inputs.labels import Labels
from thoi_fast.inputs.problem import Problem
from thoi_fast.support.wording import keyword, numbered


def _labels(data: Datasets) -> Labels | None:
    return problem if isinstance(problem := problem_of(data), Labels) else None


def rotated(data: Datasets, series: np.ndarray, shifts: np.ndarray) -> Problem:
    """Of the one dataset, for each row of shifts. Rotation keeps each variable's spectrum, and
    with it the bias. The covariates stay where they are."""
    N, T = series.shape
    windows = np.lib.stride_tricks.sliding_window_view(np.tile(series, 2), T, axis=1)
    copies = (windows[np.arange(N), row] for row in shifts)
    if labels := _labels(data):
        codes = [np.vstack([copy, labels.codes[0][-1]]) for copy in copies]
        return Labels.counting(codes, labels.corrected)
    basis = (data._bases or [series[:0]])[0]
    covariances = np.array([covariance(residuals(copy, basis)) for copy in copies])
    return Problem.of(data._estimator.shrink(covariances), problem_of(data).bias)


def of_rows(
    data: Datasets, dataset: int, variables: np.ndarray, draws: Sequence[np.ndarray]
) -> Problem:
    """Ranked anew. Repeated rows get average ranks whatever `ties` was: ordinal ranks would break
    their ties alike in every variable, and so invent dependence. There is no bias term."""
    if labels := _labels(data):
        codes = labels.codes[dataset][[*variables, -1]]
        return Labels.counting([codes[:, rows] for rows in draws], corrected=False)
    series, estimator = (
        (data._series or [])[dataset][variables],
        replace(data._estimator, ties="average"),
    )
    covariances = [covariance(estimator.transform(series[:, rows].T)[0]) for rows in draws]
    with np.errstate(invalid="ignore", divide="ignore"):  # a variable may come out constant
        return Problem.of(estimator.shrink(np.array(covariances)), None)


def lagged(data: Datasets, variables: Sequence[int], lags: Sequence[int], widest: int) -> Problem:
    """Its variables are these, each so many samples back. They take only the samples whose whole
    past is there. `widest` is the most of them that will be used together."""
    labels, longest, parts = _labels(data), max(lags), []
    for dataset, (series, times) in enumerate(
        zip(data._series or (), data._times or (), strict=True)
    ):
        present = longest + np.flatnonzero(times[longest:] - times[:-longest] == longest)
        if len(present) <= (1 if labels else widest + data._given):
            raise ValueError(
                f"Dataset {numbered(dataset)} has {len(present):,} samples with {longest} unbroken "
                f"ones before them, too few for {widest} lagged variables. Lower {keyword('lags')} "
                f"or {keyword('max_order')}."
            )
        parts.append(series[np.array(variables)[:, None], present - np.array(lags)[:, None]])
        if labels:
            parts[-1] = np.vstack([parts[-1], labels.codes[dataset][-1, present]])
    if labels:
        return Labels.counting(parts, labels.corrected)
    terms = no_terms if data._estimator.bias == "none" else bias_terms
    spent = [len(basis) for basis in data._bases or ()]
    bias = [terms(part.shape[1] - own, len(lags)) for part, own in zip(parts, spent, strict=True)]
    with np.errstate(invalid="ignore", divide="ignore"):
        return Problem.of(
            data._estimator.shrink(np.array(list(map(covariance, parts)))), np.array(bias)
        )
