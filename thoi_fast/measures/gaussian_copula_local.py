"""Local measures: the contribution of each sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.runtime import Runtime
from thoi_fast.estimators.bias import bias_terms
from thoi_fast.exhaustive import tables
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.inputs.datasets import Data, Datasets, caution, estimator_of, order_range, problem_of
from thoi_fast.inputs.local import local_inputs
from thoi_fast.inputs.nplets import Nplets, as_nplets, check_indices
from thoi_fast.measures import _batches
from thoi_fast.support import extension
from thoi_fast.support.limits import count_nplets, integer, require_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.tensors import dtype_on
from thoi_fast.support.types import BackendName, NpletsLike

__all__ = [
    "gaussian_dtc_bias_correction",
    "gaussian_tc_bias_correction",
    "local_multi_order_measures",
    "local_nplets_measures",
    "time_averaged_local_measures",
]

_CPU = torch.device("cpu")


def _bias(K: int, T: int) -> np.ndarray:
    order = integer("K", K, 1)
    return bias_terms(integer("T", T, order + 1), order)[order]


@public
def gaussian_tc_bias_correction(
    K: int, T: int, device: torch.device | str | None = _CPU, dtype: torch.dtype = torch.float64
) -> torch.Tensor:
    """Compute by how much the TC of independent samples comes out too high.

    Parameters
    ----------
    K : int
        The order.
    T : int
        The number of samples.
    device : str or torch.device
        Where the result is put.
    dtype : torch.dtype
        Its type.

    Returns
    -------
    torch.Tensor
        The bias in nats, as a scalar.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> round(float(tf.gaussian_tc_bias_correction(K=3, T=100)), 3)
    0.015
    """
    return torch.tensor(-_bias(K, T)[0], dtype=dtype_on(device, dtype), device=device)


@public
def gaussian_dtc_bias_correction(
    K: int, T: int, device: torch.device | str | None = _CPU, dtype: torch.dtype = torch.float64
) -> torch.Tensor:
    """Compute by how much the DTC of independent samples comes out too high.

    Parameters
    ----------
    K : int
        The order.
    T : int
        The number of samples.
    device : str or torch.device
        Where the result is put.
    dtype : torch.dtype
        Its type.

    Returns
    -------
    torch.Tensor
        The bias in nats, as a scalar.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> round(float(tf.gaussian_dtc_bias_correction(K=3, T=100)), 3)
    0.015
    """
    tc, s = _bias(K, T)
    return torch.tensor(tc - s, dtype=dtype_on(device, dtype), device=device)


def _open(data: Datasets, runtime: Runtime, bias: bool = False) -> Backend:
    return runtime.open(problem_of(data) if bias else problem_of(data).without_bias())


def _local_batches(
    data: Datasets,
    series: np.ndarray,
    orders: range,
    size: int,
    engine: Backend,
    progress: bool | None,
) -> Iterator[_batches.Batch]:
    counts = count_nplets(data.N, orders[0], orders[-1])
    _batches.require_batch(data, counts, size, orders[-1], series.shape[2])
    tally = SingularTally(data)
    with Progress(progress, sum(counts), "Local measures") as meter:
        for order, total in zip(orders, counts, strict=True):
            for number, (first, count) in enumerate(spans(0, total, size)):
                nplets = Nplets(extension.list_nplets(data.N, order, first, count))
                measures = torch.as_tensor(
                    engine.local(nplets, series, engine.problem.dtype, meter)
                )
                tally.add(measures[:, :, 0, 0], nplets.row)
                yield torch.from_numpy(nplets.indices).to(engine.device), measures, number
    tally.warn()


@public
def local_nplets_measures(
    X: Data,
    nplets: NpletsLike | None = None,
    *,
    covmats: ArrayLike | None = None,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    batch_size: int = 100_000,
    time_chunk: int = 2048,
    eps: float = 1e-10,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> torch.Tensor:
    """Compute what each sample contributes to the four measures of listed n-plets.

    Parameters
    ----------
    %(X)s
    %(nplets)s
    %(covmats)s
    %(batch_size_D)s
    %(device)s
    %(batch_size)s
    %(time_chunk)s
    %(eps)s
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    torch.Tensor
        The (n-plets, datasets, samples, 4) local values of TC, DTC, O and S, in nats and with no
        bias correction.

    Examples
    --------
    %(one_dataset)s
    >>> tf.local_nplets_measures(X, [[3, 4, 5]]).shape
    torch.Size([1, 1, 500, 4])
    """
    data, series = local_inputs(X, covmats)
    listed = as_nplets(nplets, data)
    check_indices(listed, data.N)
    require_memory(
        listed.size * data.D * series.shape[2] * 4 * data.dtype.itemsize,
        f"The local measures of {listed.size:,} n-plets",
        "Pass fewer at a time, or use time_averaged_local_measures.",
    )
    engine = _open(data, Runtime.of(backend, device, threads, progress))
    with Progress(progress, listed.size, "Local measures") as meter:
        measures = engine.local(listed, series, engine.problem.dtype, meter)
    tally = SingularTally(data)
    tally.add(measures[:, :, 0, 0], listed.row)
    tally.warn()
    return torch.as_tensor(measures)


@public
def local_multi_order_measures(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmats: ArrayLike | None = None,
    batch_size_D: int | None = None,
    batch_size: int = 100_000,
    device: torch.device | str | None = _CPU,
    time_chunk: int = 4096,
    eps: float = 1e-10,
    offload_to_cpu: bool = True,
    batch_data_collector: _batches.Collector | None = None,
    batch_aggregation: _batches.Aggregation | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Tabulate the local measures of every n-plet of a range of orders.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    %(covmats)s
    %(batch_size_D)s
    batch_size : int
        The most n-plets in a batch.
    %(device)s
    %(time_chunk)s
    %(eps)s
    %(offload_to_cpu)s
    %(batch_data_collector)s
    %(batch_aggregation)s
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    pandas.DataFrame, or what the collector and the aggregation make
        By default the table of `multi_order_measures`, with a row for each sample and a `time`
        column.

    Examples
    --------
    %(one_dataset)s
    >>> tf.local_multi_order_measures(X, 6).shape
    (500, 13)
    """
    data, series = local_inputs(X, covmats)
    lowest, highest = order_range(data, min_order, max_order)
    collector = None
    if batch_data_collector is None:
        tables.require_table(data, count_nplets(data.N, lowest, highest), series.shape[2], 3)
    else:
        collector = _batches.as_collector(batch_data_collector)
    size, engine = (
        integer("batch_size", batch_size, 1),
        _open(data, Runtime.of(backend, device, threads, progress)),
    )
    batches = _local_batches(data, series, range(lowest, highest + 1), size, engine, progress)
    return _batches.collect(data, batches, collector, batch_aggregation, offload_to_cpu)


@public
def time_averaged_local_measures(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmats: ArrayLike | None = None,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    batch_size: int = 100_000,
    time_chunk: int = 4096,
    eps: float = 1e-10,
    bias_correction: bool = True,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> dict[int, torch.Tensor]:
    """Average the local measures over the samples, at a cost that does not grow with them.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    %(covmats)s
    %(batch_size_D)s
    %(device)s
    %(batch_size)s
    %(time_chunk)s
    %(eps)s
    bias_correction : bool
        Whether to correct the finite-sample bias.
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    dict
        For each order, a (n-plets, datasets, 4) tensor in nats.

    Examples
    --------
    %(one_dataset)s
    >>> tf.time_averaged_local_measures(X, 3, 4)[3].shape
    torch.Size([20, 1, 4])
    """
    data, series = local_inputs(X, covmats)
    lowest, highest = order_range(data, min_order, max_order)
    counts, orders = count_nplets(data.N, lowest, highest), range(lowest, highest + 1)
    require_memory(sum(counts) * data.D * 64, f"{sum(counts):,} n-plets", tables.TOO_LARGE)
    engine = _open(data, Runtime.of(backend, device, threads, progress), bias_correction)
    if bias_correction:
        caution(data, highest)
    if covmats is None and estimator_of(data).local_means_match:
        # Under their own covariance, the samples' terms cancel in the mean.
        batches = _batches.order_batches(data, lowest, highest, 2**20, engine, progress)
    else:
        # Local measures are quadratic in the sample, so N stand-ins with the same second moments
        # have the same mean as the T samples.
        root = np.swapaxes(np.linalg.qr(series.swapaxes(1, 2), mode="r"), 1, 2)
        root = np.ascontiguousarray(root * np.sqrt(root.shape[2] / series.shape[2]))
        size = max(1, engine.batch_values // (data.D * data.N))
        local = _local_batches(data, root, orders, size, engine, progress)
        batches = ((nplets, measures.mean(2), number) for nplets, measures, number in local)
    parts: dict[int, list[torch.Tensor]] = {order: [] for order in orders}
    for nplets, measures, _ in batches:
        parts[nplets.shape[1]].append(measures)
    return {order: torch.cat(parts.pop(order)) for order in orders}
