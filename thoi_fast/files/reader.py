"""One reader for every file format."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from thoi_fast.files.alignment import align, is_matrix
from thoi_fast.files.cubes import as_tables
from thoi_fast.files.formats.registry import read_content
from thoi_fast.files.selection import Selection, Selector
from thoi_fast.files.table import ReadOptions, Table, naming
from thoi_fast.support.atomic import PathLike, reachable
from thoi_fast.support.limits import choice, integer
from thoi_fast.support.public import public
from thoi_fast.support.warnings import gathered


class _Unstated(int):
    """A default that can be told from the same number given by the caller."""


FIRST_AXIS = _Unstated(0)


def _aligned(frame: pd.DataFrame, first: pd.DataFrame, where: str, reference: str) -> pd.DataFrame:
    if frame.columns.equals(first.columns):
        return frame
    found, wanted = list(frame.columns), list(first.columns)
    spelling = {name.casefold(): name for name in wanted}
    if len(spelling) == len(wanted):
        found = [spelling.get(name.casefold(), name) for name in found]
    positions = align(found, wanted, where, reference)
    if frame.shape[0] == frame.shape[1] and is_matrix(frame.to_numpy(np.float64)):
        frame = frame.iloc[positions].reset_index(drop=True)
    return frame.iloc[:, positions].set_axis(wanted, axis=1)


@public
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
    dataset_axis: int = FIRST_AXIS,
    labels: bool = False,
) -> pd.DataFrame | list[pd.DataFrame]:
    """Read files, ready to pass as X.

    The format is told from the content: delimited text (gzip too), .npy, .npz, .mat, HDF5, Parquet,
    .xlsx, an EDF, BDF, FIF, BrainVision or EEGLAB recording, or a CIFTI parcel series. Nothing is
    unpickled. Each table remembers its file, from which `prepare` fills the metadata.

    Parameters
    ----------
    path : path or iterable of paths
        The files.
    columns : str, int, or iterable of those, optional
        The variables to keep: names, positions from 0, or ranges such as "3-7". Of a covariance
        matrix, the same rows are chosen.
    exclude : str, int, or iterable of those, optional
        The variables to leave out, named likewise.
    transpose : bool
        Whether the file has variables in rows.
    variable : str, optional
        The array of an .npz, .mat or HDF5 file, or the sheet of a workbook.
    header : bool, optional
        Whether the first row holds names. By default that is detected.
    delimiter : str, optional
        One character, "tab" or "space". By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is detected.
    skip_rows : int
        The number of lines to pass over first.
    dataset_axis : int
        The axis of a 3-D array that runs over datasets.
    labels : bool
        Whether cells are labels, text too, for ``prepare(X, discrete=True)``. They come back as
        numbers that only tell them apart.

    Returns
    -------
    pandas.DataFrame or list of pandas.DataFrame
        One table of samples by variables. Several paths, a 3-D array or a cell array give a list of
        them, with their columns aligned by name.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> with open("rest.csv", "w") as file:
    ...     print("a;b", "0,5;1,5", "2,5;0,25", sep="\\n", file=file)
    >>> tf.read("rest.csv").to_dict("list")
    {'a': [0.5, 2.5], 'b': [1.5, 0.25]}
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("There is no file to read.")
    how = (transpose, variable, header, delimiter, decimal, encoding, skip_rows, dataset_axis)
    frames = aligned(read_each(paths, columns, exclude, *how, bool(labels)))
    one_table = "item" not in frames[0].attrs
    return frames[0] if one_table and isinstance(path, str | os.PathLike) else frames


def _labels_in(file: Path, options: ReadOptions) -> Table:
    return as_tables(read_content(file, replace(options, labels=True)), 0, True, str(file))[0]


def aligned(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    return [_aligned(f, frames[0], f.attrs["file"], frames[0].attrs["file"]) for f in frames]


def read_each(
    paths: Sequence[PathLike],
    columns: Selector = None,
    exclude: Selector = None,
    transpose: bool = False,
    variable: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    dataset_axis: int = FIRST_AXIS,
    labels: bool = False,
    covariates: Sequence[str] = (),
    trials: bool = False,
    epochs: bool = False,
) -> list[pd.DataFrame]:
    """Each frame has its "file" in `attrs`, and if that holds several, its "item" there."""
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    skipped = integer("skip_rows", skip_rows, 0)
    options = ReadOptions(
        variable, header, delimiter, decimal, encoding, skipped, transpose, labels, trials, epochs
    )
    axis = integer("dataset_axis", dataset_axis, -3, 2)
    selection, frames = Selection(columns, exclude, transpose, covariates), []
    with gathered():
        for file in (Path(item).expanduser() for item in paths):
            with naming(file):
                content = read_content(reachable(file), options)
                tables = as_tables(
                    content, axis, trials or dataset_axis is not FIRST_AXIS, str(file)
                )
                for item, table in enumerate(tables):
                    frames.append(
                        selection.apply(table, str(file), partial(_labels_in, file, options))
                    )
                    several = isinstance(content, list) or table.origin
                    frames[-1].attrs |= {"file": str(file)} | ({"item": item} if several else {})
    selection.require_excluded_found(str(paths[0]))
    return frames
