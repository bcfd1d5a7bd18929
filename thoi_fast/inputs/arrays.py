"""Whatever users pass as X, as a list of 2-D float arrays."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.alignment import align
from thoi_fast.files.foreign import as_frame
from thoi_fast.files.text.labelled import label_codes
from thoi_fast.support.limits import (
    MAX_DATASETS,
    MAX_SAMPLES,
    MAX_VARIABLES,
    integer,
    require_memory,
)
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.warnings import gathered
from thoi_fast.support.wording import listing, numbered, preparing

_LAYOUT = (
    "Pass a (samples, variables) table, a list of them, or a (datasets, samples, variables) array."
)


def _if_labels() -> str:
    return f"If the variables are labels, use {preparing(discrete=True)}."


def is_single_table(X: Any) -> bool:
    X = as_frame(X)
    if hasattr(X, "ndim"):
        return X.ndim == 2 or (X.ndim == 1 and getattr(X, "dtype", None) != np.dtype(object))
    if not isinstance(X, Sequence) or len(X) == 0:
        return hasattr(X, "__array__")
    first = as_frame(X[0])
    if hasattr(first, "ndim"):
        return first.ndim < 2
    return not (isinstance(first, Sequence) and len(first) and np.ndim(first[0]) > 0)


def _from_frame(frame: pd.DataFrame, where: str) -> np.ndarray:
    frame = frame.infer_objects()
    kinds = [getattr(dtype, "kind", "O") for dtype in frame.dtypes]
    if "c" in kinds:
        return frame.to_numpy(complex)
    if bad := [name for name, kind in zip(frame.columns, kinds, strict=True) if kind not in "biuf"]:
        raise ValueError(
            f"These columns of {where} do not hold numbers: {listing(bad)}. Drop or convert them. "
            + _if_labels()
        )
    single = all(str(dtype).lower() in ("float32", "float16") for dtype in frame.dtypes)
    return frame.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


def _as_table(table: Any, where: str, may_be_complex: bool) -> np.ndarray:
    if isinstance(table, pd.DataFrame):
        array = _from_frame(table, where)
    else:
        try:
            array = to_numpy(table)
            array = array.astype(np.float64) if array.dtype == object else array
        except (TypeError, ValueError):
            raise ValueError(
                f"The {where} is not a rectangular table of numbers. {_LAYOUT} {_if_labels()}"
            ) from None
    if array.dtype.kind in "SU":
        raise ValueError(f"The {where} holds text, but real numbers are needed. {_if_labels()}")
    if array.dtype.kind == "c" and may_be_complex and not array.imag.any():
        array = array.real
    if array.dtype.kind == "c" and not may_be_complex:
        raise ValueError(
            f"The {where} holds complex values, but real numbers are needed. Take their amplitude "
            "with np.abs, or their real part."
        )
    if array.dtype.kind not in "biufc":
        raise ValueError(f"The {where} holds {array.dtype} values, but real numbers are needed.")
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(f"The {where} has the shape {array.shape}. {_LAYOUT}")
    integer("The number of samples", array.shape[0], 1, MAX_SAMPLES)
    if array.shape[1] > MAX_VARIABLES:
        raise ValueError(
            f"The {where} has {array.shape[1]:,} variables, and the limit is {MAX_VARIABLES:,}. "
            "Rows must be samples and columns variables: is it transposed?"
        )
    require_memory(17 * array.size, f"Preparing the {where}", "Use fewer samples or variables.")
    single = array.dtype.kind == "f" and array.itemsize <= 4
    if array.dtype.kind != "c":
        array = array.astype(np.float32 if single else np.float64, copy=False)
    return np.where(table.mask, np.nan, array) if np.ma.is_masked(table) else array


def _coded(table: Any) -> Any:
    if not isinstance(table, pd.DataFrame):
        if np.ndim(values := table if np.ma.is_masked(table) else to_numpy(table)) != 2:
            return table
        table = pd.DataFrame(table if isinstance(table, list) else values)
    return pd.DataFrame(label_codes(table), columns=table.columns)


def without_missing(table: Any, missing: Sequence[Any]) -> Any:
    """Return the table with NaN in place of the values that stand for no data."""
    numbers = [value for value in missing if not isinstance(value, str)]
    if not isinstance(table, pd.DataFrame):
        values = to_numpy(table)
        if values.dtype.kind in "biuf":
            codes = np.array(numbers, values.dtype if values.dtype.kind == "f" else None)
            return np.ma.masked_where(np.isin(values, codes) | np.ma.getmask(table), values)
        if values.ndim != 2:
            return table
        table = pd.DataFrame(table if isinstance(table, list) else values)
    rounded = np.array(numbers, np.float32).tolist()  # as a file in single precision has them
    table = table.mask(table.isin([*missing, *rounded]))
    for column in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]).tolist():
        if len(numbers) < len(missing) and table.dtypes.iloc[column] != "category":
            with suppress(TypeError, ValueError):  # numbers that a word such as "n/a" made text
                table.isetitem(column, pd.to_numeric(table.iloc[:, column]).to_numpy())
    return table


def sample_times(table: Any, length: int) -> np.ndarray:
    """Gaps in a frame's index of rising whole numbers mark rows that were dropped."""
    if isinstance(table, pd.DataFrame) and table.index.dtype.kind in "iu":
        steps = np.diff(index := table.index.to_numpy(np.int64))
        if len(steps) and steps.min() > 0 and (steps % steps.min() == 0).all():
            return index // steps.min()
    return np.arange(length)


def column_names(table: Any) -> list[str] | None:
    if not isinstance(table, pd.DataFrame) or list(table.columns) == list(range(table.shape[1])):
        return None
    return [str(name) for name in table.columns]


def _is_path(item: Any) -> bool:
    return isinstance(item, str | bytes | os.PathLike)


def split_datasets(X: Any, named: Collection[str] = ()) -> list[Any]:
    """Return the datasets in X, each as it was given. Recordings keep the `named` channels."""
    if _is_path(X):
        raise ValueError(f"X must be data, not a file name. Use thoi_fast.read({X!r}).")
    X = as_frame(X, named)
    if isinstance(X, Mapping) or not isinstance(X, Iterable) or getattr(X, "ndim", 1) == 0:
        raise ValueError(f"X cannot be a {type(X).__name__}. {_LAYOUT}")
    if not (hasattr(X, "ndim") or hasattr(X, "__array__")):
        with gathered():
            X = [as_frame(table, named) for table in X]
    if isinstance(X, list) and X and all(map(_is_path, X)):
        raise ValueError(
            "X must be data, not file names. Use thoi_fast.read(X), which takes a list."
        )
    if is_single_table(X):
        return [X]
    integer("The number of datasets", len(X), 1, MAX_DATASETS)
    return list(map(as_frame, X))


def as_tables(
    X: Any, covariances: bool, labels: bool = False
) -> tuple[list[np.ndarray], list[str] | None]:
    """Return the datasets, with their columns in one order, and the names of those columns. With
    `labels`, any values become numbers that only tell them apart."""
    return tables_of(split_datasets(X), covariances, labels)


def tables_of(
    given: list[Any], covariances: bool, labels: bool, may_be_complex: bool = False
) -> tuple[list[np.ndarray], list[str] | None]:
    given = list(map(_coded, given)) if labels else given
    tables: list[np.ndarray] = []
    names, source = None, ""
    for index, table in enumerate(given):
        where = f"dataset {numbered(index)}"
        array = _as_table(table, where if len(given) > 1 else "data", may_be_complex)
        its_names = column_names(table)
        if its_names is not None and names is None:
            names, source = its_names, where
        elif its_names is not None and names is not None and its_names != names:
            positions = align(its_names, names, where, source)
            square = covariances and len(array) == len(positions)
            array = array[np.ix_(positions, positions)] if square else array[:, positions]
        if tables and array.shape[1] != tables[0].shape[1]:
            raise ValueError(
                f"Dataset {numbered(index)} has {array.shape[1]} variables, but dataset 0 has "
                f"{tables[0].shape[1]}. Datasets may differ in samples (rows) only."
            )
        tables.append(array)
    return tables, names
