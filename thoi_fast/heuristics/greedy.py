"""Greedy growth of n-plets, one variable at a time."""

import torch

from thoi_fast.backends.choose import Runtime
from thoi_fast.heuristics._results import as_tensors
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Data, require_samples
from thoi_fast.inputs.metrics import MetricLike
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.searching.greedy import grow
from thoi_fast.searching.objective import Objective, chain_count, default_order
from thoi_fast.support.limits import integer
from thoi_fast.support.types import BackendName, Lengths

__all__ = ["greedy"]

_CPU = torch.device("cpu")


def greedy(
    X: Data,
    initial_order: int = 3,
    order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    repeat: int = 10,
    batch_size: int = 1_000_000,
    repeat_batch_size: int = 1_000_000,
    batch_size_D: int | None = None,
    device: torch.device | str | None = _CPU,
    metric: MetricLike = "o",
    largest: bool = False,
    beam: bool = False,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Grow the best `repeat` n-plets of `initial_order` up to `order`.

    Each chain adds its own best variable; with `beam`, the best `repeat` distinct extensions of
    all chains go on instead. Returns the n-plets, (repeat, order), with variables in the order
    added, and the scores of their prefixes, (repeat, order - initial_order + 1). There are fewer
    rows if there are fewer such n-plets. The batch sizes are accepted and have no effect.
    """
    data = as_datasets(X, covmat_precomputed, T)
    first = integer("initial_order", initial_order, 1, data.N)
    require_samples(data, first)
    last = default_order(data) if order is None else integer("order", order, first, data.N)
    require_samples(data, last)
    repeat = chain_count(repeat, data.N)
    objective = Objective.of(data, metric, largest, Runtime.of(backend, device, threads))
    caution(data, last, metric)
    return as_tensors(objective, *grow(objective, first, last, repeat, beam, progress))
