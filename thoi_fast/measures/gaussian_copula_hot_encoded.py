"""The same measures for n-plets given as masks. Each is computed at its own order."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import torch

from thoi_fast.backends.choose import Runtime
from thoi_fast.collectors import batch_to_csv
from thoi_fast.exhaustive import tables
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Data, order_range, require_samples
from thoi_fast.inputs.nplets import as_masks, as_nplets, from_masks
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.measures import _batches
from thoi_fast.support.limits import count_nplets, integer
from thoi_fast.support.types import BackendName, Lengths, NpletsLike

__all__ = ["multi_order_measures_hot_encoded", "nplets_measures_hot_encoded"]

_CPU = torch.device("cpu")


def nplets_measures_hot_encoded(
    X: Data,
    nplets: NpletsLike | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    batch_size: int = 100_000,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> torch.Tensor:
    """As `nplets_measures`, for an (n-plets, variables) array of zeros and ones."""
    data = as_datasets(X, covmat_precomputed, T)
    listed = as_nplets(None, data) if nplets is None else from_masks(as_masks(nplets, data.N))
    require_samples(data, listed.width)
    engine = Runtime.of(backend, device, threads).open(data)
    return torch.as_tensor(tables.listed_measures(data, listed, engine, progress))


def _mask_batches(
    batches: Iterable[_batches.Batch], variables: int, size: int
) -> Iterator[_batches.Batch]:
    """Recut batches of at most `size` so that they are full, and may span orders."""
    held: list[torch.Tensor] = []
    number = 0
    for nplets, measures, _ in batches:
        masks = nplets.new_zeros((len(nplets), variables), dtype=torch.int32).scatter_(1, nplets, 1)
        new = [masks, measures]
        held = [torch.cat(pair) for pair in zip(held, new, strict=True)] if held else new
        if len(held[0]) >= size:
            yield held[0][:size], held[1][:size], number
            held, number = [part[size:] for part in held], number + 1
    if len(held[0]):
        yield held[0], held[1], number


def multi_order_measures_hot_encoded(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    batch_size: int = 100_000,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    num_workers: int = 0,
    batch_aggregation: _batches.Aggregation | None = None,
    batch_data_collector: _batches.Collector | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """As `multi_order_measures`, but a collector gets (masks, tc, dtc, o, s, bn), and batches and
    their numbers run on across orders."""
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    caution(data, highest)
    size = max(1, integer("batch_size", batch_size, 1) // data.D)
    engine = Runtime.of(backend, device, threads).open(data)
    if batch_data_collector is None:
        if batch_aggregation is None:
            return tables.full_frame(data, lowest, highest, engine, progress)
        tables.require_table(data, count_nplets(data.N, lowest, highest))
        batch_data_collector = partial(
            batch_to_csv, columns=data.names, indexing_method="hot_encoded"
        )
    collector = _batches.as_collector(batch_data_collector, prefer_split=True)
    batches = _batches.order_batches(data, lowest, highest, size, engine, progress)
    return _batches.collect(
        data, _mask_batches(batches, data.N, size), collector, batch_aggregation
    )
