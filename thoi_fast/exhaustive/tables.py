"""The measures of a list of n-plets, or of whole orders, with their checks."""

import math
import mmap

import numpy as np
import pandas as pd

from thoi_fast.engine.backend import Backend
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.inputs.datasets import Datasets, caution, problem_of
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support import extension
from thoi_fast.support.frames import nplet_frame
from thoi_fast.support.limits import count_nplets, require_memory
from thoi_fast.support.tensors import Array

_TOUCHED_AT_ONCE = 2**26
_WORTH_COPYING = 8  # n-plets for each pair of variables

TOO_LARGE = (
    "Use sweep() for summaries and the best n-plets in constant memory, lower max_order, or pass "
    "a batch_data_collector that keeps less."
)


def listed_measures(
    data: Datasets, nplets: Nplets, backend: Backend, progress: bool | None
) -> Array:
    if str(backend.device) == "cpu":
        size = nplets.size * data.D * 4 * problem_of(data).dtype.itemsize
        require_memory(size, f"The measures of {nplets.size:,} n-plets", "Pass fewer at a time.")
    measures = backend.listed(nplets, problem_of(data).dtype, progress)
    caution(data, nplets.width)
    tally = SingularTally(data)
    tally.add(measures[..., 0], nplets.row)
    tally.warn()
    return measures


def require_table(data: Datasets, counts: list[int], samples: int = 1, copies: int = 1) -> None:
    rows = sum(counts) * data.D * samples
    size = rows * (16 + 8 * (samples > 1) + 4 * problem_of(data).dtype.itemsize + data.N)
    require_memory(copies * size, f"A table of {rows:,} rows", TOO_LARGE)


def _zeros(shape: tuple[int, ...], dtype: type | np.dtype) -> np.ndarray:
    """A large array gets its pages here, a few at a time. Scattered writes would claim them all in
    one native call, and keep Ctrl-C waiting for seconds."""
    array: np.ndarray = np.zeros(shape, dtype)
    if array.nbytes > _TOUCHED_AT_ONCE:
        raw = array.reshape(-1).view(np.uint8)
        for start in range(0, len(raw), _TOUCHED_AT_ONCE):
            raw[start : start + _TOUCHED_AT_ONCE : mmap.PAGESIZE] = 0
    return array


def _mark_from_order_below(masks: np.ndarray, order: int, start: int) -> None:
    """The n-plets that begin with a variable go on as the last ones of the order below, which end
    at `start` in the (N, rows) masks."""
    N, row = len(masks), start
    for first in range(N - order + 1):
        count = math.comb(N - first - 1, order - 1)
        masks[first, row : row + count] = True
        for column in masks[first + 1 :]:
            column[row : row + count] = column[start - count : start]
        row += count


def full_frame(
    data: Datasets, lowest: int, highest: int, backend: Backend, progress: bool | None
) -> pd.DataFrame:
    """Kernels write straight into the arrays that become the frame's columns."""
    counts = count_nplets(data.N, lowest, highest)
    require_table(data, counts)
    D, N, total = data.D, data.N, sum(counts)
    measures = _zeros((4, D, total), problem_of(data).dtype)
    backend.table(lowest, highest, measures.T, progress)
    masks, orders = _zeros((N, D, total), bool), _zeros((D, total), np.int64)
    row = 0
    for order, count in enumerate(counts, lowest):
        if order > lowest and count > _WORTH_COPYING * N * N:
            _mark_from_order_below(masks[:, 0], order, row)
        else:
            extension.mark_nplets(order, 0, masks[:, 0, row : row + count].T)
        orders[:, row : row + count] = order
        row += count
    for column in masks:
        column[1:] = column[0]
    tally = SingularTally(data)
    tally.add(measures[0].T, lambda row: np.flatnonzero(masks[:, 0, row]))
    tally.warn()
    dataset = _zeros((D, total), np.int64)
    dataset[1:] = np.arange(1, D)[:, None]
    return nplet_frame(
        dataset.reshape(-1),
        measures.reshape(4, -1).T,
        masks.reshape(N, -1).T,
        orders.reshape(-1),
        data.names,
    )
