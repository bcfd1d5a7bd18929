"""NumPy, Parquet and Excel files. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.formats.containers import choose, holds_samples, require_room
from thoi_fast.files.table import Content, Fault, ReadError, ReadOptions, Table
from thoi_fast.files.text.delimited import Row
from thoi_fast.files.text.grid import read_grid
from thoi_fast.files.text.labelled import of_frame
from thoi_fast.support.warnings import optional


def frame_table(frame: pd.DataFrame) -> Table:
    single = len(frame.columns) and all(dtype == np.float32 for dtype in frame.dtypes)
    values, faults = np.full(frame.shape, np.nan, np.float32 if single else np.float64), {}
    for column, (_, series) in enumerate(frame.items()):
        if series.dtype.kind in "biuf" or pd.api.types.infer_dtype(series) in ("decimal", "empty"):
            values[:, column] = series.to_numpy(np.float64, na_value=np.nan)
        else:
            faults[column] = Fault("row 0", str(series.iloc[0]))
    named = list(frame.columns) != list(range(frame.shape[1]))
    rows = None if frame.index.dtype.kind in "iu" else list(map(str, frame.index))
    return Table(values, list(map(str, frame.columns)) if named else None, rows, faults)


def _without_pickles(load: Callable[[], Any]) -> Any:
    try:
        return load()
    except ValueError as error:
        if "pickle" not in str(error) and "Python objects" not in str(error):
            raise
        return ReadError(
            "It holds Python objects, which are not loaded because that can run code. Save a "
            "numeric array."
        )


def _numpy_content(array: Any) -> Content:
    if isinstance(array, ReadError):
        raise array
    return frame_table(pd.DataFrame(np.array(array))) if array.dtype.names else np.array(array)


def read_npy(path: Path, options: ReadOptions) -> Content:
    return _numpy_content(
        _without_pickles(lambda: np.load(path, mmap_mode="r", allow_pickle=False))
    )


def _require_claimed_bytes(archive: zipfile.ZipFile, member: str) -> None:
    """NumPy would first ask for whatever a damaged header claims, and some systems grant it."""
    with archive.open(member) as stream:
        formats = np.lib.format
        is_first = formats.read_magic(stream) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = read(stream)
    size = archive.getinfo(member).file_size
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"{member} is too short for the shape {shape}")


def _read_npz(path: Path, variable: str | None) -> Content:
    with np.load(path, allow_pickle=False) as archive:
        names = [name for name in archive.files if name == variable] or archive.files
        for name in names:
            _require_claimed_bytes(archive.zip, f"{name}.npy")
        arrays = {name: _without_pickles(lambda name=name: archive[name]) for name in names}  # type: ignore[misc]
    return _numpy_content(
        choose(arrays, variable, lambda a: len(arrays) == 1 or holds_samples(a), "array")
    )


def read_parquet(path: Path, options: ReadOptions) -> Content:
    parquet = optional("pyarrow.parquet", "io", "Reading Parquet")
    with parquet.ParquetFile(path) as file:
        require_room(8 * file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read(use_pandas_metadata=True).to_pandas()
    if not options.labels:
        return frame_table(frame)
    if not options.transpose:
        return of_frame(frame, list(map(str, frame.columns)))
    cells = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex)).astype(object)
    rows = [list(map(_cell_text, row)) for row in cells.where(cells.notna(), None).to_numpy()]
    return read_grid(enumerate(rows, 1), options, str(path))


def _cell_text(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


@contextmanager
def workbook_rows(path: Path, options: ReadOptions) -> Iterator[Iterator[Row]]:
    """Yield the numbered rows of the sheet that has the data, with each cell as text."""
    openpyxl = optional("openpyxl", "io", "Reading Excel files")
    with open(path, "rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs state them wrongly

        def has_data(sheet: Any) -> bool:
            """Numbers, or labels, which repeat as notes do not."""
            rows = sheet.iter_rows(max_row=200, values_only=True)
            cells = [cell for row in rows for cell in row if cell is not None]
            repeats = options.labels and len(cells) > 2 * len(set(cells))
            return repeats or any(isinstance(cell, int | float) for cell in cells)

        chosen = choose(
            sheets, options.variable, lambda s: len(sheets) == 1 or has_data(s), "sheet"
        )
        rows = chosen.iter_rows(values_only=True)
        yield ((line, [_cell_text(cell) for cell in row]) for line, row in enumerate(rows, 1))


def read_zip(path: Path, options: ReadOptions) -> Content:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        require_room(sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in names:
        with workbook_rows(path, options) as rows:
            return read_grid(rows, options, str(path))
    if not all(name.endswith(".npy") for name in names):
        raise ReadError(
            "It is a zip archive, but not an .npz or .xlsx file of data. Unpack or convert it."
        )
    return _read_npz(path, options.variable)
