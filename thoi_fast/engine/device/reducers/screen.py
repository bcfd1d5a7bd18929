"""The host's side of kernels/screen.py: its tensors, and the kernels that screen stored values."""

import copy
import random
from typing import Any, Self

import numpy as np
import torch

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.reducers.reading import OpenBatch, Reader
from thoi_fast.engine.device.reducers.settling import Calls, settle
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.device.stored import Ranked, Stored, Walked
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.batch import four_measures
from thoi_fast.engine.reductions.screened import Criteria, ScreenResult
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.kernels import launch, offers, screen, summary
from thoi_fast.kernels.batch import REGISTERS
from thoi_fast.support.tensors import to_numpy

CAPACITY = 2**22  # close calls
_COPIES = 128  # of the totals, in all datasets together
_LONGEST_TASK = 1024  # n-plets of a lane
_LISTS, _ORIGINS, _BIASES = screen.LISTS.value, screen.ORIGINS.value, screen.BIASES.value


def _origins(plan: Plan, check: SelfCheck) -> np.ndarray:
    """Return TC and O of a regular n-plet of each dataset and order, if one of a few is."""
    problem, orders = check.problem, np.array(plan.orders)
    origins, shuffles = np.zeros((problem.D, len(orders), 2)), np.random.default_rng(0)
    for _ in range(4):
        sequence = np.append(np.arange(plan.fixed), plan.fixed + shuffles.permutation(plan.free))
        nplets = Nplets(np.tile(sequence[: plan.max_order], (len(orders), 1)), orders)
        values = check.evaluate(nplets)[..., [0, 2]].swapaxes(0, 1)
        np.copyto(origins, values, where=~np.isnan(values))
        if not np.isnan(values).any():
            break
    return origins


def _exact_margin(lists: Lists, plan: Plan) -> float:
    """Bound what float64 loses, in all n-plets that are not nearly singular."""
    problem = lists.problem
    trace = problem.largest_trace if isinstance(problem, MatrixProblem) else 0
    return float(np.clip(100 * 2.0**-53 * plan.max_order * trace, 1e-10, 1e-8))


class Screen:
    """Keeps the cut-offs, the totals and a buffer of close calls on the device."""

    def __init__(self, criteria: Criteria, lists: Lists, plan: Plan, check: SelfCheck) -> None:
        self._criteria, self._lists, self._plan, self._check = criteria, lists, plan, check
        problem, metric = lists.problem, criteria.metric
        D, orders = problem.D, len(plan.orders)
        known = np.zeros((0, orders, 2)) if criteria.cutoffs is None else criteria.cutoffs
        self.spans_datasets = len(known) > 0 and not criteria.per_dataset
        self._listed = slice(D, D + 1) if self.spans_datasets else slice(0, len(known))
        self._measure = 0 if metric is None else metric.measure or 0
        self._ranked = 0 if self.spans_datasets else self._measure  # a score has the place of TC
        self._origins = _origins(plan, check) if criteria.sums else np.zeros((D, orders, 2))
        self.calls = 0

        def place(values: Any) -> torch.Tensor:
            return lists.array(np.asarray(values), torch.float64)

        cells = np.zeros((D + 1, orders, screen.CELL.value))
        cells[..., :_ORIGINS] = -np.inf
        cells[:D, :, :_LISTS] = criteria.extremes.reshape(D, orders, -1)
        cells[self._listed, :, _LISTS:_ORIGINS] = known
        cells[:D, :, _ORIGINS:_BIASES] = self._origins
        if isinstance(problem, MatrixProblem):
            cells[:D, :, _BIASES:] = problem.bias[:, plan.orders]
        copies = max(1, _COPIES >> (D - 1).bit_length())
        self.capacity = min(CAPACITY, (D + 1) * sum(plan.counts))
        cell_layout = plan.min_order, orders, copies, criteria.sums
        list_layout = self._ranked, self._listed.start * orders, criteria.places
        settings = *cell_layout, *list_layout, self.capacity
        counter = place([0])
        self.tensors = screen.ScreenTensors(
            place(cells),
            place(known)[..., None].repeat(1, 1, 1, criteria.places),
            counter.new_zeros((D, orders, copies, screen.TOTALS.value), dtype=torch.float64),
            counter.new_empty((self.capacity, screen.CALL.value)),
            counter,
            place(np.array(settings, np.int32)),
        )
        # The largest trace of a regular n-plet's inverse, and the margin of the measures.
        self.limits = place([1 / problem.threshold, _exact_margin(lists, plan)])
        self._listed_limits = place([0, 1e-6]) if lists.float32 else self.limits
        self.reader = Reader(lists, self.limits, self._listed_limits)

    def _with(self, calls: int, **tensors: torch.Tensor) -> Self:
        other = copy.copy(self)
        other.tensors, other.calls = self.tensors._replace(**tensors), calls
        return other

    def fork(self, cutoffs: "Screen | None" = None) -> Self:
        """Return a screen that goes on from this one and leaves it as it is.

        It may have the `cutoffs` of an earlier fork, which has seen the same n-plets as it will.
        """
        tensors, given = self.tensors, (cutoffs or self).tensors
        copies = {"cells": given.cells, "buckets": given.buckets}
        copies |= {"totals": tensors.totals, "counter": tensors.counter}
        fork = self._with(self.calls, **{name: tensor.clone() for name, tensor in copies.items()})
        if cutoffs is not None:
            fork._lower_lists()
        return fork

    def emptied(self) -> Self:
        """Return a screen with the same cut-offs, and without totals or close calls."""
        totals, counter = map(torch.zeros_like, (self.tensors.totals, self.tensors.counter))
        return self._with(0, totals=totals, counter=counter)

    def wait(self) -> None:
        """Wait for the device, and learn how many close calls it has tried to append."""
        self.calls = int(self.tensors.counter)

    def _lower_lists(self) -> None:
        """The kernels look for the highest bucket only now and then."""
        if len(buckets := self.tensors.buckets):
            self.tensors.cells[self._listed, :, _LISTS:_ORIGINS] = buckets.amax(-1)

    def _mailboxes(self, tasks: int, block: int) -> torch.Tensor:
        programs = min(tasks, launch.resident_warps(self._lists.device, REGISTERS))
        return self.tensors.counter.new_empty((programs, screen.MAILBOX.value * block))

    def summarise(self, stored: Stored) -> None:
        """Screen the measures of one run of ranks."""
        layout = stored.layout
        assert isinstance(layout, Ranked)
        (D, count), warps = stored.tc.shape, launch.resident_warps(self._lists.device, REGISTERS)
        block = launch.block_for(count, launch.WARP)
        per_task = block * min(max(D * count // (block * warps), 1), _LONGEST_TASK)
        tasks = -(-count // per_task) * D
        mailboxes = self._mailboxes(tasks, block)
        launch.run(
            summary.summary,
            len(mailboxes),
            *(stored.tc.contiguous(), stored.s.contiguous(), self._listed_limits, mailboxes),
            *(self.tensors, count, D, layout.order, layout.first, per_task, tasks),
            random.Random().randrange(count),
            threads=launch.WARP,
            registers=REGISTERS,
            BLOCK=block,
        )

    def offer(self, batch: OpenBatch) -> None:
        """Screen the scores of a metric that spans the datasets."""
        assert self._criteria.metric is not None
        layout, scored = batch.layout, batch.scored(self._criteria.metric)
        if isinstance(layout, Walked):
            nplets = layout.masks, self.tensors.counter, 0
        else:
            assert isinstance(layout, Ranked)
            nplets = layout.starts, layout.shifts, len(layout.lengths)
        block = launch.block_for(count := len(scored.scores), launch.WARP)
        mailboxes = self._mailboxes(-(-count // block), block)
        launch.run(
            offers.offers,
            len(mailboxes),
            *(*scored, batch.tensors, *nplets, mailboxes, self.tensors),
            threads=launch.WARP,
            registers=REGISTERS,
            BLOCK=block,
        )

    def _close_calls(self) -> np.ndarray:
        """Return those that the cut-offs have not left behind since they were appended."""
        self._lower_lists()
        calls, cells = self.tensors.calls[: self.calls], self.tensors.cells.flatten(0, 1)
        tc, s, margins = calls[:, 2:].view(torch.float64).unbind(1)
        measures = four_measures(tc, s)
        measures = torch.cat([measures, measures[:, self._ranked, None]], 1)
        keys = torch.stack([measures, -measures], 2).flatten(1) - margins[:, None]
        is_near = (keys <= cells[calls[:, 0] >> screen.FLAG_BITS.value, :_ORIGINS]).any(1)
        is_flagged = calls[:, 0] & (screen.DOUBTFUL.value | screen.PICKED.value) != 0
        return to_numpy(calls[is_near | is_flagged])

    def findings(self) -> ScreenResult:
        """Have the CPU compute the close calls again."""
        rows, totals = self._close_calls(), to_numpy(self.tensors.totals.sum(2))
        calls = Calls(
            rows[:, 0] >> screen.FLAG_BITS.value,
            rows[:, 1],
            rows[:, 2:].view(np.float64),
            rows[:, 0] & screen.DOUBTFUL.value != 0,
        )
        metric = self._criteria.metric if self.spans_datasets else None
        measured, scored, synergistic = settle(
            calls, self._plan, self._check, metric, self._measure
        )
        totals[..., screen.SYNERGISTIC.value] += synergistic
        in_float32 = totals[..., screen.IN_FLOAT32.value].sum()
        sums = np.delete(totals, screen.IN_FLOAT32.value, -1)
        return ScreenResult(measured, scored, sums, self._origins, in_float32)
