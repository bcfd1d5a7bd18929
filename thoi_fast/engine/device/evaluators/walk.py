"""Tree stages, by kernels/walk.py."""

import itertools
import math
import random
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
import triton.language as tl

from thoi_fast.engine.device.evaluators.contract import (
    TASKS_PER_WARP,
    Evaluator,
    Store,
    UnitRange,
)
from thoi_fast.engine.device.reducers.screen import Screen
from thoi_fast.engine.device.stored import Heads, Stored, Walked
from thoi_fast.engine.planning import device as planning
from thoi_fast.engine.planning.plan import TREE, Stage
from thoi_fast.kernels import heads, launch, tails, walk, workspace

_WORKSPACE_BYTES = 3 * 2**28  # of all programs. Above 50 variables it limits their number
_MOST_HEADS = 2**28  # of a launch, in all datasets together
_LONGEST_LEAF = 4  # in float64. A longer one would not fit in the registers
_MOST_FACTORS = 60  # of a product in kernels/tails.py


def _batches(parts: list[UnitRange], most: int) -> Iterator[list[Heads]]:
    """Gather the heads of successive stages into batches of at most so many."""
    batch, room = [], most
    for stage, start, stop in parts:
        first, end = stage.items(start, stop)
        while first < end:
            batch.append(Heads(stage, first, count := min(room, end - first)))
            first, room = first + count, room - count
            if not room:
                yield batch
                batch, room = [], most
    if batch:
        yield batch


def _golden_step(count: int) -> int:
    """Return a step that visits each of so many places once, and spreads evenly on its way."""
    return next(step for step in itertools.count(int(count * 0.618)) if math.gcd(step, count) == 1)


class Walk(Evaluator):
    def serves(self, stage: Stage) -> bool:
        plan, leaf = self.plan, min(stage.width - heads.MID.value, _LONGEST_LEAF)
        return (
            stage.kind == TREE
            and planning.SHORTEST_TAIL <= stage.width <= planning.LONGEST_TAIL
            and plan.variables - leaf <= _MOST_FACTORS
            and plan.fixed + max(stage.head, stage.lowest) >= planning.LOWEST_ORDER
        )

    @property
    def _rows(self) -> int:
        return 32 if self.plan.variables <= 32 else 64

    @cached_property
    def _workspaces(self) -> tuple[int, int]:
        """Return the number of workspaces, and the length of each."""
        length = workspace.workspace_size(self.plan.variables, self._rows)
        warps = launch.resident_warps(self.lists.device, launch.MOST_REGISTERS)
        heads = sum(stage.size for stage in self.plan.stages if self.serves(stage))
        return min(
            warps, _WORKSPACE_BYTES // (8 * length), 2 * heads * self.lists.problem.D
        ), length

    def working_bytes(self) -> int:
        return 8 * math.prod(self._workspaces)

    @cached_property
    def _tables(self) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Each dataset's node without members, the binomials, and the programs' memory."""
        problem, N = self.lists.problem, self.plan.variables
        shape = problem.D, 2 + N + heads.GROUP.value, self._rows
        self.lists.require_room(8 * math.prod(shape))
        bases = np.zeros(shape)
        bases[:, 1, 0] = 2.0**heads.DET_POWER.value
        bases[:, 2 : 2 + N, :N] = problem.arrays()["matrices"][:, N - 1 :: -1, N - 1 :: -1]
        nodes = self.lists.array(bases, torch.float64)
        pascal = self.lists.array(planning.pascal(heads.PASCAL.value))
        return nodes, pascal, nodes.new_zeros(self._workspaces)

    def visit(
        self, parts: list[UnitRange], screen: Screen, store: Store | None, mixed: bool
    ) -> Iterator[Stored]:
        D, mixed = self.lists.problem.D, mixed and self.lists.problem.regular
        for _, same_orders in itertools.groupby(parts, lambda part: part[0][2:5]):
            group = list(same_orders)
            most = store.most >> group[0][0].width if store else _MOST_HEADS // D
            for batch in _batches(group, max(1, most)):
                layout = Walked(self.lists, self.plan, batch)
                out = self._output(layout, store, mixed)
                self._launch(layout, screen, out, store is not None, mixed)
                if store:
                    layout.masks = out.heads
                    yield Stored(out.tc, out.s, layout, out.margins if mixed else None)

    def _output(self, layout: Walked, store: Store | None, mixed: bool) -> walk.MaskedOutput:
        D, like, count = self.lists.problem.D, self._tables[0], layout.heads if store else 0
        dtype = torch.float32 if mixed else torch.float64
        nothing = like.new_empty((D, 0), dtype=dtype)
        tc, s = store.take(count << layout.width, dtype) if store else (nothing, nothing)
        margins = like.new_zeros((D, 32 * count * mixed), dtype=torch.float32)
        return walk.MaskedOutput(tc, s, margins, like.new_zeros(count, dtype=torch.int64))

    def _launch(
        self, layout: Walked, screen: Screen, out: walk.MaskedOutput, store: bool, mixed: bool
    ) -> None:
        """The kernel takes the heads in falling order, from the last on."""
        (bases, pascal, memory), plan, problem = self._tables, self.plan, self.lists.problem
        stage, first, count = layout.parts[-1]
        each = layout.heads * problem.D // (len(memory) * TASKS_PER_WARP)
        per_task = min(1 << max(each.bit_length() - 1, 0), walk.LONGEST_TASK)
        tasks = -(-layout.heads // per_task) * problem.D
        failures = pascal.new_empty(tasks * mixed)
        numbers: tuple[int, ...] = plan.variables, plan.fixed, layout.width, problem.D
        numbers += (stage.head, stage.size - first - count, layout.heads)
        numbers += (per_task, tasks, _golden_step(tasks), layout.lowest, layout.highest)
        numbers += (random.Random().randrange(layout.heads), int(store))
        leaf = layout.width - heads.MID.value
        passes = [(tl.float32, leaf)] * mixed + [(tl.float64, min(leaf, _LONGEST_LEAF))]
        for redo, (floats, length) in enumerate(passes):
            queue, guarded = pascal.new_zeros(1, dtype=torch.int32), not problem.regular
            launch.run(
                walk.walk,
                len(memory),
                *(bases, pascal, screen.limits, memory, screen.tensors, out, queue, failures),
                *(*numbers, redo),
                threads=launch.WARP,
                WORK=tails.scalar_lane_work(length, guarded),
                FLOATS=floats,
                LEAF=length,
                GUARDED=guarded,
                ROWS=self._rows,
            )
