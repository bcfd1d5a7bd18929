"""NumPy, MATLAB, Parquet and Excel files. Nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from thoi_fast._limits import MAX_FILE_BYTES, require_memory, size_text
from thoi_fast._warnings import listing, optional
from thoi_fast.inputs.files.grid import GridOptions, read_grid
from thoi_fast.inputs.files.table import Fault, ReadError, Table, option

Item = TypeVar("Item")
Content = Table | np.ndarray | list[np.ndarray]


def require_room(size: int, copies: int = 3) -> None:
    if size > MAX_FILE_BYTES:
        raise ReadError(
            f"It holds {size_text(size)}, and the limit is {size_text(MAX_FILE_BYTES)}. Split it."
        )
    require_memory(copies * size, "Reading it", "Save fewer samples or variables.")


def _choose(
    items: Mapping[str, Item], name: str | None, fits: Callable[[Item], bool], kind: str
) -> Item:
    if name is not None:
        matches = [key for key in items if key == name] or [
            k for k in items if k.lower() == name.lower()
        ]
        if len(matches) != 1:
            raise ReadError(
                f"It has no {kind} {name!r}. For {option('variable')}, choose from "
                f"{listing(list(items))}."
            )
        return items[matches[0]]
    usable = [key for key, item in items.items() if fits(item)]
    if not usable:
        raise ReadError(
            f"It has no {kind} with a table of numbers; it holds "
            f"{listing(list(items)) or 'nothing'}."
        )
    if len(usable) > 1:
        raise ReadError(
            f"It has several {kind}s: {listing(usable)}. Choose one with {option('variable')}."
        )
    return items[usable[0]]


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(_is_matrix(item) and np.ndim(item) == 2 for item in value)
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    return is_numeric and value.ndim in (2, 3) and min(value.shape[-2:]) > 1


def frame_table(frame: pd.DataFrame) -> Table:
    single = len(frame.columns) and all(dtype == np.float32 for dtype in frame.dtypes)
    values, faults = np.full(frame.shape, np.nan, np.float32 if single else np.float64), {}
    for column, (_, series) in enumerate(frame.items()):
        if series.dtype.kind in "biuf" or pd.api.types.infer_dtype(series) in ("decimal", "empty"):
            values[:, column] = series.to_numpy(np.float64, na_value=np.nan)
        else:
            faults[column] = Fault(0, "row 0", str(series.iloc[0]))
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


def read_npy(path: Path) -> Content:
    return _numpy_content(
        _without_pickles(lambda: np.load(path, mmap_mode="r", allow_pickle=False))
    )


def _read_npz(path: Path, variable: str | None) -> Content:
    with np.load(path, allow_pickle=False) as archive:
        names = [name for name in archive.files if name == variable] or archive.files
        arrays = {name: _without_pickles(lambda name=name: archive[name]) for name in names}  # type: ignore[misc]
    return _numpy_content(
        _choose(arrays, variable, lambda a: len(arrays) == 1 or _is_matrix(a), "array")
    )


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Fields of structs get dotted names, and cell arrays become lists."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith(("__", "#")):
                yield from _flatten(item, f"{name}.{key}" if name else key)
    else:
        yield name, list(value.flat) if getattr(value, "dtype", None) == np.dtype(object) else value


def read_mat(path: Path, variable: str | None, hdf5: bool) -> Content:
    if hdf5:
        with optional("h5py", "io", "Reading MATLAB v7.3 files").File(path) as file:
            sizes: list[int] = []
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            require_room(sum(sizes))
        content = optional("pymatreader", "io", "Reading MATLAB v7.3 files").read_mat(path)
    else:
        from scipy.io import loadmat, whosmat

        shapes = [shape for _, shape, kind in whosmat(path, appendmat=False) if kind != "sparse"]
        require_room(8 * sum(int(np.prod(shape, dtype=object)) for shape in shapes))
        content = loadmat(path, appendmat=False, simplify_cells=True)
    return _choose(dict(_flatten(content, "")), variable, _is_matrix, "variable")


def read_parquet(path: Path) -> Content:
    parquet = optional("pyarrow.parquet", "io", "Reading Parquet")
    with parquet.ParquetFile(path) as file:
        require_room(8 * file.metadata.num_rows * file.metadata.num_columns)
        return frame_table(file.read(use_pandas_metadata=True).to_pandas())


def _cell_text(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def _read_xlsx(path: Path, variable: str | None, options: GridOptions) -> Content:
    openpyxl = optional("openpyxl", "io", "Reading Excel files")
    with open(path, "rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs state them wrongly

        def has_numbers(sheet: Any) -> bool:
            cells = (cell for row in sheet.iter_rows(max_row=200, values_only=True) for cell in row)
            return len(sheets) == 1 or any(isinstance(cell, int | float) for cell in cells)

        rows = _choose(sheets, variable, has_numbers, "sheet").iter_rows(values_only=True)
        texts = ((line, [_cell_text(cell) for cell in row]) for line, row in enumerate(rows, 1))
        return read_grid(texts, options, None, str(path))


def read_zip(path: Path, variable: str | None, options: GridOptions) -> Content:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        require_room(sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in names:
        return _read_xlsx(path, variable, options)
    if not all(name.endswith(".npy") for name in names):
        raise ReadError(
            "It is a zip archive, but not an .npz or .xlsx file of data. Unpack or convert it."
        )
    return _read_npz(path, variable)
