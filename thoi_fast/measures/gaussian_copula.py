"""TC, DTC, O-information and S-information of n-plets given by indices."""

import logging
from typing import Any

import torch

from thoi_fast.backends.choose import Runtime
from thoi_fast.exhaustive import tables
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Data, order_range
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.measures import _batches
from thoi_fast.support.limits import count_nplets, integer
from thoi_fast.support.types import BackendName, Lengths, NpletsLike

__all__ = ["multi_order_measures", "nplets_measures"]

_CPU = torch.device("cpu")


def nplets_measures(
    X: Data,
    nplets: NpletsLike | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    device: torch.device | str | None = _CPU,
    verbose: int = logging.INFO,
    batch_size: int = 1_000_000,
    batch_size_D: int | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> torch.Tensor:
    """The measures of the given n-plets, as a (n-plets, datasets, 4) tensor of (TC, DTC, O, S).

    `nplets` lists variables by index or name and may mix orders; None is the whole system.
    X, `covmat_precomputed` and T are as in `prepare`. Singular n-plets are NaN.
    `verbose`, `batch_size` and `batch_size_D` are accepted and have no effect.
    """
    data = as_datasets(X, covmat_precomputed, T)
    engine = Runtime.of(backend, device, threads).open(data)
    return torch.as_tensor(tables.listed_measures(data, as_nplets(nplets, data), engine, progress))


def multi_order_measures(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    batch_size: int = 1_000_000,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    num_workers: int = 0,
    offload_to_cpu: bool = True,
    batch_data_collector: _batches.Collector | None = None,
    batch_aggregation: _batches.Aggregation | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The measures of every n-plet from `min_order` to `max_order`.

    By default, returns a DataFrame with the columns dataset, tc, dtc, o, s, one boolean column per
    variable, and order. Rows run by dataset, then order, then as `itertools.combinations` does.

    `batch_data_collector` takes (nplets, measures, bn) or (nplets, tc, dtc, o, s, bn), with at most
    `batch_size` / D n-plets of one order, and `batch_aggregation` takes the list of what it
    returned. `num_workers` and `batch_size_D` are accepted and have no effect.
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    caution(data, highest)
    size = max(1, integer("batch_size", batch_size, 1) // data.D)
    engine = Runtime.of(backend, device, threads).open(data)
    collector = None
    if batch_data_collector is not None:
        collector = _batches.as_collector(batch_data_collector)
    elif batch_aggregation is None:
        return tables.full_frame(data, lowest, highest, engine, progress)
    else:
        tables.require_table(data, count_nplets(data.N, lowest, highest), copies=2)
    batches = _batches.order_batches(data, lowest, highest, size, engine, progress)
    return _batches.collect(data, batches, collector, batch_aggregation, offload_to_cpu)
