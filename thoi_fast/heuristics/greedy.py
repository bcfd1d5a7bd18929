"""Greedy growth of n-plets, one variable at a time."""

import torch

from thoi_fast.engine.runtime import Runtime
from thoi_fast.heuristics._results import as_tensors
from thoi_fast.inputs.datasets import Data, require_samples
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.registry import MetricLike
from thoi_fast.searching.greedy import grow
from thoi_fast.searching.objective import Objective, chain_count, default_order
from thoi_fast.support.limits import integer
from thoi_fast.support.public import public
from thoi_fast.support.types import BackendName, Lengths

__all__ = ["greedy"]

_CPU = torch.device("cpu")


@public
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
    """Grow the best small n-plets, one variable at a time.

    Parameters
    ----------
    %(X)s
    initial_order : int
        The order that is swept for the n-plets to start from.
    order : int, optional
        The order to grow to. By default it is the number of variables.
    %(covmat_precomputed)s
    %(T)s
    %(repeat)s
    %(batch_size)s
    repeat_batch_size : int
        It is accepted for THOI's sake, and has no effect.
    %(batch_size_D)s
    %(device)s
    %(metric)s
    %(largest)s
    beam : bool
        Whether the best distinct extensions of all chains go on, and not each chain's own.
    %(backend)s
    %(threads)s
    %(progress)s

    Returns
    -------
    nplets : torch.Tensor
        The (repeat, order) n-plets, with their variables in the order added. There are fewer rows
        if there are fewer n-plets to start from.
    scores : torch.Tensor
        The scores of their prefixes, of shape (repeat, order - initial_order + 1).

    Examples
    --------
    %(one_dataset)s
    >>> nplets, scores = tf.greedy(X, order=4, repeat=1)
    >>> nplets[0, :3].tolist()
    [3, 4, 5]
    """
    data = as_datasets(X, covmat_precomputed, T)
    first = integer("initial_order", initial_order, 1, data.N)
    require_samples(data, first)
    last = default_order(data) if order is None else integer("order", order, first, data.N)
    require_samples(data, last)
    repeat = chain_count(repeat, data.N)
    objective = Objective.of(data, metric, largest, Runtime.of(backend, device, threads, progress))
    objective.caution(last)
    return as_tensors(objective, *grow(objective, first, last, repeat, beam, progress))
