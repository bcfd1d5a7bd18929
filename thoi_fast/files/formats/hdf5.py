"""HDF5 files: plain arrays, tables of named fields, and the frames that pandas stores."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.files.formats.binary import frame_table
from thoi_fast.files.formats.containers import choose, holds_samples, require_room
from thoi_fast.files.table import Content, ReadError, ReadOptions, Table
from thoi_fast.support.warnings import optional

_NAME_ATTRIBUTES = ("columns", "names", "labels", "ch_names", "channels")


def _texts(values: Any) -> list[str]:
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]


def _pandas_frame(group: Any) -> Table:
    """Read a frame that pandas stored, whose columns stand in blocks of one type.

    Those of text are pickled, and are not read.
    """
    if "axis0" not in group:
        raise ReadError("It holds a pandas table that cannot be read safely. Save it as Parquet.")
    columns: dict[str, Any] = dict.fromkeys(_texts(group["axis0"][()]), "text")
    for block in range(int(group.attrs["nblocks"])):
        values = group[f"block{block}_values"]
        if values.dtype.kind in "biuf" and "value_type" not in values.attrs:
            require_room(values.nbytes)
            columns.update(zip(_texts(group[f"block{block}_items"][()]), values[()].T, strict=True))
    return frame_table(pd.DataFrame(columns))


def _array(item: Any) -> Content:
    require_room(item.nbytes)
    values = np.asarray(item[()])
    if values.dtype.names:
        return frame_table(pd.DataFrame(values))
    for labels in (item.attrs[key] for key in _NAME_ATTRIBUTES if key in item.attrs):
        if values.ndim == 2 and values.dtype.kind in "biuf" and np.ndim(labels) == 1:
            by_axis = [_texts(labels) if len(labels) == size else None for size in values.shape]
            return Table(values, by_axis[1], by_axis[0])
    return values


def read_hdf5(path: Path, options: ReadOptions) -> Content:
    variable = options.variable
    h5py = optional("h5py", "io", "Reading HDF5")
    with h5py.File(path, "r") as file:
        items: dict[str, Any] = {}

        def note(name: str, item: Any) -> None:
            is_table = isinstance(item, h5py.Dataset) or "pandas_type" in item.attrs
            if is_table and "pandas_type" not in item.parent.attrs:
                items[name] = item

        def fits(item: Any) -> bool:
            return isinstance(item, h5py.Group) or bool(item.dtype.names) or holds_samples(item)

        file.visititems(note)
        item = choose(items, variable and variable.lstrip("/"), fits, "array")
        return _pandas_frame(item) if isinstance(item, h5py.Group) else _array(item)
