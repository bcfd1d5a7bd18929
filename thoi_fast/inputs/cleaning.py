"""Checks of samples and covariances, and the repairs that `prepare` offers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thoi_fast._limits import MAX_SAMPLES, integer
from thoi_fast._warnings import listing
from thoi_fast.inputs.arrays import to_numpy


def complete_rows(table: np.ndarray, dataset: int, names: Sequence[str], nan: str) -> np.ndarray:
    finite = np.isfinite(table)
    if not finite.all():
        if nan == "raise":
            column = int(np.argmin(finite.all(0)))
            rows = np.flatnonzero(~finite[:, column])
            raise ValueError(
                f"Column {names[column]!r} of dataset {dataset} has {len(rows):,} missing or "
                f"infinite value{'s' * (len(rows) > 1)}, the first in row {rows[0]}. Fill them "
                'in, or pass prepare(X, nan="drop") to leave those rows out.'
            )
        table = table[finite.all(1)]
    if len(table) < 2:
        empty = [names[column] for column in np.flatnonzero(~finite.any(0)).tolist()]
        cause = f" Drop the columns with no value at all: {listing(empty)}." if empty else ""
        raise ValueError(
            f"Dataset {dataset} has {len(table)} complete samples (rows), and at least 2 are "
            f"needed.{cause}"
        )
    return table


def varying_columns(
    flat: np.ndarray, names: Sequence[str], constant: str, fault: str
) -> np.ndarray:
    """The columns to keep, given a (D, N) mask of the constant ones."""
    if flat.any() and constant == "raise":
        dataset = int(np.argmax(flat.any(1)))
        columns = [names[column] for column in np.flatnonzero(flat[dataset]).tolist()]
        raise ValueError(
            f"Dataset {dataset} has {len(columns):,} {fault}: {listing(columns)}. A constant "
            'carries no information. Remove them, or pass prepare(X, constant="drop").'
        )
    keep = np.flatnonzero(~flat.any(0))
    if len(keep) == 0:
        raise ValueError("Every column is constant in some dataset, so nothing is left to analyse.")
    return keep


def checked_covariance(matrix: np.ndarray, dataset: int, names: Sequence[str]) -> np.ndarray:
    """The matrix in float64, exactly symmetric."""
    where = f"The covariance matrix of dataset {dataset}"
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"{where} has the shape {matrix.shape}, but must be square. If these are samples, "
            "leave covmat_precomputed out."
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(
            f"{where} is not finite: it has {matrix[row, column]} for {names[row]!r} and "
            f"{names[column]!r}. Compute it from complete data."
        )
    variances = matrix.diagonal().astype(np.float64)
    if variances.min() < 0:
        raise ValueError(
            f"{where} has a negative diagonal entry, for {names[int(variances.argmin())]!r}. "
            "Variances must be positive."
        )
    tolerance = 1e-4 if matrix.dtype == np.float32 else 1e-6
    matrix, scale = matrix.astype(np.float64), np.sqrt(variances)
    uneven = np.abs(matrix - matrix.T) > tolerance * np.outer(scale, scale)
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise ValueError(
            f"{where} is not symmetric: for {names[row]!r} and {names[column]!r} it has both "
            f"{matrix[row, column]:g} and {matrix[column, row]:g}. If these are samples, leave "
            "covmat_precomputed out."
        )
    return matrix / 2 + matrix.T / 2


def sample_counts(T: Any, datasets: int) -> tuple[int, ...] | None:
    if T is None:
        return None
    counts = to_numpy(T).tolist()
    if not isinstance(counts, list):
        counts = [counts] * datasets
    if len(counts) != datasets:
        raise ValueError(
            f"T has length {len(counts)}, but the number of datasets is {datasets}. Give one "
            "number for all, or one for each."
        )
    return tuple(integer("T", count, 2, MAX_SAMPLES) for count in counts)
