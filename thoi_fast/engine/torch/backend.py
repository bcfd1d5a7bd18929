"""What the backends on torch devices share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
import torch

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.job import Job
from thoi_fast.engine.planning.plan import SAMPLED, TREE, UNIT_LANES, Plan, Shard, Stage
from thoi_fast.engine.planning.planner import direct_plan
from thoi_fast.engine.planning.tails import TAIL
from thoi_fast.engine.reductions.batch import four_measures
from thoi_fast.engine.torch.reducer import Reducer
from thoi_fast.engine.torch.selfcheck import SelfCheck
from thoi_fast.estimators.contract import Problem
from thoi_fast.inputs.nplets import Nplets, check_indices
from thoi_fast.support.limits import MAX_COUNT, require_device_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import dtype_on, torch_dtype
from thoi_fast.support.types import Arrays

Pair = tuple[torch.Tensor, torch.Tensor]


class TensorBackend(Backend):
    xp = torch
    working_bytes = 2**30  # on the device, beside the matrices and the results

    def __init__(self, problem: Problem, device: torch.device, threads: int) -> None:
        super().__init__(problem, threads)
        self.device, self.float32 = device, False
        self._binomials: dict[tuple[int, int, int], torch.Tensor] = {}

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32 if self.float32 else torch.float64

    @cached_property
    def arrays(self) -> dict[str, torch.Tensor]:
        """The problem's arrays, on the device."""
        arrays = self.problem.arrays()
        size = sum(array.size for array in arrays.values()) * self.dtype.itemsize
        require_device_memory(self.device, size, "The prepared data", "Pass fewer datasets")
        return {name: self.array(array) for name, array in arrays.items()}

    def binomials(self, pool: int, size: int, width: int = 0) -> torch.Tensor:
        """Return table[k, j] = C(k - 1 + j, k), for k <= size and j <= pool - size + 1.

        Further columns, up to `width`, are larger than every rank.
        """
        if (key := (pool, size, width)) not in self._binomials:
            used = pool - size + 2
            table = np.full((size + 1, max(used, width)), MAX_COUNT + 1)
            table[0, :used] = np.arange(used) > 0
            for k in range(1, size + 1):
                table[k, :used] = table[k - 1, :used].cumsum()
            self._binomials[key] = self.array(table)
        return self._binomials[key]

    @abstractmethod
    def listed_pair(self, indices: torch.Tensor, padded: bool) -> tuple[torch.Tensor, torch.Tensor]:
        """Return TC and S, each (D, B). If `padded`, rows may end in repeats of the index N."""

    def ranked_members(
        self, order: int, first: int, count: int, fixed: int, variables: int | None = None
    ) -> torch.Tensor:
        """Return the (count, order) n-plets of these ranks, among the first so many variables."""
        N, size = self.problem.N if variables is None else variables, order - fixed
        table = self.binomials(N - fixed, size)
        # Lexicographic order is the reversed colexicographic order of the mirrored n-plets.
        rest = math.comb(N - fixed, size) - 1 - first - torch.arange(count, device=self.device)
        columns = torch.arange(order, device=self.device)[:, None].repeat(1, count)
        for position in range(size):
            row = table[size - position]
            passed = torch.searchsorted(row, rest, right=True) - 1
            rest -= row[passed]
            columns[fixed + position] = N - size + position - passed
        return columns.T

    def ranked_pair(
        self, order: int, first: int, count: int, fixed: int
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Return TC and S of consecutive ranks, each (D, count)."""
        return self.listed_pair(self.ranked_members(order, first, count, fixed), padded=False)

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        return direct_plan(self.problem.N, min_order, max_order, fixed)

    @cached_property
    def self_check(self) -> SelfCheck:
        return SelfCheck(self.problem, self.threads, self.float32, str(self.device))

    def require_room(self, job: Job) -> None:
        size = self.working_bytes + 3 * job.state_bytes
        require_device_memory(self.device, size, "The sweep", "Lower top or bins")

    def reduce(self, job: Job, shard: Shard, known: Arrays | None = None) -> Arrays:
        self.require_room(job)
        reducer = self.reducer(job)
        for stage, start, stop in job.plan.parts(shard):
            self.reduce_stage(reducer, stage, start, stop)
        state = reducer.result()
        if self.name == "triton" or self.device.type != "cpu":
            reducer.verify(state, self.self_check)
        return state

    def reducer(self, job: Job) -> Reducer:
        return Reducer(job, self.device)

    def heads_at_once(self, order: int) -> int:
        return max(1, self.batch_rows(order + TAIL) >> TAIL)

    def extent(
        self, plan: Plan, stage: Stage, start: int, stop: int
    ) -> tuple[tuple[int, int], int]:
        """Return the heads or ranks of these units, and how many make a batch."""
        if stage.kind != TREE:
            return stage.ranks(start, stop), self.batch_rows(plan.fixed + stage.lowest)
        heads = start * UNIT_LANES, min(stop * UNIT_LANES, stage.size)
        return heads, self.heads_at_once(plan.fixed + stage.head)

    def reduce_stage(self, reducer: Reducer, stage: Stage, start: int, stop: int) -> None:
        plan = reducer.job.plan
        bounds, step = self.extent(plan, stage, start, stop)
        evaluate = self.walked_pair if stage.kind == TREE else self.direct_pair
        for first, count in spans(*bounds, step):
            self.hand_over(reducer, stage, first, count, evaluate(plan, stage, first, count))

    def direct_pair(self, plan: Plan, stage: Stage, first: int, count: int) -> Pair:
        if stage.kind == SAMPLED:
            return self.listed_pair(self._members(plan, stage, first, count), False)
        return self.ranked_pair(plan.fixed + stage.lowest, first, count, plan.fixed)

    def walked_pair(self, plan: Plan, stage: Stage, first: int, count: int) -> Pair:
        """Evaluate heads with every subset of the tail, by size, head and rank.

        Without Triton, this serves a worker whose plan was made elsewhere.
        """
        parts = (self._members(plan, stage, first, count, taken) for taken in range(TAIL + 1))
        N, width = self.problem.N, plan.fixed + stage.head + TAIL
        padded = [torch.nn.functional.pad(p, (0, width - p.shape[1]), value=N) for p in parts]
        return self.listed_pair(torch.cat(padded), True)

    def _members(
        self, plan: Plan, stage: Stage, first: int, count: int, taken: int | None = None
    ) -> torch.Tensor:
        """Return the n-plets of a direct batch, or of heads with so many tail variables."""
        N, order = plan.variables, plan.fixed + stage.lowest
        if stage.kind == SAMPLED:
            return self.array(plan.nplets(order, np.arange(first, first + count)))
        if taken is None:
            return self.ranked_members(order, first, count, plan.fixed)
        heads = self.ranked_members(plan.fixed + stage.head, first, count, plan.fixed, N - TAIL)
        tails = self.ranked_members(taken, 0, math.comb(TAIL, taken), 0, TAIL) + (N - TAIL)
        return torch.cat([heads.repeat_interleave(len(tails), 0), tails.repeat(count, 1)], 1)

    def hand_over(self, reducer: Reducer, stage: Stage, first: int, count: int, pair: Pair) -> None:
        """Give values to the reducer.

        Heads are in lexicographic order, so ranks rise in a batch.
        """
        plan = reducer.job.plan
        members = partial(self._members, plan, stage, first, count)
        if stage.kind != TREE:
            reducer.add(plan.fixed + stage.lowest, *pair, partial(torch.add, other=first), members)
            return
        sizes = [count * math.comb(TAIL, taken) for taken in range(TAIL + 1)]
        heads = cache(partial(self.ranked_members, stage.head, first, count, 0, plan.free - TAIL))
        for taken, (tc, s) in enumerate(zip(*(p.split(sizes, 1) for p in pair), strict=True)):
            if stage.lowest <= stage.head + taken <= stage.highest:
                ranks = partial(self._walk_ranks, heads, plan.free, taken)
                reducer.add(plan.fixed + stage.head + taken, tc, s, ranks, partial(members, taken))

    def _walk_ranks(
        self, heads: Callable[[], torch.Tensor], free: int, taken: int, positions: torch.Tensor
    ) -> torch.Tensor:
        size, peers = heads().shape[1] + taken, math.comb(TAIL, taken)
        later = size - torch.arange(size - taken, device=self.device)
        passed = free - later - heads()[positions // peers]
        after = self.binomials(free, size)[later, passed].sum(-1)
        return math.comb(free, size) - peers - after + positions % peers

    def _evaluate(self, indices: torch.Tensor, padded: bool) -> torch.Tensor:
        tc, s = self.listed_pair(indices, padded)
        return four_measures(tc.T, s.T)

    def _output(self, shape: tuple[int, ...], dtype: torch.dtype) -> torch.Tensor:
        size = math.prod(shape) * dtype.itemsize
        what = f"The measures of {shape[0]:,} n-plets"
        require_device_memory(self.device, size, what, "Pass fewer at a time")
        return torch.empty(shape, dtype=dtype_on(self.device, dtype), device=self.device)

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> torch.Tensor:
        out = self._output((nplets.size, self.problem.D, 4), torch_dtype(dtype))
        if not self.indices_are_valid(nplets):
            check_indices(nplets, self.problem.N)
        by_order = None if nplets.orders is None else np.argsort(nplets.orders, kind="stable")
        with Progress(progress, nplets.size, "Measures") as meter:
            for first, count in spans(0, nplets.size, self.batch_rows(nplets.width)):
                span = slice(first, first + count)
                rows = span if by_order is None else by_order[span]
                indices = self.array(nplets.rows(rows).padded(self.problem.N))
                out[rows] = self._evaluate(indices, by_order is not None).to(out.dtype)
                meter.advance(count)
        return out

    def indices_are_valid(self, nplets: Nplets) -> bool:
        """Prove it quickly in the common case: a row sets as many bits as it has indices."""
        indices = nplets.indices
        if nplets.orders is not None or nplets.size == 0 or self.problem.N > 63:
            return False
        if indices.min() < 0 or indices.max() >= self.problem.N:
            return False
        return bool((np.bitwise_count(np.einsum("ij->i", 1 << indices)) == nplets.width).all())

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> torch.Tensor:
        out = self._output((count, self.problem.D, 4), self.dtype)
        for start, size in spans(0, count, self.batch_rows(order)):
            tc, s = self.ranked_pair(order, first + start, size, fixed)
            out[start : start + size] = four_measures(tc.T, s.T)
        return out

    def array(self, values: np.ndarray) -> torch.Tensor:
        dtype = self.dtype if values.dtype.kind == "f" else None
        return torch.tensor(values, dtype=dtype, device=self.device)

    def evaluate(self, indices: torch.Tensor, padded: bool = False) -> torch.Tensor:
        chunks = indices.split(self.batch_rows(indices.shape[1]))
        return torch.cat([self._evaluate(chunk.contiguous(), padded) for chunk in chunks])

    def evaluate_masks(self, masks: torch.Tensor, widest: int | None = None) -> torch.Tensor:
        N, width = self.problem.N, widest or max(1, int(masks.sum(1).max()))
        indices = torch.arange(N, device=self.device).where(masks, N).sort(1).values
        return self.evaluate(indices[:, :width], padded=True)
