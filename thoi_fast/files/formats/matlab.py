"""MATLAB files."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from thoi_fast.files.formats.containers import choose, holds_samples, require_room
from thoi_fast.files.table import Content, ReadOptions
from thoi_fast.support.warnings import optional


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


def read_mat(path: Path, options: ReadOptions) -> Content:
    with open(path, "rb") as file:
        hdf5 = file.read(128)[124:] in (b"\0\2IM", b"\2\0MI")
    with warnings.catch_warnings(action="ignore"):  # about objects, which hold no samples
        content = _version_7_3(path) if hdf5 else _classic(path)
    return choose(dict(_flatten(content, "")), options.variable, holds_samples, "variable")
