"""The one backend of torch's devices. Its evaluator of listed n-plets decides what else it has."""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.device import routing
from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.run import DeviceRun, Kernels
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.job import Job, needs_float64
from thoi_fast.engine.planning.device import kernel_plan
from thoi_fast.engine.planning.plan import TREE, Plan, Shard
from thoi_fast.engine.planning.planner import direct_plan
from thoi_fast.engine.planning.sampling import Sampling
from thoi_fast.engine.reductions.batch import four_measures
from thoi_fast.engine.reductions.contract import prerequisite_of
from thoi_fast.engine.run import State
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.nplets import Nplets, check_indices
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.limits import free_device_memory, require_device_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import Array, dtype_on, is_tensor, to_numpy, torch_dtype

_WORKING_BYTES = 2**30  # that a sweep needs at least: half for a batch, and half for all else
STORED_BYTES = 3 * 2**29  # of a stored batch and the walk's stacks, if the device has room
_TORCH_BYTES, _SCORE_BYTES = 80, 24  # of a value in the torch forms; of an n-plet's score and order
_MOST_DATASETS, _MATRIX_BYTES = 256, 2**27  # of one job of surrogates
_CHECKED_AT_ONCE = 2**24  # indices
_SURELY_LARGE = 10  # seconds on each thread, beyond which the processor is not asked for a plan
_FUSED_GAIN = 8  # of the walk and the extension over `speed`, on the low side
_WORTH_TIMING = 1  # seconds


def _are_valid(indices: torch.Tensor, variables: int) -> bool:
    """Tell whether all rows have distinct variables. It waits for the device once."""
    ordered = indices.clamp(-1, variables).int().sort(1).values
    is_inside = (ordered[:, 0] >= 0) & (ordered[:, -1] < variables)
    return bool((is_inside & (ordered[:, 1:] != ordered[:, :-1]).all(1)).all())


class DeviceBackend(Backend):
    xp = torch

    def __init__(self, lists: Lists, routes: bool = False) -> None:
        """If it `routes`, it leaves to the processor what that finishes sooner."""
        super().__init__(lists.problem, lists.threads)
        self._router = routing.Router(lists.problem, lists.threads) if routes else None
        self.lists, self.name = lists, "triton" if lists.uses_triton else "torch"
        self.device, self.float32 = lists.device, lists.float32
        self.speed, self.batch_values = lists.speed, lists.batch_values

    @property
    def datasets_at_once(self) -> int:  # type: ignore[override]
        """Other problems than real matrices are estimated from copies of all their samples."""
        if not isinstance(self.problem, MatrixProblem):
            return 1
        return min(_MOST_DATASETS, _MATRIX_BYTES // self.problem.matrices[0].nbytes)

    @property
    def _shares_heads(self) -> bool:
        """Whether this backend can use the walk and the extension kernel."""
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

    def soonest(self, job: Job) -> tuple[Backend, Job]:
        plan, router = job.plan, self._router
        if router is None or plan.total_cost * job.datasets > _SURELY_LARGE * self.threads:
            return self, job
        sampling = None
        if plan.sampled:
            order, stage = next(iter(plan.sampled.items()))
            sampling = Sampling(stage.size, stage.first - order)
        small = router.host.job(
            plan.min_order, plan.max_order, job.reductions, plan.fixed, sampling
        )
        if router.prefers_host(router.host.sweep_cost(small) * job.weight, routing.SWEEP_SECONDS):
            return router.host, replace(small, mixed=job.mixed)
        return self, job

    @property
    def host(self) -> Backend | None:
        return self._router.host if self._router else None

    def host_for(self, cost: float, moved: float = 0) -> Backend | None:
        router = self._router
        is_sooner = router is not None and router.prefers_host(cost, routing.CALL_SECONDS, moved)
        return self.host if is_sooner else None

    def _cost(self, count: int, order: int) -> float:
        return count * self.problem.D * self.problem.cost(order)

    def start(self, state: State) -> DeviceRun:
        kernels = self._kernels_for(state) if self.lists.uses_triton else None
        if kernels is None:
            self._require_room(state.job, 0)
        return DeviceRun(state, self.lists, self._self_check, kernels)

    def _kernels_for(self, state: State) -> Kernels:
        """The results of float32 input need no more than mixed precision."""
        from thoi_fast.engine.device.evaluators.contract import Store
        from thoi_fast.engine.device.evaluators.extension import Extension
        from thoi_fast.engine.device.evaluators.ranks import Ranks
        from thoi_fast.engine.device.evaluators.walk import Walk
        from thoi_fast.engine.device.reducers.registry import streams_of
        from thoi_fast.engine.device.reducers.screen import Screen

        job, lists, plan = state.job, self.lists, state.job.plan
        criteria, unscreened = job.criteria(state.arrays)
        evaluators = [Ranks(lists, plan), Walk(lists, plan), Extension(lists, plan)]
        streams = streams_of(unscreened, lists, plan)
        in_torch = [r for r in unscreened if all(s.reduction is not r for s in streams)]
        working, store = sum(evaluator.working_bytes() for evaluator in evaluators), None
        if unscreened or (criteria.cutoffs is not None and not criteria.per_dataset):
            each = job.datasets * (16 + _TORCH_BYTES * bool(in_torch)) + _SCORE_BYTES
            each += int(sum(stream.nplet_bytes() for stream in streams))
            spare = free_device_memory(self.device) - _WORKING_BYTES // 2 - 3 * job.state_bytes
            room = max(min(STORED_BYTES, spare) - working, 0)
            fewest = max(2**s.width if s.kind == TREE else 1 for s in plan.stages)
            everything = sum(plan.counts) * (1 if fewest == 1 else 4)
            store = Store(lists, max(min(int(room / each), everything), fewest))
            working += max(store.most * each - _WORKING_BYTES // 2, 0)
        self._require_room(job, working)
        screen = Screen(criteria, lists, plan, self._self_check)
        mixed = self.why_not_mixed(replace(job, mixed=job.mixed or self.float32)) is None
        return Kernels(evaluators, screen, streams, in_torch, store, mixed)

    def _require_room(self, job: Job, more: int) -> None:
        size = _WORKING_BYTES + more + 3 * job.state_bytes
        require_device_memory(self.device, size, "The sweep", "Lower top or bins")

    def shard_budget(self, job: Job) -> float:
        """Return the cost of a remote worker's shard, which cannot be timed here."""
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
        """Indices that are a tensor on this device stay there."""
        shape, N = (nplets.size, self.problem.D, 4), self.problem.N
        if not is_tensor(nplets.indices):
            moved = nplets.indices.nbytes - math.prod(shape) * dtype.itemsize
            if host := self.host_for(self._cost(nplets.size, nplets.width), moved):
                return self._placed(host.listed(nplets, dtype, progress))
        out = self._output(shape, torch_dtype(dtype))
        by_order = None if nplets.orders is None else np.argsort(nplets.orders, kind="stable")
        if by_order is not None:
            check_indices(nplets, N)
        with Progress(progress, nplets.size, "Measures") as meter:
            for start, size in spans(0, nplets.size, max(1, _CHECKED_AT_ONCE // nplets.width)):
                span = slice(start, start + size)
                rows = span if by_order is None else by_order[span]
                indices = self._on_device(nplets.rows(rows).padded(N))
                if by_order is None and not _are_valid(indices, N):
                    check_indices(Nplets(to_numpy(nplets.indices)), N)
                out[rows] = self.evaluate(indices, by_order is not None).to(out.dtype)
                meter.advance(size)
        return out

    def _on_device(self, indices: Array) -> torch.Tensor:
        return indices.to(self.device) if is_tensor(indices) else self.array(indices)

    def _placed(self, measures: np.ndarray) -> torch.Tensor:
        """Return the host's result on the device."""
        dtype = torch_dtype(measures.dtype)
        require_device_memory(self.device, measures.nbytes, "The measures", "Pass fewer at a time")
        return self.lists.array(measures, dtype)

    def ranked(self, order: int, first: int, count: int, fixed: int = 0) -> torch.Tensor:
        if host := self.host_for(self._cost(count, order), -32 * count * self.problem.D):
            return self.array(host.ranked(order, first, count, fixed))
        out = self._output((count, self.problem.D, 4), self.lists.dtype)
        for start, size in spans(0, count, self.batch_rows(order)):
            tc, s = self.lists.ranked(order, first + start, size, fixed)
            out[start : start + size] = four_measures(tc.T, s.T)
        return out

    def table(self, min_order: int, max_order: int, out: np.ndarray, progress: bool | None) -> None:
        """A card would send every row over the bus, and one thread would put it in its place."""
        if self.host is not None:
            cost = self.host.sweep_cost(self.host.job(min_order, max_order, []))
            if host := self.host_for(cost, 3 * out.nbytes):
                return host.table(min_order, max_order, out, progress)
        return super().table(min_order, max_order, out, progress)

    def toggles(self, masks: torch.Tensor, metric: Metric, highest: int | None = None) -> Array:
        scores = []
        for part in masks.split(max(1, self.batch_values // (self.problem.N * self.problem.D))):
            if (found := self.lists.toggled(part)) is None:
                return super().toggles(masks, metric, highest)
            scores.append(metric.scores(four_measures(found[0].T, found[1].T)))
        return torch.cat(scores).view(masks.shape)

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
            exact = exact_backend(self.problem, self.threads)
            return self.array(exact.local(nplets, series, dtype, meter))
        D, N, T = series.shape
        cost = self._cost(nplets.size, nplets.width) + nplets.size * D * T * nplets.width**2 * 1e-9
        if host := self.host_for(cost, series.nbytes - 4 * dtype.itemsize * nplets.size * D * T):
            return self._placed(host.local(nplets, series, dtype, meter))
        z = torch.zeros((D, N + 1, T), dtype=self.lists.dtype, device=self.device)
        z[:, :N] = self.array(series)
        out = self._output((nplets.size, D, T, 4), torch_dtype(dtype))
        indices, padded = self.array(nplets.padded(N)), nplets.orders is not None
        for first, count in spans(0, nplets.size, max(1, self.batch_values // (D * T))):
            tc, s = self.lists.local(indices[first : first + count], padded, z)
            out[first : first + count] = four_measures(tc, s).transpose(0, 1)
            meter.advance(count)
        return out
