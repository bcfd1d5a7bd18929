"""What `given`, `confounds` and `runs` name or hold, as a table beside each dataset."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.files.foreign import as_frame, runs_in
from thoi_fast.files.text.labelled import label_codes
from thoi_fast.inputs.arrays import column_names
from thoi_fast.support.limits import require_memory
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.warnings import gathered, warn
from thoi_fast.support.wording import keyword, listing, numbered


class Covariates(NamedTuple):
    """One dataset's covariates. Other datasets may have other columns."""

    values: np.ndarray  # (T, C), with NaN where missing; the categories are numbered
    names: tuple[str, ...]
    categorical: tuple[bool, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Covariates":
        frame = frame.infer_objects().copy(deep=False)
        for column in np.flatnonzero([dtype.kind in "mM" for dtype in frame.dtypes]).tolist():
            times = frame.iloc[:, column]
            frame.isetitem(column, (times - times.min()).dt.total_seconds().to_numpy())
        categorical = [_is_categorical(dtype) for dtype in frame.dtypes]
        values = _with_codes(frame, np.flatnonzero(categorical).tolist())
        names = column_names(frame) or [f"covariate_{c}" for c in range(frame.shape[1])]
        return cls(values.to_numpy(np.float64, na_value=np.nan), tuple(names), tuple(categorical))

    def at(self, rows: np.ndarray | slice) -> "Covariates":
        return self._replace(values=self.values[rows])

    def design(self) -> np.ndarray:
        """Return the values with an indicator column for each category but the first."""
        columns = [np.empty((len(self.values), 0))]
        for column, is_categorical in zip(self.values.T, self.categorical, strict=True):
            levels = np.unique(column)[1:] if is_categorical else ()
            require_memory(
                24 * len(column) * len(levels), "The indicators", "Use fewer categories."
            )
            columns.append(column[:, None] == levels if is_categorical else column[:, None])
        return np.hstack(columns)


def _is_categorical(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") not in "biuf"


def _with_codes(frame: pd.DataFrame, columns: Sequence[int]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for column in columns:
        frame.isetitem(column, label_codes(frame.iloc[:, [column]])[:, 0])
    return frame


def coded(
    part: Any, columns: Sequence[int], reference: list[str] | None
) -> tuple[Any, frozenset[int]]:
    """Number the categories in these columns of a dataset, and say which columns had some.

    The columns are counted as in the `reference` names, which this dataset may order differently.
    """
    if not isinstance(part, pd.DataFrame) or not columns:
        return part, frozenset()
    its_names, part = column_names(part), part.infer_objects()
    places = {column: column for column in columns if column < part.shape[1]}
    if its_names is not None and reference is not None and its_names != reference:
        places = {c: its_names.index(reference[c]) for c in columns if reference[c] in its_names}
    found = {c: place for c, place in places.items() if _is_categorical(part.dtypes.iloc[place])}
    return _with_codes(part, list(found.values())), frozenset(found)


def names_in(arguments: Iterable[Any]) -> set[str]:
    """Return the names of columns that these arguments have."""
    listed = (
        argument if isinstance(argument, list | tuple) else [argument] for argument in arguments
    )
    return {item for items in listed for item in items if isinstance(item, str)}


def holds_values(argument: Any, samples: int) -> bool:
    """Tell whether an argument holds values, and is not a list of columns."""
    if hasattr(argument := as_frame(argument), "ndim"):
        if argument.ndim != 1:
            return argument.ndim > 1
        return (
            len(argument) == samples
            or 0 < samples < len(argument)
            or "float" in str(argument.dtype)
        )
    if not isinstance(argument, Sequence) or isinstance(argument, str) or not argument:
        return False
    first = as_frame(argument[0])
    return isinstance(first, float) or np.ndim(first) > 0 or len(argument) == samples


def _as_frame(values: Any) -> pd.DataFrame:
    if isinstance(values := as_frame(values), pd.DataFrame | pd.Series | pd.Categorical | pd.Index):
        return pd.DataFrame(values)
    is_plain = isinstance(values, list | tuple) and isinstance(values[0], str | None)
    return pd.DataFrame(values if is_plain or np.ma.is_masked(values) else to_numpy(values))


def _has_labels(frame: pd.DataFrame) -> bool:
    return not frame.index.equals(pd.RangeIndex(len(frame)))


def _aligned(frame: pd.DataFrame, part: Any, argument: str, dataset: int) -> pd.DataFrame:
    """Put the rows in the order of the dataset's row labels, if they are the same labels."""
    if not isinstance(part, pd.DataFrame) or part.index.equals(frame.index):
        return frame
    if frame.index.is_unique and part.index.is_unique and part.index.isin(frame.index).all():
        if len(frame) == len(part) or _has_labels(part):
            return frame.loc[part.index]
    elif _has_labels(frame) and _has_labels(part) and len(frame) == len(part):
        warn(
            f"The rows of {keyword(argument)} are labelled {listing(frame.index.tolist(), 3)}, and "
            f"those of dataset {numbered(dataset)} {listing(part.index.tolist(), 3)}. They were "
            "matched by position, which is wrong unless their order is the same. Give both the "
            "same labels, or pass the covariates as an array.",
            "row labels",
        )
    return frame


def _beside(argument: str, value: Any, parts: list[Any], lengths: list[int]) -> list[Covariates]:
    """Return a table for each dataset, from as many or from one for all."""
    value = as_frame(value)
    is_list = isinstance(value, list | tuple) and np.ndim(as_frame(value[0])) > 0
    is_stack = not is_list and np.ndim(value) > 1 and not isinstance(value, pd.DataFrame)
    is_stack = is_stack and (np.ndim(value) == 3 or len(value) != lengths[0])
    each = (is_list or is_stack) and len(value) == len(parts)
    tables = []
    for dataset, (part, length) in enumerate(zip(parts, lengths, strict=True)):
        stated = value[dataset] if each else value
        try:
            frame = _as_frame(stated)
        except (TypeError, ValueError):
            raise ValueError(
                f"{keyword(argument)} must be one (samples, columns) table, or a list with one for "
                f"each of the {len(parts):,} datasets."
            ) from None
        if isinstance(stated, pd.DataFrame | pd.Series):
            frame = _aligned(frame, part, argument, dataset)
        if len(frame) != length:
            raise ValueError(
                f"{keyword(argument)} has {len(frame):,} rows, but dataset {numbered(dataset)} has "
                f"{length:,} samples. Pass a row for each sample, in one table for each dataset, "
                "or the names of columns."
            )
        tables.append(Covariates.of(frame))
    return tables


def of_datasets(
    stated: dict[str, Any],
    named: dict[str, list[int]],
    parts: list[Any],
    tables: list[np.ndarray],
    names: Sequence[str],
    categories: Sequence[Collection[int]],
) -> list[dict[str, Covariates]]:
    """Return each dataset's covariates by their argument.

    `named` has the columns of the tables for the arguments that name some, and `categories` those
    of each table that were numbered. A recording's own runs count unless others are stated.
    """
    found: list[dict[str, Covariates]] = [{} for _ in parts]
    for by_argument, part in zip(found, parts, strict=True):
        if (runs := runs_in(part)) is not None:
            by_argument["runs"] = Covariates(runs[:, None].astype(np.float64), ("run",), (True,))
    for argument, value in stated.items():
        if (columns := named.get(argument)) is None:
            with gathered():
                each = _beside(argument, value, parts, [len(table) for table in tables])
        else:
            labels = tuple(names[column] for column in columns)
            each = [
                Covariates(table[:, columns], labels, tuple(c in numbered_columns for c in columns))
                for table, numbered_columns in zip(tables, categories, strict=True)
            ]
        for by_argument, table in zip(found, each, strict=True):
            if table.names:
                by_argument[argument] = table
    return found
