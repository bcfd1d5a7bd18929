"""Reductions on any torch device, a batch at a time. Only `Reducer.result` waits for the device."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from thoi_fast.backends.job import Arrays, Job
from thoi_fast.backends.selfcheck import SelfCheck
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.tensors import to_numpy

Tensors = dict[str, torch.Tensor]
Ranks = Callable[[torch.Tensor], torch.Tensor]
Members = Callable[[], torch.Tensor]


def four_measures(tc: torch.Tensor, s: torch.Tensor, dim: int = -1) -> torch.Tensor:
    dtc = s - tc
    return torch.stack([tc, dtc, tc - dtc, s], dim)


@dataclass(frozen=True, eq=False)
class Batch:
    """N-plets of one order, in rising order of rank."""

    index: int  # of the order, among those of the job
    tc: torch.Tensor  # (D, n)
    s: torch.Tensor
    ranks: Ranks  # from positions in the batch
    members: Members  # (n, order), ascending
    dtype: torch.dtype  # of the state
    kernel: Any  # the launcher of this reduction's Triton kernel, if it is to be used

    def zero_counts(self, like: torch.Tensor) -> torch.Tensor:
        """Return zeros to scatter this batch's counts into.

        MPS cannot scatter int64 in some versions of torch. A batch's counts are exact in float32.
        """
        return torch.zeros_like(like, dtype=torch.float32 if like.is_mps else torch.int64)

    @cached_property
    def values(self) -> torch.Tensor:
        """(D, 4, n), in the type of the state."""
        return four_measures(self.tc, self.s, 1).to(self.dtype)


def _launcher(name: str) -> Any:
    module = f"thoi_fast.kernels.{name}"
    return import_module(module).launch if find_spec(module) else None


class Reducer:
    """Holds a job's state on a device."""

    def __init__(self, job: Job, device: torch.device | str, triton: bool = False) -> None:
        self.job = job
        self._dtype = torch.float32 if torch.device(device).type == "mps" else torch.float64
        self._kernels = [_launcher(r.name) if triton else None for r in job.reductions]

        def place(array: np.ndarray) -> torch.Tensor:
            dtype = self._dtype if array.dtype.kind == "f" else None
            return torch.tensor(array, dtype=dtype, device=device)

        self._picks: dict[int, tuple[Callable[[], torch.Tensor], torch.Tensor]] = {}
        self.states = [
            {name: place(array) for name, array in own.items()} for _, own in job.split(job.empty())
        ]

    def add(
        self, order: int, tc: torch.Tensor, s: torch.Tensor, ranks: Ranks, members: Members
    ) -> None:
        index = order - self.job.plan.min_order
        if order not in self._picks:
            at = random.Random().randrange(tc.shape[1])
            position = torch.arange(at, at + 1, device=tc.device)
            self._picks[order] = partial(ranks, position), torch.stack([tc[:, at], s[:, at]], 1)
        plain = Batch(index, tc, s, ranks, members, self._dtype, None)
        for reduction, state, kernel in zip(
            self.job.reductions, self.states, self._kernels, strict=True
        ):
            batch = plain if kernel is None else replace(plain, kernel=kernel)
            reduction.accumulate(state, batch)

    def result(self) -> Arrays:
        tensors = {name: tensor for state in self.states for name, tensor in state.items()}
        return {
            name: tensors[name].cpu().numpy().astype(empty.dtype) if name in tensors else empty
            for name, empty in self.job.empty().items()
        }

    def verify(self, state: Arrays, check: SelfCheck) -> None:
        """The winners, and an n-plet of each order that was picked at random."""
        plan, datasets = self.job.plan, np.arange(self.job.datasets)
        for order, (rank, pairs) in self._picks.items():
            nplets = plan.nplets(order, to_numpy(rank()).repeat(len(datasets)))
            check.measures(Nplets(nplets), datasets, to_numpy(pairs))
        for reduction, own in self.job.split(state):
            reduction.verify(own, plan, check)
