"""Each cell's number of regular n-plets, and their sums of TC and S.

A cell is a combination of networks. Each network has a random key, and the keys of an n-plet's
members add up, modulo 2^64, to that of its cell.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, Published, Resumable
from thoi_fast.inputs.networks import cell_counts, cells_of
from thoi_fast.support.limits import expect, spans
from thoi_fast.support.types import MEASURES, Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

_MULTIPLIED_CELLS, _ENTRIES = 512, 2**23  # up to so many are summed by products of that size


@dataclass(frozen=True, eq=False)
class NetworkSums(Resumable, Published):
    name = "networks"

    labels: tuple[str, ...]  # of the problem's variables
    orders: range

    @cached_property
    def _arrays(self) -> Arrays:
        networks, codes, sizes = np.unique(self.labels, return_inverse=True, return_counts=True)
        keys = np.frombuffer(hashlib.shake_128(b"networks").digest(8 * len(networks)), "<i8")
        counts = cell_counts(sizes.tolist(), self.orders)
        places = np.argsort(sums := counts @ keys)
        assert (sums[places][1:] != sums[places][:-1]).all()  # it fails once in a billion times
        firsts = np.searchsorted(counts.sum(1), [*self.orders, self.orders.stop])
        return {
            "variable_keys": keys[codes],
            "sorted_keys": sums[places],
            "sorted_places": places,
            "first_cells": firsts,  # of each order
        }

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        shape = datasets, len(self._arrays["sorted_keys"])
        return {
            "network_counts": Field(shape, np.int64),
            "network_sums": Field((*shape, 2), np.float64),
        }

    def weight(self, datasets: int) -> float:
        return 0.3 + 4 / datasets

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        return self._arrays

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {name: a[name] + b[name] for name in ("network_counts", "network_sums")}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        """Few cells would make atomic additions wait for each other, so they take a product."""
        import torch

        first, end = self._arrays["first_cells"][batch.index : batch.index + 2].tolist()
        keys = state["variable_keys"][batch.members().long()].sum(1)
        cells = state["sorted_places"][torch.searchsorted(state["sorted_keys"], keys)] - first
        planes = torch.stack([batch.tc, batch.s, batch.s == batch.s]).to(batch.dtype).nan_to_num_(0)
        found = planes.new_zeros((*planes.shape[:2], end - first))
        if end - first > _MULTIPLIED_CELLS:
            found.index_add_(2, cells, planes)
        else:
            every = torch.arange(end - first, device=cells.device)
            for start, count in spans(0, len(cells), _ENTRIES // len(every)):
                marks = cells[start : start + count, None] == every
                found += planes[..., start : start + count] @ marks.to(batch.dtype)
        state["network_sums"][:, first:end] += found[:2].permute(1, 2, 0)
        state["network_counts"][:, first:end] += found[2].long()

    def resumed(self, stored: Arrays, plan: Plan) -> "NetworkSums":
        if (stored["network_counts"] < 0).any():
            raise ValueError("a count is negative")
        return self

    @staticmethod
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        if "network_counts" in arrays:
            if [type(label) for label in header["networks"]] != [str] * len(header["names"]):
                raise ValueError("it has no network for each variable")
            orders = range(header["min_order"], header["max_order"] + 1)
            shape = header["datasets"], len(cells_of(header["networks"], orders))
            expect(arrays, "network_counts", shape, np.int64)
            expect(arrays, "network_sums", (*shape, 2), np.float64)


def cell_means(arrays: Arrays) -> np.ndarray:
    """Return the (D, cells, 4) means of the measures, or NaN where a cell has no regular n-plet."""
    counts = arrays["network_counts"]
    tc, s = np.moveaxis(arrays["network_sums"], -1, 0) / np.where(counts > 0, counts, np.nan)
    return np.stack([tc, s - tc, tc - (s - tc), s], -1)


def cell_frame(arrays: Arrays, labels: tuple[str, ...], orders: range) -> pd.DataFrame | None:
    """Cells without an n-plet in any dataset are left out."""
    if (counts := arrays.get("network_counts")) is None:
        return None
    cells = pd.Series(cells_of(labels, orders), dtype=object)[used := np.flatnonzero(counts.any(0))]
    keys = pd.DataFrame({"order": cells.map(len).astype(np.int64), "networks": cells})
    frame = pd.DataFrame({"dataset": range(len(counts))}).merge(keys, "cross")
    frame["count"] = counts[:, used].ravel()
    frame[list(MEASURES)] = cell_means(arrays)[:, used].reshape(-1, 4)
    return frame
