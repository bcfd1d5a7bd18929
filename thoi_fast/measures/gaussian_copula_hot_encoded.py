"""The same measures for n-plets given as masks. Each is computed at its own order."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import torch

from thoi_fast.collectors import batch_to_csv
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive import tables
from thoi_fast.inputs.datasets import Data, caution, order_range, require_samples
from thoi_fast.inputs.nplets import as_masks, as_nplets, from_masks
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.measures import _batches
from thoi_fast.support.limits import count_nplets, integer
from thoi_fast.support.public import public
from thoi_fast.support.types import BackendName, Lengths, NpletsLike

__all__ = ["multi_order_measures_hot_encoded", "nplets_measures_hot_encoded"]

_CPU = torch.device("cpu")


@public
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
    """Compute the four measures of n-plets that are given as masks.

    Parameters
    ----------
    %(X)s
    nplets : array of shape (n-plets, variables), optional
        Ones for the members of each n-plet, and otherwise zeros. By default there is one n-plet, of
        all variables.
    %(covmat_precomputed)s
    %(T)s
    %(batch_size)s
    %(batch_size_D)s
    %(device)s
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    torch.Tensor
        The (n-plets, datasets, 4) values of TC, DTC, O and S, in nats. Singular n-plets have NaN.

    Examples
    --------
    %(one_dataset)s
    >>> tf.nplets_measures_hot_encoded(X, [[1, 1, 1, 0, 0, 0]]).shape
    torch.Size([1, 1, 4])
    """
    data = as_datasets(X, covmat_precomputed, T)
    listed = as_nplets(None, data) if nplets is None else from_masks(as_masks(nplets, data.N))
    require_samples(data, listed.width)
    engine = Runtime.of(backend, device, threads, progress).open(data)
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


@public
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
    """Tabulate every n-plet as `multi_order_measures` does, but hand masks to a collector.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    batch_size : int
        The most n-plets, times datasets, in a collector's batch.
    %(batch_size_D)s
    %(device)s
    %(num_workers)s
    %(batch_aggregation)s
    batch_data_collector : callable, optional
        It is called with (masks, tc, dtc, o, s, bn). Batches and their numbers bn run on across
        orders.
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    pandas.DataFrame, or what the collector and the aggregation make
        By default a row for each dataset and n-plet, with `dataset`, `tc`, `dtc`, `o` and `s` in
        nats, a boolean column for each variable, and `order`. Rows run by dataset, then by order,
        and then as `itertools.combinations` does.

    Examples
    --------
    %(one_dataset)s
    >>> tf.multi_order_measures_hot_encoded(X, 3, 4).shape
    (35, 12)
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    caution(data, highest)
    size = max(1, integer("batch_size", batch_size, 1) // data.D)
    engine = Runtime.of(backend, device, threads, progress).open(data)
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
