"""TC, DTC, O-information and S-information of n-plets given by indices."""

import logging
from typing import Any

import torch

from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive import tables
from thoi_fast.inputs.datasets import Data, caution, order_range
from thoi_fast.inputs.nplets import as_nplets
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.measures import _batches
from thoi_fast.support.limits import count_nplets, integer
from thoi_fast.support.public import public
from thoi_fast.support.types import BackendName, Lengths, NpletsLike

__all__ = ["multi_order_measures", "nplets_measures"]

_CPU = torch.device("cpu")


@public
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
    """Compute the four measures of listed n-plets.

    Parameters
    ----------
    %(X)s
    %(nplets)s
    %(covmat_precomputed)s
    %(T)s
    %(device)s
    %(verbose)s
    %(batch_size)s
    %(batch_size_D)s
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
    >>> tf.nplets_measures(X, [[0, 1, 2], [3, 4, 5]])[:, 0, 2].sign().tolist()
    [1.0, -1.0]
    """
    data = as_datasets(X, covmat_precomputed, T)
    engine = Runtime.of(backend, device, threads, progress).open(data)
    measures = tables.listed_measures(
        data, as_nplets(nplets, data, engine.device), engine, progress
    )
    return measures if torch.is_tensor(measures) else torch.from_numpy(measures)


@public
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
    """Tabulate the four measures of every n-plet of a range of orders.

    Above about 25 variables the table is too large, and `sweep` serves better.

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
    %(offload_to_cpu)s
    %(batch_data_collector)s
    %(batch_aggregation)s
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
    >>> tf.multi_order_measures(X, 3, 4).shape
    (35, 12)
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    caution(data, highest)
    size = max(1, integer("batch_size", batch_size, 1) // data.D)
    engine = Runtime.of(backend, device, threads, progress).open(data)
    collector = None
    if batch_data_collector is not None:
        collector = _batches.as_collector(batch_data_collector)
    elif batch_aggregation is None:
        return tables.full_frame(data, lowest, highest, engine, progress)
    else:
        tables.require_table(data, count_nplets(data.N, lowest, highest), copies=2)
    batches = _batches.order_batches(data, lowest, highest, size, engine, progress)
    return _batches.collect(data, batches, collector, batch_aggregation, offload_to_cpu)
