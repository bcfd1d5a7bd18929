"""What `given` names, as the last columns of each table."""

from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.foreign import as_frame
from thoi_fast.inputs.arrays import as_tables
from thoi_fast.inputs.datasets import indices_among
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.wording import numbered


def _is_table(given: Any, samples: int) -> bool:
    """Tell whether it holds values, and is not a list of columns."""
    if hasattr(given := as_frame(given), "ndim"):
        return given.ndim > 1 or (given.ndim == 1 and len(given) == samples)
    if not isinstance(given, list | tuple) or not given:
        return False
    return isinstance(given[0], float) or np.ndim(as_frame(given[0])) > 0


def _tables(given: Any, lengths: list[int], labels: bool) -> tuple[list[np.ndarray], list[str]]:
    """Return a table for each dataset, from as many or from one for all."""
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
    """Return the tables and their names, and how many of the last columns are covariates."""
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
