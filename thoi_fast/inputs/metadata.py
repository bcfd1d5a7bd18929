"""The table with a row for each dataset: from the user, from file names, and in stored files."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.foreign import as_frame
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.wording import keyword, listing, numbered

_ENTITY_NAMES = {"sub": "subject", "ses": "session"}
_ENTITY = re.compile(r"(?:^|(?<=_))([a-z]+)-([A-Za-z0-9+]+)(?=[_.]|$)")
_SUBJECT_COLUMNS = ("subject", "participant_id")  # these come first, if there are several
SUBJECT_COLUMN = re.compile(r"(?i)(participant|sub(j|ject)?)([ _.-]?(id|label|code|no|number))?|id")
AXES = ("time", "frequency", "band")  # the columns along which sources are cut


def entities(file: str) -> dict[str, str]:
    """Return the BIDS entities in a file's name, such as its subject, session, task and run."""
    found = dict(_ENTITY.findall(Path(file.partition(" + ")[0]).name))
    return {_ENTITY_NAMES.get(key, key): value for key, value in found.items() if "sub" in found}


def subject_key(label: object) -> str:
    """Return what the spellings of a subject share: sub-007, Sub7 and 7 are one subject."""
    text = re.sub(r"(?i)^sub(ject|j)?([-_]|(?=\d))", "", str(label).strip()).casefold()
    return re.sub(r"(?<!\d)0+(?=\d)", "", text)


def subjects_of(metadata: pd.DataFrame) -> pd.Series | None:
    """Return the column that says whose each dataset is, if there is one."""
    others = (name for name in metadata.columns if SUBJECT_COLUMN.fullmatch(str(name)))
    names = (*_SUBJECT_COLUMNS, *sorted(others, key=lambda name: name.lower() == "id"))
    return next((metadata[name] for name in names if name in metadata), None)


def subject_codes(metadata: pd.DataFrame) -> np.ndarray:
    """Number the subjects as they first appear. Without a column of them, each dataset is one."""
    if (subjects := subjects_of(metadata)) is None:
        return np.arange(len(metadata))
    if subjects.isna().any():
        raise ValueError(
            f"Dataset {numbered(int(subjects.isna().argmax()))} has no {subjects.name!r} in the "
            "metadata. Fill it in."
        )
    return pd.factorize(subjects)[0].astype(np.int64)


def of_files(datasets: Sequence[Any]) -> pd.DataFrame | None:
    """Return the file of each dataset and the entities in its name, if all came from `read`."""
    files = [
        str(dataset.attrs.get("file", "")) if isinstance(dataset, pd.DataFrame) else ""
        for dataset in datasets
    ]
    return of_file_names(files) if all(files) else None


def of_file_names(files: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame([{"file": file} | entities(file) for file in files])


def _as_table(given: Any, datasets: int) -> pd.DataFrame:
    try:
        table = pd.DataFrame(as_frame(given))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{keyword('metadata')} must be a table with a row for each dataset ({error})."
        ) from None
    if len(table) != datasets:
        raise ValueError(
            f"{keyword('metadata')} has {len(table):,} rows, but there are {datasets:,} datasets. "
            "Give it a row for each, in their order."
        )
    named = [name for name in table.index.names if name not in (None, "dataset", *table.columns)]
    table = (
        (table.reset_index(named) if named else table).reset_index(drop=True).rename(columns=str)
    )
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()].tolist()
        raise ValueError(
            f"{keyword('metadata')} has the column {listing(repeated)} twice. Rename one."
        )
    return table.copy()


def with_stated(known: pd.DataFrame | None, given: Any, datasets: int) -> pd.DataFrame:
    """Add the user's table to what is known of the datasets. The user's columns take precedence."""
    table = _as_table(given, datasets)
    if known is None:
        return table
    if (ours := subjects_of(known)) is not None and (theirs := subjects_of(table)) is not None:
        _require_same_order(ours.map(subject_key), theirs.map(subject_key))
    return pd.concat([table, known.drop(columns=table.columns, errors="ignore")], axis=1)


def _require_same_order(named: pd.Series, stated: pd.Series) -> None:
    """Files are often listed as 1, 10, 2 and tables as 1, 2, 10."""
    if set(named) == set(stated) and (differs := named != stated).any():
        row = int(differs.argmax())
        raise ValueError(
            f"Dataset {numbered(row)} is of subject {named[row]}, but that row of "
            f"{keyword('metadata')} is of subject {stated[row]}. Put both in the same order."
        )


def positions_of(rows: Any, metadata: pd.DataFrame) -> list[int]:
    """Return the datasets that positions, a slice, a mask or a pandas query pick."""
    if isinstance(rows, str):
        try:
            rows = metadata.eval(query := rows, local_dict={}, global_dict={})
            if np.asarray(rows).dtype != bool and str(rows.dtype) != "boolean":
                raise TypeError("it is not true or false for each dataset")
        except Exception as error:  # pandas meets a faulty query with errors of many types
            raise ValueError(
                f"The query {query!r} cannot be evaluated: {error}. The metadata has the columns "
                f"{listing(list(metadata), 20) or 'none'}."
            ) from None
    if str(getattr(rows, "dtype", "")) == "boolean":
        rows = rows.fillna(False).astype(bool)
    try:
        chosen = rows if isinstance(rows, slice) else np.atleast_1d(to_numpy(rows))
        is_empty = not isinstance(chosen, slice) and chosen.size == 0
        found = np.empty(0, int) if is_empty else np.arange(len(metadata))[chosen]
    except IndexError as error:
        raise ValueError(
            f"Select by positions from 0 to {len(metadata) - 1}, by a mask with an entry for each "
            f"dataset, or by a query ({error})."
        ) from None
    if found.size == 0:
        raise ValueError("The selection leaves no dataset. Check it against the metadata.")
    return found.ravel().tolist()


def beside(metadata: pd.DataFrame, taken: Collection[str]) -> pd.DataFrame:
    """Rename the columns whose names a result needs for itself, by the prefix metadata_."""
    return metadata.rename(columns=lambda name: f"metadata_{name}" if name in taken else name)


def with_columns_of(metadata: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Put the metadata of each row's dataset after the table's first column, which names that."""
    rows = beside(metadata, table.columns).iloc[table["dataset"]].set_axis(table.index)
    return pd.concat([table.iloc[:, :1], rows, table.iloc[:, 1:]], axis=1)


def repeated(sources: pd.DataFrame | None, axes: pd.DataFrame) -> pd.DataFrame:
    """Return the metadata of datasets that were cut from sources, and then that of their `source`.

    Several sources count as so many subjects, unless their metadata says whose they are.
    """
    axes, numbers = axes.reset_index(drop=True), axes["source"].to_numpy()
    if sources is not None:
        rows = beside(sources, axes.columns).iloc[numbers].reset_index(drop=True)
        axes = pd.concat([axes, rows], axis=1)
    if not numbers.any() or set(_SUBJECT_COLUMNS) & set(axes):
        return axes
    subjects = None if sources is None else subjects_of(sources)
    if subjects is not None and subjects.notna().all():
        numbers = pd.factorize(subjects)[0][numbers]
    return axes.assign(subject=numbers)


def axis_columns(metadata: pd.DataFrame) -> list[str]:
    """Return the columns that tell apart the datasets of one source, if they were cut from any."""
    if list(metadata.columns[:1]) != ["source"]:
        return []
    return list(metadata.columns[1 : max(metadata.columns.get_indexer(pd.Index(AXES))) + 1])


def with_axes(metadata: pd.DataFrame | None, table: pd.DataFrame) -> pd.DataFrame:
    """Say beside each row's dataset which time, frequency or condition that is."""
    if metadata is None or not (names := axis_columns(metadata)):
        return table
    return with_columns_of(metadata[names], table)


def split_by(metadata: pd.DataFrame, over: Any) -> tuple[pd.DataFrame, list[list[int]]]:
    """Return the distinct values of the columns `over`, and the datasets of each."""
    if over is None:
        return pd.DataFrame(index=range(1)), [list(range(len(metadata)))]
    columns = [over] if isinstance(over, str) else list(over)
    if not columns or (unknown := [name for name in columns if name not in metadata]):
        raise ValueError(
            f"{keyword('over')} names {listing(unknown) if columns else 'nothing'}, but the "
            f"metadata has the columns {listing(list(metadata), 20) or 'none'}."
        )
    codes = metadata.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    groups = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    values = metadata[columns].iloc[[datasets[0] for datasets in groups]].reset_index(drop=True)
    return values, [datasets.tolist() for datasets in groups]


def to_stored(metadata: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the table as plain JSON: each column's name, type and values."""
    return [{"name": name} | _stored_column(column) for name, column in metadata.items()]


def _is_plain_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and all(isinstance(item, int | str) for item in value)


def _stored_column(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = _stored_column(column.cat.categories.to_series())
        codes = column.cat.codes.tolist()
        return {
            "type": "category",
            "values": codes,
            "of": categories,
            "ordered": column.cat.ordered,
        }
    if column.dtype == object and all(_is_plain_tuple(value) for value in column):
        return {"type": "tuple", "values": list(map(list, column))}
    values = [
        None if missing else value if isinstance(value, bool | int | float | str) else str(value)
        for value, missing in zip(column.tolist(), column.isna(), strict=True)
    ]
    return {"type": str(column.dtype), "values": values}


def from_stored(columns: list[dict[str, Any]], datasets: int) -> pd.DataFrame:
    if any(len(column["values"]) != datasets for column in columns):
        raise ValueError("its metadata does not have a row for each dataset")
    table = {str(column["name"]): _restored_column(column) for column in columns}
    return pd.DataFrame(table, pd.RangeIndex(datasets)).rename_axis("dataset")


def _restored_column(column: dict[str, Any]) -> pd.Series:
    if column["type"] == "category":
        categories = pd.Index(_restored_column(column["of"]))
        return pd.Series(pd.Categorical.from_codes(column["values"], categories, column["ordered"]))
    if column["type"] == "tuple":
        return pd.Series(list(map(tuple, column["values"])), dtype=object)
    values = pd.Series(column["values"], dtype=object)
    try:
        return values.astype(column["type"])
    except (TypeError, ValueError, NotImplementedError):  # a type that text cannot restore
        return values
