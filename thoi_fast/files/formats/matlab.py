"""MATLAB files."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from thoi_fast.files.formats.containers import chosen_name, holds_samples, require_room
from thoi_fast.files.table import Content, ReadOptions, Table
from thoi_fast.support.warnings import note, optional


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Fields of structs get dotted names. Cell arrays, and a field of many structs, are lists."""
    if getattr(value, "dtype", None) == np.dtype(object):
        value = list(value.ravel(order="F"))
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        for key, item in value.items():
            if not str(key).startswith(("__", "#")):
                yield from _flatten(item, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def _classic(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(path, appendmat=False)
    except TypeError:  # it cannot list strings, tables and other objects, which loadmat passes over
        listed = []
    require_room(8 * sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse"))
    return loadmat(path, appendmat=False, simplify_cells=True)


def _version_7_3(path: Path) -> dict[str, Any]:
    with optional("h5py", "io", "Reading MATLAB v7.3 files").File(path) as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        require_room(sum(sizes))
    return optional("pymatreader", "io", "Reading MATLAB v7.3 files").read_mat(path)


def _labels_beside(items: dict[str, Any], name: str, field: str) -> list[str]:
    """Return the cell of texts that is this field of the same struct, if there is one."""
    labels = items.get(name[: name.rfind(".") + 1] + field)
    are_texts = isinstance(labels, list) and all(isinstance(label, str) for label in labels)
    return [label.strip() for label in labels or ()] if are_texts else []


def _fieldtrip_trials(items: dict[str, Any], name: str) -> list[Table] | None:
    """Each cell of `trial` is channels by times, and `label` names the channels."""
    labels, trials = _labels_beside(items, name, "label"), items[name]
    trials = trials if isinstance(trials, list) else [trials]
    if name.rpartition(".")[2] != "trial" or not labels or not holds_samples(trials):
        return None
    if any(len(trial) != len(labels) or trial.dtype.kind == "c" for trial in trials):
        return None
    return [Table(trial.T, labels, upright=True) for trial in trials]


def _conn_regions(items: dict[str, Any], name: str) -> Table | None:
    """Each cell of `data` is the series of one region, and `names` names the regions."""
    labels, cells = _labels_beside(items, name, "names"), items[name]
    if (
        name.rpartition(".")[2] != "data"
        or not isinstance(cells, list)
        or len(cells) != len(labels)
    ):
        return None
    if not cells or not all(getattr(cell, "ndim", 0) in (1, 2) and cell.size for cell in cells):
        return None
    columns = [cell.reshape(len(cell), -1)[:, 0] for cell in cells]
    if len(set(map(len, columns))) > 1 or any(column.dtype.kind not in "iuf" for column in columns):
        return None
    return Table(np.column_stack(columns), labels, upright=True)


def read_mat(path: Path, options: ReadOptions) -> Content:
    with open(path, "rb") as file:
        hdf5 = file.read(128)[124:] in (b"\0\2IM", b"\2\0MI")
    with warnings.catch_warnings(action="ignore"):  # about objects, which hold no samples
        content = _version_7_3(path) if hdf5 else _classic(path)
    items = dict(_flatten(content, ""))
    regions = {name: table for name in items if (table := _conn_regions(items, name))}
    fits = items | {name: table.values for name, table in regions.items()}
    name = chosen_name(fits, options.variable, holds_samples, "variable")
    if name in regions and not holds_samples(items[name]):
        if any(np.ndim(region) > 1 for region in items[name]):
            note("Of regions with several components, the first was read")
        return regions[name]
    return _fieldtrip_trials(items, name) or items[name]
