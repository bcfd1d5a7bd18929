"""Reductions on any torch device, a batch at a time. Only `Reducer.result` waits for the device."""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from thoi_fast.engine.job import Job
from thoi_fast.engine.reductions.batch import Batch, Members, Ranks
from thoi_fast.engine.reductions.screened import Screened
from thoi_fast.engine.torch.selfcheck import SelfCheck
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.extension import triton_module
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import Arrays


class Reducer:
    """Holds a job's state on a device."""

    def __init__(self, job: Job, device: torch.device | str, triton: bool = False) -> None:
        self.job = job
        self._dtype = torch.float32 if torch.device(device).type == "mps" else torch.float64
        self._kernels = [triton_module(r.name) if triton else None for r in job.reductions]

        def place(array: np.ndarray) -> torch.Tensor:
            dtype = self._dtype if array.dtype.kind == "f" else None
            return torch.tensor(array, dtype=dtype, device=device)

        self._picks: dict[int, tuple[Callable[[], torch.Tensor], torch.Tensor]] = {}
        self.states = [
            {name: place(array) for name, array in own.items() if isinstance(array, np.ndarray)}
            for _, own in job.split(job.empty())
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
        """Have the CPU check the winners, and an n-plet of each order picked at random."""
        plan, datasets = self.job.plan, np.arange(self.job.datasets)
        for order, (rank, pairs) in self._picks.items():
            nplets = plan.nplets(order, to_numpy(rank()).repeat(len(datasets)))
            check.measures(Nplets(nplets), datasets, to_numpy(pairs))
        for reduction, own in self.job.split(state):
            if isinstance(reduction, Screened):
                reduction.verify(own, plan, check.scores)
