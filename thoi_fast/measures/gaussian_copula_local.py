"""Local measures: the contribution of each sample.

X is raw data, or with `covmats` the samples that `gaussian_copula_covmat` returned beside them.
`batch_size_D`, `time_chunk` and `eps` are accepted and have no effect.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Runtime
from thoi_fast.backends.protocol import Backend, spans
from thoi_fast.exhaustive import tables
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.inputs.bias import bias_terms
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Data, Datasets, estimator_of, order_range, problem_of
from thoi_fast.inputs.local import local_inputs
from thoi_fast.inputs.nplets import Nplets, as_nplets, check_indices
from thoi_fast.measures import _batches
from thoi_fast.support import extension
from thoi_fast.support.limits import count_nplets, integer, require_memory
from thoi_fast.support.progress import Progress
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


def gaussian_tc_bias_correction(
    K: int, T: int, device: torch.device | str | None = _CPU, dtype: torch.dtype = torch.float64
) -> torch.Tensor:
    """The amount by which TC of order K from T samples is too high."""
    return torch.tensor(-_bias(K, T)[0], dtype=dtype_on(device, dtype), device=device)


def gaussian_dtc_bias_correction(
    K: int, T: int, device: torch.device | str | None = _CPU, dtype: torch.dtype = torch.float64
) -> torch.Tensor:
    """The amount by which DTC of order K from T samples is too high."""
    tc, s = _bias(K, T)
    return torch.tensor(tc - s, dtype=dtype_on(device, dtype), device=device)


def _open(
    data: Datasets,
    backend: BackendName,
    device: torch.device | str | None,
    threads: int | None,
    bias: bool = False,
) -> Backend:
    problem = problem_of(data)
    problem = problem if bias else problem.without_bias()
    return Runtime.of(backend, device, threads).open(problem)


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
    with Progress(progress, sum(counts), "Local measures") as bar:
        for order, total in zip(orders, counts, strict=True):
            for number, (first, count) in enumerate(spans(0, total, size)):
                nplets = Nplets(extension.list_nplets(data.N, order, first, count))
                measures = torch.as_tensor(engine.local(nplets, series, engine.problem.dtype, bar))
                tally.add(measures[:, :, 0, 0], nplets.row)
                yield torch.from_numpy(nplets.indices).to(engine.device), measures, number
    tally.warn()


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
    """(TC, DTC, O, S) of each sample, as a (n-plets, datasets, samples, 4) tensor."""
    data, series = local_inputs(X, covmats)
    listed = as_nplets(nplets, data)
    check_indices(listed, data.N)
    require_memory(
        listed.size * data.D * series.shape[2] * 4 * data.dtype.itemsize,
        f"The local measures of {listed.size:,} n-plets",
        "Pass fewer at a time, or use time_averaged_local_measures.",
    )
    engine = _open(data, backend, device, threads)
    with Progress(progress, listed.size, "Local measures") as bar:
        measures = engine.local(listed, series, engine.problem.dtype, bar)
    tally = SingularTally(data)
    tally.add(measures[:, :, 0, 0], listed.row)
    tally.warn()
    return torch.as_tensor(measures)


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
    """As `multi_order_measures`, with a `time` column. Batches hold `batch_size` n-plets."""
    data, series = local_inputs(X, covmats)
    lowest, highest = order_range(data, min_order, max_order)
    collector = None
    if batch_data_collector is None:
        tables.require_table(data, count_nplets(data.N, lowest, highest), series.shape[2], 3)
    else:
        collector = _batches.as_collector(batch_data_collector)
    size, engine = integer("batch_size", batch_size, 1), _open(data, backend, device, threads)
    batches = _local_batches(data, series, range(lowest, highest + 1), size, engine, progress)
    return _batches.collect(data, batches, collector, batch_aggregation, offload_to_cpu)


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
    """The mean over samples, as {order: (n-plets, datasets, 4) tensor}, at a cost free of T."""
    data, series = local_inputs(X, covmats)
    lowest, highest = order_range(data, min_order, max_order)
    counts, orders = count_nplets(data.N, lowest, highest), range(lowest, highest + 1)
    require_memory(sum(counts) * data.D * 64, f"{sum(counts):,} n-plets", tables.TOO_LARGE)
    engine = _open(data, backend, device, threads, bias_correction)
    if bias_correction:
        caution(data, highest)
    if covmats is None and not estimator_of(data).shrinkage:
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
