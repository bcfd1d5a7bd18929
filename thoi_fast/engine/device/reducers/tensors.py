"""Reductions in their torch forms, a batch at a time. Only `result` waits for the device."""

import copy
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import torch

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.device.stored import Stored
from thoi_fast.engine.job import Job
from thoi_fast.engine.reductions.batch import Batch, Tensors
from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.engine.reductions.screened import Screened
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.tensors import dtype_on, to_numpy
from thoi_fast.support.types import Arrays


class TensorReducer:
    """A reduction's arguments and state go to the device when it gets its first batch."""

    def __init__(self, job: Job, lists: Lists) -> None:
        self._job, self._lists = job, lists
        self._dtype = dtype_on(lists.device, torch.float64)
        self._arguments: dict[str, Tensors] = {}  # by reduction. All forks share them
        self.states: dict[str, Tensors] = {}
        # For each order, how to find the rank of a random n-plet, and its TC and S.
        self._picks: dict[int, tuple[Callable[[], torch.Tensor], torch.Tensor]] = {}

    def fork(self) -> Self:
        """Return a reducer that goes on from this one and leaves it as it is."""
        other = self.emptied()
        other._picks = dict(self._picks)
        for name, state in self.states.items():
            other.states[name] = {field: tensor.clone() for field, tensor in state.items()}
        return other

    def emptied(self) -> Self:
        other = copy.copy(self)
        other.states, other._picks = {}, {}
        return other

    def state_of(self, reduction: Reduction) -> Tensors:
        """Return its state and its arguments, on the device."""
        job, name, place = self._job, reduction.name, partial(self._lists.array, dtype=self._dtype)
        if name not in self._arguments:
            given = reduction.arguments(None).items()
            self._arguments[name] = {k: place(v) for k, v in given if isinstance(v, np.ndarray)}
        if name not in self.states:
            empty = replace(job, reductions=(reduction,), mixed=False).empty()
            self.states[name] = {field: place(array) for field, array in empty.items()}
        return self._arguments[name] | self.states[name]

    def add(self, stored: Stored, reductions: Sequence[Reduction]) -> None:
        for order, pick, ranks, members in stored.layout.pieces():
            tc, s = pick(stored.tc), pick(stored.s)
            if order not in self._picks:
                at = random.Random().randrange(tc.shape[1])
                place = self._lists.arange(at, 1)
                self._picks[order] = partial(ranks, place), torch.stack([tc[:, at], s[:, at]], 1)
            batch = Batch(order - self._job.plan.min_order, tc, s, ranks, members, self._dtype)
            for reduction in reductions:
                reduction.accumulate(self.state_of(reduction), batch)

    def wait(self) -> None:
        if self._picks:
            to_numpy(next(iter(self._picks.values()))[1])

    def result(self) -> Arrays:
        tensors = {name: tensor for state in self.states.values() for name, tensor in state.items()}
        return {
            name: to_numpy(tensors[name]).astype(empty.dtype) if name in tensors else empty
            for name, empty in self._job.empty().items()
        }

    def verify(self, state: Arrays, check: SelfCheck) -> None:
        """Have the CPU check the winners, and an n-plet of each order picked at random."""
        plan, datasets = self._job.plan, np.arange(self._job.datasets)
        for order, (rank, pairs) in self._picks.items():
            nplets = plan.nplets(order, to_numpy(rank()).repeat(len(datasets)))
            check.measures(Nplets(nplets), datasets, to_numpy(pairs))
        for reduction, arrays in self._job.split(state):
            if isinstance(reduction, Screened) and reduction.name in self.states:
                reduction.verify(arrays, plan, check.scores)
