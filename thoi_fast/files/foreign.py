"""Tables of other libraries, as pandas frames. None of those libraries is imported here."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.recordings import covariance_table, recording_table

_TIME_AXES = ("time", "times", "sample", "samples")


def runs_in(table: Any) -> np.ndarray | None:
    """Return the run of each row, if the table comes from a recording with boundaries."""
    if isinstance(table, pd.DataFrame) and (starts := table.attrs.get("run_starts")):
        return np.searchsorted(starts, table.index, "right")
    return None


def matrices_in(X: Any) -> tuple[list[pd.DataFrame], pd.DataFrame] | None:
    """Return the matrices of mne's cross-spectral densities and their metadata, if X is such."""
    sources = X if isinstance(X, list | tuple) else [X]
    if not sources or not hasattr(sources[0], "pick_frequency"):
        return None
    frames, rows = [], []
    for source, density in enumerate(sources):
        for index, frequencies in enumerate(density.frequencies):
            frames.append(pd.DataFrame(density.get_data(index=index), columns=density.ch_names))
            rows.append({"source": source, "frequency": float(np.mean(frequencies))})
    return frames, pd.DataFrame(rows)


def are_averaged(X: Any) -> bool:
    """Tell whether mne's densities are means over frequencies, or over the times of wavelets."""
    sources = X if isinstance(X, list | tuple) else [X]
    return any(np.ndim(source.frequencies[0]) > 0 or source.n_fft == 1 for source in sources)


def _labelled_frame(array: Any) -> Any:
    """Return the frame of a 2-D xarray array.

    A dimension that is called time runs over samples wherever it stands.
    """
    array = array.T if str(array.dims[1]).lower() in _TIME_AXES else array
    return pd.DataFrame(array.values, columns=array.indexes.get(array.dims[1]))


def as_frame(table: Any, named: Collection[str] = ()) -> Any:
    """Anything that is not such a table comes back as it is. A recording keeps `named` channels."""
    if isinstance(table, np.ndarray | pd.DataFrame | list):
        return table
    if hasattr(table, "ch_names") and (hasattr(table, "get_data") or hasattr(table, "nfree")):
        read = recording_table(table) if hasattr(table, "get_data") else covariance_table(table)
        names = read.names or []
        wanted = [column for column, name in enumerate(names) if name in named]
        return read.frame(read.without_aside(list(range(len(names))), wanted), names)
    if hasattr(table, "dims") and hasattr(table, "indexes") and getattr(table, "ndim", 0) == 2:
        return _labelled_frame(table)
    if hasattr(table, "collect_schema") and not hasattr(table, "__len__"):
        raise ValueError("X is a lazy frame. Call its collect() first.")
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns"):  # polars, Arrow
        names = getattr(table, "column_names", None) or table.columns
        return pd.DataFrame({name: np.asarray(table[name]) for name in names})
    return table
