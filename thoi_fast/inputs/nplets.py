"""Lists of n-plets, from indices, names or masks."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from thoi_fast.inputs.datasets import Datasets, require_samples, variable_indices
from thoi_fast.support.tensors import Array, is_tensor, to_numpy

_FORM = "nplets must be a list of n-plets, such as [[0, 1, 2], [0, 3, 4]]"


class Nplets(NamedTuple):
    """Row i is indices[i, :orders[i]], or the whole row when `orders` is None."""

    indices: Array  # in NumPy, unless a card's backend is to check and evaluate them there
    orders: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.indices.shape[0]

    @property
    def width(self) -> int:
        return self.indices.shape[1]

    def row(self, index: int) -> list[int]:
        return self.indices[index, : None if self.orders is None else self.orders[index]].tolist()

    def rows(self, selection: slice | np.ndarray) -> "Nplets":
        if self.orders is None:
            return Nplets(self.indices[selection])
        orders = self.orders[selection]
        return Nplets(self.indices[selection, : orders.max(initial=1)], orders)

    def padded(self, filler: int) -> np.ndarray:
        if self.orders is None:
            return self.indices
        return np.where(np.arange(self.width) < self.orders[:, None], self.indices, filler)


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "b":
        raise ValueError("nplets holds booleans. For masks, use nplets_measures_hot_encoded.")
    whole = (
        values.dtype.kind == "f" and ((np.abs(values) < 2**62) & (values == values.round())).all()
    )
    if not (whole or values.dtype.kind in "iu"):
        raise ValueError(f"{_FORM}, whose entries are whole numbers or the variables' names.")
    return np.ascontiguousarray(values, np.int64)


def _pack(flat: np.ndarray, orders: np.ndarray) -> Nplets:
    if orders.min() == 0:
        raise ValueError(f"N-plet {orders.argmin()} is empty. Give each at least one variable.")
    if orders.min() == orders.max():
        return Nplets(flat.reshape(len(orders), -1))
    indices = np.zeros((len(orders), orders.max()), np.int64)
    indices[np.arange(indices.shape[1]) < orders[:, None]] = flat
    return Nplets(indices, orders)


def _from_rows(rows: list[Any], data: Datasets) -> Nplets:
    if type(rows[0]) in (list, tuple) and rows[0] and type(rows[0][0]) is int:
        with suppress(ValueError, TypeError, RuntimeError):  # most lists are a table of indices
            if (table := np.array(rows)).dtype == np.int64 and table.ndim == 2:
                return Nplets(table)
    if any(isinstance(row, str) or not hasattr(row, "__len__") for row in rows):
        raise ValueError(f"{_FORM}. Put a single n-plet in a list of its own.")
    items = list(chain.from_iterable(r.tolist() if hasattr(r, "tolist") else r for r in rows))
    try:
        flat = to_numpy(items)
    except ValueError:
        flat = np.empty((0, 0))
    if flat.ndim != 1:
        raise ValueError(f"{_FORM}, but it is nested more deeply.")
    if flat.dtype.kind == "U":
        flat = np.array([variable_indices(data, item, "nplets")[0] for item in items])
    return _pack(_whole_numbers(flat), np.fromiter(map(len, rows), np.int64, len(rows)))


def _stays_on(device: Any, nplets: Any, variables: int) -> bool:
    """Tell whether these are a table of integers on a card, for which that is a card too."""
    if not (is_tensor(nplets) and nplets.is_cuda and str(device).startswith("cuda")):
        return False
    return "int" in str(nplets.dtype) and nplets.ndim == 2 and 0 < nplets.shape[1] <= variables


def as_nplets(nplets: Any, data: Datasets, device: Any = "cpu") -> Nplets:
    """None is the whole system. Indices are left to `check_indices`, which the CPU kernel fuses."""
    if nplets is None:
        result = Nplets(np.arange(data.N)[None])
    elif _stays_on(device, nplets, data.N):
        result = Nplets(nplets.long())
    elif not isinstance(nplets, Iterable) or isinstance(nplets, str):
        raise ValueError(f"{_FORM}, not {nplets!r}.")
    elif hasattr(nplets, "ndim") and (array := to_numpy(nplets)).dtype.kind not in "OU":
        if array.ndim != 2 or array.shape[1] == 0:
            raise ValueError(f"{_FORM}: an array of shape (n-plets, order), not {array.shape}.")
        result = Nplets(_whole_numbers(array))
    else:
        rows = list(array if hasattr(nplets, "ndim") else nplets)
        result = _from_rows(rows, data) if rows else Nplets(np.zeros((0, 1), np.int64))
    if result.width > data.N:
        check_indices(result, data.N)
    require_samples(data, result.width)
    return result


def check_indices(nplets: Nplets, variables: int) -> None:
    """Raise for the first n-plet with an index that is out of range or repeated."""
    used = np.arange(nplets.width) < (
        nplets.width if nplets.orders is None else nplets.orders[:, None]
    )
    outside = (used & ((nplets.indices < 0) | (nplets.indices >= variables))).any(1)
    ordered = np.sort(np.where(used, nplets.indices, -1 - np.arange(nplets.width)), axis=1)
    bad = outside | (ordered[:, 1:] == ordered[:, :-1]).any(1)
    if bad.any():
        row = int(bad.argmax())
        fault = (
            f"has an index out of range. Indices run from 0 to {variables - 1}"
            if row == np.argmax(outside) and outside.any()
            else "repeats a variable. List each variable once"
        )
        raise ValueError(f"N-plet {row}, {nplets.row(row)}, {fault}.")


def as_masks(masks: Any, variables: int) -> np.ndarray:
    try:
        array = to_numpy(masks)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != variables:
        raise ValueError(f"Masks must have the shape (n-plets, {variables}), not {array.shape}.")
    if array.dtype != bool and (odd := (array != 0) & (array != 1)).any():
        row = int(odd.any(1).argmax())
        raise ValueError(f"Mask {row}, {array[row].tolist()}, may hold only zeros and ones.")
    return np.ascontiguousarray(array, bool)


def from_masks(masks: np.ndarray) -> Nplets:
    if len(masks) == 0:
        return Nplets(np.zeros((0, 1), np.int64))
    return _pack(np.flatnonzero(masks) % masks.shape[1], np.count_nonzero(masks, axis=1))
