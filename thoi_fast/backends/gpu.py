"""The backend of the Triton kernels."""

import itertools
import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch

from thoi_fast.backends.batch import Reducer
from thoi_fast.backends.job import Job
from thoi_fast.backends.protocol import spans
from thoi_fast.backends.tensors import TensorBackend
from thoi_fast.inputs.problem import Problem
from thoi_fast.kernels import launch
from thoi_fast.planning.plan import TREE, UNIT_LANES, Plan, Stage, tree_stages

# Scratch and output of one launch. With the reductions' temporaries a sweep stays under twice this.
LAUNCH_BYTES = 2**28
_BYTES_PER_VALUE = 48  # TC, S, the score, and its keys in both directions


def _direct_instructions(order: int) -> float:
    """Of one n-plet: unranking and logarithms, then a gather per variable and the factorisation."""
    return 100 + 50 * order + order**3


def _walk_instructions(pivots: int) -> float:
    """Of one head: its factorisation with the tail, then each subset's logarithms and diagonal."""
    each_subset = 150 + 12 * pivots
    return _direct_instructions(pivots + launch.TAIL) + 2**launch.TAIL * each_subset


class TritonBackend(TensorBackend):
    name = "triton"
    speed = 30  # a guess on the low side, which keeps shards short
    batch_values = LAUNCH_BYTES // _BYTES_PER_VALUE

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        super().__init__(problem, device, threads, single=True)

    @cached_property
    def _system(self) -> launch.System:
        limits = self.array(np.array([self.threshold, 1 / self.threshold]))
        return launch.System(self.matrices, self.bias, limits)

    def _per_launch(self, order: int, tail: int) -> int:
        each = launch.scratch_bytes(order, tail, self.dtype.itemsize) + (_BYTES_PER_VALUE << tail)
        fitting = LAUNCH_BYTES // (each * self.problem.D)
        return max(1, fitting - fitting % launch.THREADS if fitting > launch.THREADS else fitting)

    def batch_rows(self, order: int) -> int:
        return min(super().batch_rows(order), self._per_launch(order, 0))

    def _ranks(self, pool: int, size: int, fixed: int, first: int, count: int) -> launch.Source:
        """Table rows are padded to one of a few lengths, since each length is another kernel."""
        steps = next(steps for steps in (5, 8, 12, 16) if pool - size + 2 <= 1 << steps)
        table = self.binomials(pool, size, 1 << steps)
        last = math.comb(pool, size) - 1 - first
        return launch.Source(table, fixed + size, count, steps, fixed, last)

    def listed_pair(self, indices: torch.Tensor, padded: bool) -> launch.Pair:
        count, order = indices.shape
        return launch.direct(self._system, launch.Source(indices.contiguous(), order, count))

    def ranked_pair(self, order: int, first: int, count: int, fixed: int) -> launch.Pair:
        source = self._ranks(self.problem.N - fixed, order - fixed, fixed, first, count)
        return launch.direct(self._system, source)

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        """The walk emits every subset of its tail, which pays unless the orders are sparse."""
        direct = super().plan(min_order, max_order, fixed, small_blocks)
        if direct.free < launch.TAIL:
            return direct
        stages = tree_stages(direct.free, min_order - fixed, max_order - fixed, launch.TAIL)
        direct_work = sum(s.size * _direct_instructions(fixed + s.lowest) for s in direct.stages)
        walk_work = sum(s.size * _walk_instructions(fixed + s.head) for s in stages)
        return direct if direct_work < walk_work else replace(direct, stages=tuple(stages))

    def reducer(self, job: Job) -> Reducer:
        return Reducer(job, self.device, triton=True)

    def reduce_stage(self, reducer: Reducer, stage: Stage, start: int, stop: int) -> None:
        """Heads are in lexicographic order here, so that ranks rise through each batch."""
        if stage.kind != TREE:
            return super().reduce_stage(reducer, stage, start, stop)
        plan = reducer.job.plan
        step = self._per_launch(plan.fixed + stage.head, launch.TAIL)
        for first, count in spans(start * UNIT_LANES, min(stop * UNIT_LANES, stage.size), step):
            heads = self._ranks(plan.free - launch.TAIL, stage.head, plan.fixed, first, count)
            members, pairs = launch.walk_tails(self._system, heads)
            for taken, pair in enumerate(pairs):
                if stage.lowest <= stage.head + taken <= stage.highest:
                    ranks = partial(self._walk_ranks, members[:, plan.fixed :], plan.free, taken)
                    nplets = partial(self._walk_members, members, taken)
                    reducer.add(plan.fixed + stage.head + taken, *pair, ranks, nplets)
        return None

    def _walk_members(self, heads: torch.Tensor, taken: int) -> torch.Tensor:
        tail = range(self.problem.N - launch.TAIL, self.problem.N)
        tails = self.array(np.array(list(itertools.combinations(tail, taken)), np.int64))
        return torch.cat([heads.repeat_interleave(len(tails), 0), tails.repeat(len(heads), 1)], 1)

    def _walk_ranks(
        self, heads: torch.Tensor, free: int, taken: int, positions: torch.Tensor
    ) -> torch.Tensor:
        size, peers = heads.shape[1] + taken, math.comb(launch.TAIL, taken)
        later = size - torch.arange(heads.shape[1], device=self.device)
        passed = self.problem.N - later - heads[positions // peers]
        after = self.binomials(free, size)[later, passed].sum(-1)
        return math.comb(free, size) - peers - after + positions % peers
