"""What the backends on torch devices share."""

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
import torch

from thoi_fast.backends import linalg
from thoi_fast.backends.batch import Reducer, four_measures
from thoi_fast.backends.job import Arrays, Job
from thoi_fast.backends.protocol import Backend, spans
from thoi_fast.inputs.metrics import Metric
from thoi_fast.inputs.nplets import Nplets, check_indices
from thoi_fast.inputs.problem import SINGLE_THRESHOLD, Problem
from thoi_fast.planning.plan import SAMPLED, Plan, Shard, Stage
from thoi_fast.planning.planner import direct_plan
from thoi_fast.support.limits import MAX_COUNT
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import torch_dtype

# float32 arithmetic is used only where no n-plet's inverse has a larger trace. Nothing is then
# near the singularity threshold, so the rule gives the same verdicts as in float64.
_LARGEST_SINGLE_TRACE = 1e4


class TensorBackend(Backend):
    xp = torch

    def __init__(self, problem: Problem, device: torch.device, threads: int, single: bool) -> None:
        super().__init__(problem, threads)
        single = single and problem.single and problem.largest_trace <= _LARGEST_SINGLE_TRACE
        self.device, self.single = device, single or device.type == "mps"
        self.dtype = torch.float32 if self.single else torch.float64
        floor = SINGLE_THRESHOLD if self.single else 0
        self.threshold = max(problem.threshold, floor)
        self._binomials: dict[tuple[int, int, int], torch.Tensor] = {}

    @cached_property
    def matrices(self) -> torch.Tensor:
        return torch.as_tensor(self.problem.matrices, dtype=self.dtype, device=self.device)

    @cached_property
    def bias(self) -> torch.Tensor:
        return torch.as_tensor(self.problem.bias, dtype=self.dtype, device=self.device)

    def binomials(self, pool: int, size: int, width: int = 0) -> torch.Tensor:
        """table[k, j] = C(k - 1 + j, k) for k <= size and j <= pool - size + 1. Further columns,
        up to `width`, are larger than every rank."""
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
        """TC and S, each (D, B). If `padded`, rows may end in repeats of the index N."""

    def ranked_members(self, order: int, first: int, count: int, fixed: int) -> torch.Tensor:
        """(count, order)."""
        N, size = self.problem.N, order - fixed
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
        """TC and S of `ranked`, each (D, count)."""
        return self.listed_pair(self.ranked_members(order, first, count, fixed), padded=False)

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        return direct_plan(self.problem.N, min_order, max_order, fixed)

    def reduce(self, job: Job, shard: Shard, known: Arrays | None = None) -> Arrays:
        reducer = self.reducer(job)
        for stage, start, stop in job.plan.parts(shard):
            self.reduce_stage(reducer, stage, start, stop)
        return reducer.result()

    def reducer(self, job: Job) -> Reducer:
        return Reducer(job, self.device)

    def reduce_stage(self, reducer: Reducer, stage: Stage, start: int, stop: int) -> None:
        plan = reducer.job.plan
        order = plan.fixed + stage.lowest
        for first, count in spans(*stage.ranks(start, stop), self.batch_rows(order)):
            members = partial(self.ranked_members, order, first, count, plan.fixed)
            if stage.kind == SAMPLED:
                drawn = self.array(plan.nplets(order, np.arange(first, first + count)))
                (tc, s), members = self.listed_pair(drawn, False), partial(drawn.contiguous)
            else:
                tc, s = self.ranked_pair(order, first, count, plan.fixed)
            reducer.add(order, tc, s, partial(torch.add, other=first), members)

    def _evaluate(self, indices: torch.Tensor, padded: bool) -> torch.Tensor:
        tc, s = self.listed_pair(indices, padded)
        return four_measures(tc.T, s.T)

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> torch.Tensor:
        out = torch.empty(
            (nplets.size, self.problem.D, 4), dtype=torch_dtype(dtype), device=self.device
        )
        if not self.indices_are_valid(nplets):
            check_indices(nplets, self.problem.N)
        by_order = None if nplets.orders is None else np.argsort(nplets.orders, kind="stable")
        with Progress(progress, nplets.size, "Measures") as bar:
            for first, count in spans(0, nplets.size, self.batch_rows(nplets.width)):
                span = slice(first, first + count)
                rows = span if by_order is None else by_order[span]
                indices = self.array(nplets.rows(rows).padded(self.problem.N))
                out[rows] = self._evaluate(indices, by_order is not None).to(out.dtype)
                bar.advance(count)
        return out

    def indices_are_valid(self, nplets: Nplets) -> bool:
        """A quick proof for the common case: as many bits set as there are indices."""
        indices = nplets.indices
        if nplets.orders is not None or nplets.size == 0 or self.problem.N > 63:
            return False
        if indices.min() < 0 or indices.max() >= self.problem.N:
            return False
        return bool((np.bitwise_count(np.einsum("ij->i", 1 << indices)) == nplets.width).all())

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> torch.Tensor:
        out = torch.empty((count, self.problem.D, 4), dtype=self.dtype, device=self.device)
        for start, size in spans(0, count, self.batch_rows(order)):
            tc, s = self.ranked_pair(order, first + start, size, fixed)
            out[start : start + size] = four_measures(tc.T, s.T)
        return out

    def local(
        self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, bar: Progress
    ) -> torch.Tensor:
        D, N, T = series.shape
        z = torch.zeros((D, N + 1, T), dtype=self.dtype, device=self.device)
        z[:, :N] = torch.from_numpy(series)
        out = torch.empty((nplets.size, D, T, 4), dtype=torch_dtype(dtype), device=self.device)
        indices, padded = self.array(nplets.padded(N)), nplets.orders is not None
        for first, count in spans(0, nplets.size, max(1, self.batch_values // (D * T))):
            chunk = indices[first : first + count]
            tc, s = linalg.local_terms(self.matrices, chunk, z)
            whole_tc, whole_s = self.listed_pair(chunk, padded)
            tc += whole_tc[..., None]
            s = torch.where((chunk < N).sum(1)[:, None] <= 2, 2 * tc, s + whole_s[..., None])
            out[first : first + count] = four_measures(tc, s).transpose(0, 1)
            bar.advance(count)
        return out

    def array(self, values: np.ndarray) -> torch.Tensor:
        dtype = self.dtype if values.dtype.kind == "f" else None
        return torch.tensor(values, dtype=dtype, device=self.device)

    def evaluate(self, indices: torch.Tensor, padded: bool = False) -> torch.Tensor:
        chunks = indices.split(self.batch_rows(indices.shape[1]))
        return torch.cat([self._evaluate(chunk.contiguous(), padded) for chunk in chunks])

    def evaluate_masks(self, masks: torch.Tensor) -> torch.Tensor:
        N, width = self.problem.N, max(1, int(masks.sum(1).max()))
        indices = torch.arange(N, device=self.device).where(masks, N).sort(1).values
        return self.evaluate(indices[:, :width], padded=True)

    def neighbours(self, masks: torch.Tensor, metric: Metric) -> torch.Tensor:
        N = self.problem.N
        toggles = torch.eye(N, dtype=torch.bool, device=self.device)
        scores = [
            metric.scores(self.evaluate_masks((chunk[:, None] ^ toggles).view(-1, N)))
            for chunk in masks.split(max(1, self.batch_values // (N * (self.problem.D + N // 4))))
        ]
        return torch.cat(scores).view(-1, N)
