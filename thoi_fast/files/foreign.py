"""Tables of other libraries, as pandas frames. None of those libraries is imported here."""

from typing import Any

import numpy as np
import pandas as pd

_NOT_SIGNALS = ("stim", "chpi", "ias", "syst", "exci")
_TIME_AXES = ("time", "times", "sample", "samples")


def recording_frame(recording: Any) -> pd.DataFrame:
    """mne's Raw, Epochs or Evoked as one dataset, with its epochs end to end.

    Stimulus and system channels, bad channels and stretches annotated as bad are left out.
    The index skips where time does.
    """
    channels = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    bad = set(recording.info["bads"])
    names = [name for name, kind in channels if kind not in _NOT_SIGNALS and name not in bad]
    if not names:
        raise ValueError("The recording has only stimulus and bad channels.")
    options = (
        {"reject_by_annotation": "omit", "return_times": True}
        if hasattr(recording, "first_samp")
        else {}
    )
    picks = [recording.ch_names.index(name) for name in names]
    values = recording.get_data(picks=picks, verbose="error", **options)
    if options:
        values, times = values[0], np.rint(values[1] * recording.info["sfreq"]).astype(np.int64)
    else:
        times = np.arange(values.size // len(names))
        times += times // values.shape[-1]
    return pd.DataFrame(np.moveaxis(values, -2, -1).reshape(-1, len(names)), times, names)


def _labelled_frame(array: Any) -> Any:
    """Return the frame of a 2-D xarray array.

    A dimension that is called time runs over samples wherever it stands.
    """
    array = array.T if str(array.dims[1]).lower() in _TIME_AXES else array
    return pd.DataFrame(array.values, columns=array.indexes.get(array.dims[1]))


def as_frame(table: Any) -> Any:
    """Anything that is not such a table comes back as it is."""
    if isinstance(table, np.ndarray | pd.DataFrame | list):
        return table
    if hasattr(table, "ch_names") and hasattr(table, "get_data"):
        return recording_frame(table)
    if hasattr(table, "dims") and hasattr(table, "indexes") and getattr(table, "ndim", 0) == 2:
        return _labelled_frame(table)
    if hasattr(table, "collect_schema") and not hasattr(table, "__len__"):
        raise ValueError("X is a lazy frame. Call its collect() first.")
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns"):  # polars, Arrow
        names = getattr(table, "column_names", None) or table.columns
        return pd.DataFrame({name: np.asarray(table[name]) for name in names})
    return table
