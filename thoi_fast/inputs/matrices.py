"""Covariance and connectivity matrices: their checks."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.files.alignment import lone_triangle
from thoi_fast.inputs import cleaning
from thoi_fast.support.wording import keyword, numbered, preparing

_GAPS = np.array([*10.0 ** -np.arange(3, 17), 2.0**-23, 2.0**-24, 2.0**-52, 2.0**-53])  # below 1
_CLIPPED_ONES = np.arctanh([*(1 - _GAPS), *(1 - _GAPS[:5]).astype(np.float32)])


def _if_samples() -> str:
    return f"If these are samples, leave {keyword('covmat_precomputed')} out."


def _is_blank(values: np.ndarray) -> bool:
    return bool(((values == 0) | np.isnan(values)).all())


def _refuse_connectivity(matrix: np.ndarray, where: str) -> None:
    """Connectivity toolboxes save correlations in forms that are no covariance matrix."""
    diagonal, faults, steps = matrix.diagonal(), [], []
    others = matrix[~np.eye(len(matrix), dtype=bool)]
    if triangle := lone_triangle(matrix):
        half = "np.triu" if triangle == "upper" else "np.tril"
        faults.append(f"only its {triangle} triangle")
        steps.append(f"C = {half}(C) + {half}(C, {1 if triangle == 'upper' else -1}).T")
    blank = _is_blank(diagonal) and not _is_blank(others)
    if np.isposinf(diagonal).any() and not np.isinf(others).any() and (diagonal > 3).all():
        faults.append("an infinite diagonal, as Fisher z values have")
        steps.append("C = np.tanh(C)")
    elif blank and np.nanmax(np.abs(others)) > 1:
        faults.append("a zero or empty diagonal, and values above 1, as Fisher z values have")
        steps += ["C = np.tanh(C)", "np.fill_diagonal(C, 1)"]
    elif blank:
        faults.append("a zero or empty diagonal")
        steps.append("np.fill_diagonal(C, 1)")
    if faults:
        doubt = (
            " If it holds Fisher z values, take np.tanh first."
            if blank and "C = np.tanh(C)" not in steps
            else ""
        )
        raise ValueError(
            f"{where} is a connectivity matrix with {' and '.join(faults)}. Restore the full "
            f"matrix of correlations: {'; '.join(steps)}.{doubt}"
        )


def _refuse_clipped_z(matrix: np.ndarray, where: str) -> None:
    """Some toolboxes clip correlations just below 1 to keep Fisher's transform finite."""
    if 3.7 < (first := float(matrix[0, 0])) < 19.1 and len(matrix) > 1:
        is_even = np.ptp(matrix.diagonal()) < 1e-3
        if is_even and np.abs(first - _CLIPPED_ONES).min() < 6e-4:
            raise ValueError(
                f"{where} has {first:.4g} all along its diagonal, as Fisher z values have when 1 "
                "is clipped first. Restore the correlations: C = np.tanh(C); np.fill_diagonal(C, "
                "1)."
            )


def require_square(matrix: np.ndarray, dataset: int) -> None:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"The covariance matrix of dataset {numbered(dataset)} has the shape {matrix.shape}, "
            "but must be square. To choose variables, select the same rows and columns. "
            f"{_if_samples()}"
        )


def require_covariance(matrix: np.ndarray, dataset: int, names: Sequence[str]) -> None:
    """Refuse a square matrix unless it is finite and symmetric, and has no negative variance."""
    where = f"The covariance matrix of dataset {numbered(dataset)}"
    variances = matrix.diagonal().astype(np.float64)
    if np.count_nonzero(np.isfinite(matrix)) < matrix.size:
        _refuse_connectivity(matrix, where)
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        remedy = "Compute it from complete data."
        if empty_variables(matrix).any():
            remedy = f"To leave out the empty variables, pass {preparing(nan='drop-columns')}."
        raise ValueError(
            f"{where} is not finite: it has {matrix[row, column]} for {names[row]!r} and "
            f"{names[column]!r}. {remedy}"
        )
    if np.count_nonzero(variances < 0):
        raise ValueError(
            f"{where} has a negative diagonal entry, for {names[int(variances.argmin())]!r}. "
            "Variances must be positive."
        )
    _refuse_clipped_z(matrix, where)
    if np.count_nonzero(variances) and not np.count_nonzero(matrix != matrix.T):
        return
    tolerance = 1e-4 if matrix.dtype == np.float32 else 1e-6
    matrix, scale = matrix.astype(np.float64), np.sqrt(variances)
    uneven = np.abs(matrix - matrix.T) > tolerance * np.outer(scale, scale)
    if not variances.any() or (uneven.any() and len(matrix) > 2):
        _refuse_connectivity(matrix, where)
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise ValueError(
            f"{where} is not symmetric: for {names[row]!r} and {names[column]!r} it has both "
            f"{matrix[row, column]:g} and {matrix[column, row]:g}. {_if_samples()}"
        )


def empty_variables(matrix: np.ndarray) -> np.ndarray:
    """Mark the variables that have no finite covariance with any other."""
    known = np.isfinite(matrix) & ~np.eye(len(matrix), dtype=bool)
    return ~(known.any(0) | known.any(1))


def cleaned(
    tables: list[np.ndarray],
    names: tuple[str, ...],
    chosen: list[int],
    last: list[int],
    nan: str,
    constant: str,
) -> tuple[list[np.ndarray], tuple[str, ...]]:
    """Return checked matrices of the variables and then the covariates, and the former's names."""

    def kept(
        variables: np.ndarray, covariates: Sequence[int]
    ) -> tuple[list[np.ndarray], tuple[str, ...]]:
        keep = [*variables.tolist(), *covariates]
        if keep == list(range(len(names))):
            return tables, names
        return [table[np.ix_(keep, keep)] for table in tables], tuple(names[v] for v in keep)

    count, of_variables = len(last), slice(-len(last) or None)
    tables, names = kept(np.array(chosen), last)
    if nan == "drop-columns":
        filled = cleaning.filled_columns(
            [empty_variables(table)[of_variables] for table in tables], names
        )
        tables, names = kept(filled, range(len(names) - count, len(names)))
    for dataset, table in enumerate(tables):
        require_covariance(table.real, dataset, names)
    flat = np.array([table.diagonal()[of_variables] == 0 for table in tables])
    if np.count_nonzero(flat):
        fault = "diagonal entries of zero variance"
        varying = cleaning.varying_columns(flat, names, constant, fault)
        tables, names = kept(varying, range(len(names) - count, len(names)))
    return tables, names[of_variables]
