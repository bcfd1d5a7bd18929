"""A job on a device. The host waits once for each shard, and takes results only in a snapshot."""

import itertools
import time
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from thoi_fast.engine import backend as backends
from thoi_fast.engine.device.evaluators.listed import listed_batches
from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.pace import Pace
from thoi_fast.engine.device.reducers.tensors import TensorReducer
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.device.stored import Stored
from thoi_fast.engine.job import IN_FLOAT32
from thoi_fast.engine.planning.device import nplets_in
from thoi_fast.engine.planning.plan import Shard, Stage
from thoi_fast.engine.reductions.contract import Reduction
from thoi_fast.engine.reductions.screened import Screened
from thoi_fast.engine.run import Run, State
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.device.evaluators.contract import Evaluator, Store
    from thoi_fast.engine.device.reducers.contract import Stream
    from thoi_fast.engine.device.reducers.screen import Screen

_SHARD_CALLS = 2  # a shard is to last so many times CALL_SECONDS
_PAUSE = 8  # after a way has overflowed the screen's buffer, it is left out for so many shards


class Way(NamedTuple):
    """How a shard is reduced."""

    screened: bool  # if not, the torch forms do all reductions, which needs no buffer
    mixed: bool


class Kernels(NamedTuple):
    """What Triton adds to a run."""

    evaluators: "list[Evaluator]"
    screen: "Screen"
    streams: "list[Stream]"
    in_torch: list[Reduction]  # those that neither the screen nor a stream does
    store: "Store | None"  # if anything needs stored measures
    mixed: bool


@dataclass(frozen=True)
class _Progress:
    """All that a run has done. It is replaced whole, so an interrupt leaves no shard half added."""

    state: State  # what the host has taken
    tensors: TensorReducer
    screen: "Screen | None"
    shards: tuple[Shard, ...] = ()  # whose results are still on the device
    screened: int = 0  # of their n-plets, those that the screen has seen


def _reduce(stored: Stored, kernels: Kernels, screen: "Screen", tensors: TensorReducer) -> None:
    if kernels.streams or screen.spans_datasets:
        batch = screen.reader.open(stored)
        for stream in kernels.streams:
            stream.add(tensors.state_of(stream.reduction), batch)
        if screen.spans_datasets:
            screen.offer(batch)
    if kernels.in_torch:
        tensors.add(stored, kernels.in_torch)


class DeviceRun(Run):
    def __init__(
        self, state: State, lists: Lists, check: SelfCheck, kernels: Kernels | None
    ) -> None:
        self._job, self._lists, self._check, self._kernels = state.job, lists, check, kernels
        screen = kernels.screen if kernels else None
        self._progress = _Progress(state, TensorReducer(state.job, lists), screen)
        self._unscreened = state.job.criteria(state.arrays)[1]
        ways = [Way(True, True)] * kernels.mixed + [Way(True, False)] if kernels else []
        self._pauses = dict.fromkeys([*ways, Way(False, False)], 0)

    def _ways(self) -> list[Way]:
        return [way for way, pause in self._pauses.items() if not pause]

    def _pace(self, stage: Stage, way: Way) -> Pace:
        kinds = tuple(type(reduction) for reduction in self._job.reductions)
        work = type(self._lists), str(self._lists.device), self._job.datasets > 1, kinds
        return Pace((*work, stage.kind, way), self._lists.speed)

    def _by_kind(self, gap: Shard) -> Iterator[tuple[Stage, Shard]]:
        """Cut a range of units where the kind of stage changes, since each has its own speed."""
        start = gap.start
        for _, same_kind in itertools.groupby(self._job.plan.parts(gap), lambda part: part[0].kind):
            parts = list(same_kind)
            stop = start + sum(last - first for _, first, last in parts)
            yield parts[0][0], Shard(start, stop)
            start = stop

    def _budget(self, stage: Stage) -> float:
        seconds = _SHARD_CALLS * backends.CALL_SECONDS
        speed = self._pace(stage, self._ways()[0]).speed
        return seconds * speed / (self._job.datasets * self._job.weight)

    def shards(self, gaps: Iterable[Shard]) -> Generator[Shard, None, None]:
        for gap in gaps:
            for stage, part in self._by_kind(gap):
                yield from self._job.plan.shards(partial(self._budget, stage), [part])

    def seconds(self) -> float:
        """Estimate the time of the whole job, at the speeds that have been measured so far."""
        job, way = self._job, self._ways()[0]
        parts = self._by_kind(Shard(0, job.plan.units))
        each = sum(job.plan.cost(part) / self._pace(stage, way).speed for stage, part in parts)
        return each * job.datasets * job.weight

    def add(self, shard: Shard) -> None:
        """If the close calls overflow, the shard is repeated with the cut-offs that it has found.

        If they overflow again, the next way takes it.
        """
        ways, tried = self._ways(), None
        self._pauses = {way: max(pause - 1, 0) for way, pause in self._pauses.items()}
        for way in ways:
            for _ in range(2):
                progress = self._attempt(shard, way, tried)
                if (tried := progress.screen) is None or tried.calls <= tried.capacity:
                    self._progress = progress
                    if tried is not None and tried.calls > tried.capacity // 2:
                        self.snapshot()
                    return
            self._pauses[way] = _PAUSE

    def _evaluator_of(self, stage: Stage) -> "Evaluator | None":
        evaluators = self._kernels.evaluators if self._kernels else []
        return next((evaluator for evaluator in evaluators if evaluator.serves(stage)), None)

    def _attempt(self, shard: Shard, way: Way, tried: "Screen | None") -> _Progress:
        job, before, started = self._job, self._progress, time.perf_counter()
        tensors, screened = before.tensors.fork(), before.screened
        screen = before.screen.fork(tried) if before.screen and way.screened else None
        parts, kernels = list(job.plan.parts(shard)), self._kernels
        for evaluator, group in itertools.groupby(parts, lambda part: self._evaluator_of(part[0])):
            if evaluator is None or screen is None or kernels is None:
                for part in group:
                    for stored in listed_batches(self._lists, job.plan, *part):
                        tensors.add(stored, job.reductions)
                continue
            visited = list(group)
            screened += sum(nplets_in(stage, job.plan.free, *units) for stage, *units in visited)
            for stored in evaluator.visit(visited, screen, kernels.store, way.mixed):
                _reduce(stored, kernels, screen, tensors)
        screen.wait() if screen else tensors.wait()
        cost, seconds = (
            job.plan.cost(shard) * job.datasets * job.weight,
            time.perf_counter() - started,
        )
        self._pace(parts[0][0], way).note(cost, seconds, _SHARD_CALLS * backends.CALL_SECONDS)
        shards = (*before.shards, shard)
        return _Progress(before.state, tensors, screen or before.screen, shards, screened)

    def snapshot(self) -> State:
        progress = self._progress
        if not progress.shards:
            return progress.state
        arrays, screen = progress.tensors.result(), progress.screen
        if self._lists.uses_triton or self._lists.device.type != "cpu":
            progress.tensors.verify(arrays, self._check)
        if screen is not None and progress.screened:
            settled = self._settled(screen, progress)
            arrays = self._job.merge(settled, arrays) if progress.tensors.states else settled
        state = progress.state.with_shards(progress.shards, arrays)
        self._progress = _Progress(state, progress.tensors.emptied(), screen and screen.emptied())
        return state

    def _settled(self, screen: "Screen", progress: _Progress) -> Arrays:
        for stream in self._kernels.streams if self._kernels else ():
            stream.verify(self._check)
        findings, arrays = screen.findings(), self._job.empty()
        self._check.counts(findings.sums[..., 0].sum(1), progress.screened)
        for reduction, fields in self._job.split(arrays, progress.state.arrays):
            if isinstance(reduction, Screened) and reduction not in self._unscreened:
                reduction.settle(fields, findings)
        if self._job.mixed:
            arrays[IN_FLOAT32] += findings.in_float32
        return arrays
