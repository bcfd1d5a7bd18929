"""One reader for every file format."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from thoi_fast._atomic import PathLike
from thoi_fast._limits import choice, integer
from thoi_fast.inputs.arrays import align
from thoi_fast.inputs.files import binary
from thoi_fast.inputs.files.decoding import decode_lines, load_bytes
from thoi_fast.inputs.files.delimited import split_rows
from thoi_fast.inputs.files.grid import GridOptions, read_grid
from thoi_fast.inputs.files.selection import Selector, select
from thoi_fast.inputs.files.table import ReadError, Table


def _content(
    path: Path,
    variable: str | None,
    options: GridOptions,
    delimiter: str | None,
    encoding: str | None,
) -> binary.Content:
    """The format is told from the first bytes, since names mislead."""
    start = b""
    if path.is_file():  # a pipe can be read only once, and is taken as text
        binary.require_room(path.stat().st_size)
        with open(path, "rb") as file:
            start = file.read(128)
    if start.startswith(b"\x93NUMPY"):
        return binary.read_npy(path)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return binary.read_zip(path, variable, options)
    if start.startswith(b"PAR1") and not start[4:8].decode("latin-1").isprintable():
        return binary.read_parquet(path)
    if start[126:] in (b"IM", b"MI") and start[124:126] in (b"\0\1", b"\1\0", b"\0\2", b"\2\0"):
        return binary.read_mat(path, variable, hdf5=2 in start[124:126])
    if path.suffix.lower() == ".mat" and b"\0" in start[:4]:  # version 4 has no signature
        return binary.read_mat(path, variable, hdf5=False)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReadError("It is an old or password-protected Excel file. Save it as .xlsx or .csv.")
    rows, delimiter = split_rows(decode_lines(load_bytes(path), encoding, str(path)), delimiter)
    return read_grid(rows, options, delimiter, str(path))


def _tables(content: binary.Content, dataset_axis: int) -> list[Table]:
    if isinstance(content, Table):
        return [content]
    arrays = (
        [np.asarray(item) for item in content]
        if isinstance(content, list)
        else [np.asarray(content)]
    )
    for array in arrays:
        if array.dtype.kind not in "biuf" or array.ndim not in (2, 3) or array.size == 0:
            raise ReadError(
                f"It holds {array.dtype} values of shape {array.shape}, but real numbers of shape "
                "(samples, variables) or (datasets, samples, variables) are needed."
            )
    slices = (
        part for a in arrays for part in (np.moveaxis(a, dataset_axis, 0) if a.ndim == 3 else [a])
    )
    return [Table(part.astype(part.dtype.newbyteorder("="), copy=False)) for part in slices]


def _aligned(frame: pd.DataFrame, first: pd.DataFrame, where: str, reference: str) -> pd.DataFrame:
    found, wanted = list(frame.columns), list(first.columns)
    spelling = {name.casefold(): name for name in wanted}
    if len(spelling) == len(wanted):
        found = [spelling.get(name.casefold(), name) for name in found]
    return frame.iloc[:, align(found, wanted, where, reference)].set_axis(wanted, axis=1)


def read(
    path: PathLike | Iterable[PathLike],
    *,
    columns: Selector = None,
    exclude: Selector = None,
    transpose: bool = False,
    variable: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    dataset_axis: int = 0,
) -> pd.DataFrame | list[pd.DataFrame]:
    """Read delimited text (gzip too), .npy, .npz, .mat, Parquet or .xlsx, ready to pass as X.

    One table gives a DataFrame of samples by variables. Several paths, a 3-D array or a cell array
    give a list of them, with their columns aligned by name.

    Args:
        columns, exclude: Variables to keep or leave out: names, positions from 0, or "3-7".
        transpose: The file has variables in rows.
        variable: The array of an .npz or .mat file, or the sheet of a workbook.
        header, delimiter, decimal, encoding: Detected unless given.
        skip_rows: Lines to pass over first.
        dataset_axis: The axis of a 3-D array that runs over datasets.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("There is no file to read.")
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    options = GridOptions(header, decimal, integer("skip_rows", skip_rows, 0), transpose)
    axis = integer("dataset_axis", dataset_axis, -3, 2)
    columns, exclude = (
        s if s is None or isinstance(s, str | int) else list(s) for s in (columns, exclude)
    )
    frames: list[pd.DataFrame] = []
    for file in (Path(item).expanduser() for item in paths):
        if file.is_dir() or not file.exists():
            fault = "is a folder. List the files in it" if file.is_dir() else "does not exist"
            raise (IsADirectoryError if file.is_dir() else FileNotFoundError)(f"{file} {fault}.")
        try:
            content = _content(file, variable, options, delimiter, encoding)
            found = [
                select(t, columns, exclude, transpose, str(file)) for t in _tables(content, axis)
            ]
        except (ReadError, MemoryError) as error:
            raise (ReadError if isinstance(error, ValueError) else MemoryError)(
                f"{file}: {error}"
            ) from None
        except (ImportError, PermissionError, Warning):
            raise
        except Exception as error:  # each format's parser meets damage with errors of its own
            raise ReadError(
                f"{file} is truncated or damaged ({error}). Save or copy it again."
            ) from error
        first = (frames or found)[0]
        frames += [_aligned(frame, first, str(file), str(paths[0])) for frame in found]
    one_table = isinstance(content, Table) or (
        isinstance(content, np.ndarray) and content.ndim == 2
    )
    return frames[0] if one_table and isinstance(path, str | os.PathLike) else frames
