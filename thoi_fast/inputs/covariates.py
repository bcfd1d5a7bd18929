"""Conditioning: what `given` names, and the variables with it partialled out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.foreign import as_frame
from thoi_fast.inputs.arrays import as_tables
from thoi_fast.inputs.datasets import indices_among
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.wording import listing, numbered

_EXPLAINED = 1e-10  # of a variance: with less left, a variable is a function of the covariates


def _is_table(given: Any, samples: int) -> bool:
    """Of values, and not a list of columns."""
    if hasattr(given := as_frame(given), "ndim"):
        return given.ndim > 1 or (given.ndim == 1 and len(given) == samples)
    if not isinstance(given, list | tuple) or not given:
        return False
    return isinstance(given[0], float) or np.ndim(as_frame(given[0])) > 0


def _tables(given: Any, lengths: list[int], labels: bool) -> tuple[list[np.ndarray], list[str]]:
    """One table for each dataset, or one for all."""
    given = as_frame(given)
    each = isinstance(given, list | tuple) or np.ndim(given) == 3
    parts = list(given) if each and len(given) == len(lengths) else [given] * len(lengths)
    tables, names = as_tables(
        [p if np.ndim(p) > 1 else pd.DataFrame(to_numpy(p)) for p in map(as_frame, parts)],
        False,
        labels,
    )
    for dataset, (table, length) in enumerate(zip(tables, lengths, strict=True)):
        if len(table) != length:
            raise ValueError(
                f"given has {len(table):,} rows, but dataset {numbered(dataset)} has {length:,} "
                "samples. Pass one (samples, covariates) table for each dataset, or the names of "
                "columns."
            )
    return tables, names or [f"covariate_{index}" for index in range(tables[0].shape[1])]


def with_covariates_last(
    tables: list[np.ndarray], names: tuple[str, ...], given: Any, matrices: bool, labels: bool
) -> tuple[list[np.ndarray], tuple[str, ...], int]:
    """The tables and their names, and how many of the last columns are covariates."""
    if given is None:
        return tables, names, 0
    if _is_table(given, -1 if matrices else len(tables[0])):
        if matrices:
            raise ValueError(
                "Covariance matrices hold no samples to match with covariates. Put the covariates "
                "into the matrices, and name them in given."
            )
        more, added = _tables(given, [len(table) for table in tables], labels)
        joined = [np.hstack([a, b.astype(a.dtype)]) for a, b in zip(tables, more, strict=True)]
        return joined, (*names, *added), len(added)
    last = indices_among(names, given, "given")
    if len(last) == len(names):
        raise ValueError("given names every variable, so nothing is left to analyse.")
    order = [*np.delete(np.arange(len(names)), last).tolist(), *last]
    moved = [table[np.ix_(order, order)] if matrices else table[:, order] for table in tables]
    return moved, tuple(names[column] for column in order), len(last)


def basis_of(covariates: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the centred (C, T) series. Constant or collinear ones add none."""
    rows = covariates[np.ptp(covariates, axis=1) > 0]
    rows = rows - rows.mean(1, keepdims=True)
    _, sizes, basis = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), False)
    return basis[sizes**2 > _EXPLAINED]


def residuals(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return series - series @ basis.T @ basis if len(basis) else series


def partial_covariance(matrix: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """Given the last `count` variables, and the rank of those."""
    if not count:
        return matrix, 0
    scale = np.sqrt(matrix.diagonal()[-count:]).clip(1e-300)
    sizes, vectors = np.linalg.eigh(matrix[-count:, -count:] / scale / scale[:, None])
    loadings = (matrix[:-count, -count:] / scale @ vectors)[:, sizes > _EXPLAINED]
    loadings /= np.sqrt(sizes[sizes > _EXPLAINED])
    return matrix[:-count, :-count] - loadings @ loadings.T, loadings.shape[1]


def require_unexplained(
    before: np.ndarray, after: np.ndarray, names: Sequence[str], dataset: int
) -> None:
    """Of the variables' variances."""
    if gone := [names[v] for v in np.flatnonzero(after <= _EXPLAINED * before).tolist()]:
        raise ValueError(
            f"In dataset {numbered(dataset)} the covariates leave nothing of {listing(gone)}. "
            "Leave those variables out, or use fewer covariates."
        )
