"""The one backend of torch's devices. Its evaluator of listed n-plets decides what else it has."""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.run import DeviceRun
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.job import Job, needs_float64
from thoi_fast.engine.planning.device import kernel_plan
from thoi_fast.engine.planning.plan import Plan, Shard
from thoi_fast.engine.planning.planner import direct_plan
from thoi_fast.engine.reductions.batch import four_measures
from thoi_fast.engine.reductions.contract import prerequisite_of
from thoi_fast.engine.run import State
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.nplets import Nplets, check_indices
from thoi_fast.support.limits import require_device_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import dtype_on, torch_dtype

_WORKING_BYTES = 2**30  # of a sweep's batches and close calls
_FUSED_GAIN = 8  # of the walk and the extension over `speed`, on the low side
_WORTH_TIMING = 1  # seconds


class DeviceBackend(Backend):
    xp = torch

    def __init__(self, lists: Lists) -> None:
        super().__init__(lists.problem, lists.threads)
        self.lists, self.name = lists, "triton" if lists.uses_triton else "torch"
        self.device, self.float32 = lists.device, lists.float32
        self.speed, self.batch_values = lists.speed, lists.batch_values

    @property
    def _shares_heads(self) -> bool:
        """Whether it has the walk and the extension."""
        return self.lists.uses_triton and isinstance(self.problem, MatrixProblem)

    @cached_property
    def _self_check(self) -> SelfCheck:
        return SelfCheck(self.problem, self.threads, self.float32, str(self.device))

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        direct = direct_plan(self.problem.N, min_order, max_order, fixed)
        return kernel_plan(direct) if self._shares_heads else direct

    def why_not_mixed(self, job: Job) -> str | None:
        if not self._shares_heads:
            return super().why_not_mixed(job)
        if others := job.criteria(job.empty())[1]:
            return needs_float64(others[0])
        return job.why_not_mixed(self.problem)

    def start(self, state: State) -> DeviceRun:
        """The results of float32 input need no more than mixed precision."""
        job, lists, check = state.job, self.lists, self._self_check
        if not lists.uses_triton:
            self._require_room(job, 0)
            return DeviceRun(state, lists, check, [], None, False)
        from thoi_fast.engine.device.evaluators.extension import Extension
        from thoi_fast.engine.device.evaluators.ranks import Ranks
        from thoi_fast.engine.device.evaluators.walk import Walk
        from thoi_fast.engine.device.reducers.screen import Screen

        evaluators = [Ranks(lists, job.plan), Walk(lists, job.plan), Extension(lists, job.plan)]
        self._require_room(job, sum(evaluator.working_bytes() for evaluator in evaluators))
        screen = Screen(job.criteria(state.arrays)[0], lists, job.plan, check)
        mixed = self.why_not_mixed(replace(job, mixed=job.mixed or self.float32)) is None
        return DeviceRun(state, lists, check, evaluators, screen, mixed)

    def _require_room(self, job: Job, more: int) -> None:
        size = _WORKING_BYTES + more + 3 * job.state_bytes
        require_device_memory(self.device, size, "The sweep", "Lower top or bins")

    def shard_budget(self, job: Job) -> float:
        """It sizes the shards of workers, which cannot be timed here."""
        is_fused = self._shares_heads and not job.plan.sampled and not job.criteria(job.empty())[1]
        return super().shard_budget(job) * (_FUSED_GAIN if is_fused else 1)

    def timed_cost(self, job: Job) -> float | None:
        """A shard from the middle runs twice, since the first time may compile and lacks cut-offs.

        That is left out if earlier shards have shown the job to be short.
        """
        if self.device.type == "cpu":
            return None
        job = replace(job, reductions=tuple(r for r in job.reductions if not prerequisite_of(r)))
        run, plan = self.start(State.of(job)), job.plan
        if (seconds := run.seconds()) < _WORTH_TIMING:
            return seconds
        run.add(shard := next(run.shards([Shard(plan.units // 2, plan.units)])))
        started = time.perf_counter()
        run.add(shard)
        return (time.perf_counter() - started) * plan.total_cost / plan.cost(shard)

    def batch_rows(self, order: int) -> int:
        return self.lists.batch_rows(order)

    def array(self, values: np.ndarray) -> torch.Tensor:
        return self.lists.array(values)

    def _evaluate(self, indices: torch.Tensor, padded: bool) -> torch.Tensor:
        tc, s = self.lists.listed(indices, padded)
        return four_measures(tc.T, s.T)

    def _output(self, shape: tuple[int, ...], dtype: torch.dtype) -> torch.Tensor:
        size = math.prod(shape) * dtype.itemsize
        what = f"The measures of {shape[0]:,} n-plets"
        require_device_memory(self.device, size, what, "Pass fewer at a time")
        return torch.empty(shape, dtype=dtype_on(self.device, dtype), device=self.device)

    def listed(self, nplets: Nplets, dtype: np.dtype, progress: bool | None) -> torch.Tensor:
        out = self._output((nplets.size, self.problem.D, 4), torch_dtype(dtype))
        if not self._indices_are_valid(nplets):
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

    def _indices_are_valid(self, nplets: Nplets) -> bool:
        """Prove it quickly in the common case: a row sets as many bits as it has indices."""
        indices = nplets.indices
        if nplets.orders is not None or nplets.size == 0 or self.problem.N > 63:
            return False
        if indices.min() < 0 or indices.max() >= self.problem.N:
            return False
        return bool((np.bitwise_count(np.einsum("ij->i", 1 << indices)) == nplets.width).all())

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> torch.Tensor:
        out = self._output((count, self.problem.D, 4), self.lists.dtype)
        for start, size in spans(0, count, self.batch_rows(order)):
            tc, s = self.lists.ranked(order, first + start, size, fixed)
            out[start : start + size] = four_measures(tc.T, s.T)
        return out

    def evaluate(self, indices: torch.Tensor, padded: bool = False) -> torch.Tensor:
        chunks = indices.split(self.batch_rows(indices.shape[1]))
        return torch.cat([self._evaluate(chunk.contiguous(), padded) for chunk in chunks])

    def evaluate_masks(self, masks: torch.Tensor, widest: int | None = None) -> torch.Tensor:
        N, width = self.problem.N, widest or max(1, int(masks.sum(1).max()))
        indices = torch.arange(N, device=self.device).where(masks, N).sort(1).values
        return self.evaluate(indices[:, :width], padded=True)

    def local(
        self, nplets: Nplets, series: np.ndarray, dtype: np.dtype, meter: Progress
    ) -> torch.Tensor:
        if self.device.type == "mps":  # it may lack the factorisation, and has no float64
            host = exact_backend(self.problem, self.threads)
            return self.array(host.local(nplets, series, dtype, meter))
        D, N, T = series.shape
        z = torch.zeros((D, N + 1, T), dtype=self.lists.dtype, device=self.device)
        z[:, :N] = self.array(series)
        out = self._output((nplets.size, D, T, 4), torch_dtype(dtype))
        indices, padded = self.array(nplets.padded(N)), nplets.orders is not None
        for first, count in spans(0, nplets.size, max(1, self.batch_values // (D * T))):
            tc, s = self.lists.local(indices[first : first + count], padded, z)
            out[first : first + count] = four_measures(tc, s).transpose(0, 1)
            meter.advance(count)
        return out
