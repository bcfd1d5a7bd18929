"""Extension stages, by kernels/extension.py."""

import math
import random
from collections.abc import Iterator
from functools import cached_property

import torch

from thoi_fast.engine.device.evaluators.contract import (
    TASKS_PER_WARP,
    Evaluator,
    Store,
    UnitRange,
)
from thoi_fast.engine.device.evaluators.listed import extension_spans
from thoi_fast.engine.device.reducers.screen import Screen
from thoi_fast.engine.device.stored import Ranked, Stored
from thoi_fast.engine.planning import device as planning
from thoi_fast.engine.planning.plan import EXTENSION, Stage
from thoi_fast.kernels import extension, launch
from thoi_fast.kernels.screen import MAILBOX

# By order, the fewest without spills in float64 and in mixed precision, so that many warps run at
# once. Only order 9 in mixed precision would need more than there are.
_REGISTERS = {
    3: (96, 128), 4: (128, 128), 5: (128, 168), 6: (168, 168), 7: (168, 224), 8: (240, 240),
    9: (255, 255),
}  # fmt: skip
_MOST_VALUES = 2**34  # of a launch, so that its tasks can be counted in 31 bits
_LONGEST_TASK = 2048  # steps. A lane's counts have 16 bits, and its sums may be float32
_FEWEST_MIXED = 10_000  # n-plets of an order. With fewer, too little of float32's error cancels


class Extension(Evaluator):
    def serves(self, stage: Stage) -> bool:
        order = self.plan.fixed + stage.lowest
        return stage.kind == EXTENSION and planning.LOWEST_ORDER <= order in _REGISTERS

    def _matrices(self, dtype: torch.dtype) -> torch.Tensor:
        return self.lists.arrays["matrices"] if dtype == self.lists.dtype else self._other_matrices

    @cached_property
    def _other_matrices(self) -> torch.Tensor:
        """The matrices in the precision that listed n-plets do not use."""
        matrices = self.lists.problem.arrays()["matrices"]
        dtype = torch.float64 if self.lists.float32 else torch.float32
        self.lists.require_room(matrices.size * dtype.itemsize)
        if dtype == torch.float32:
            return self.lists.arrays["matrices"].float()
        return self.lists.array(matrices, dtype)

    def visit(
        self, parts: list[UnitRange], screen: Screen, store: Store | None, mixed: bool
    ) -> Iterator[Stored]:
        plan, D = self.plan, self.lists.problem.D
        most = store.most if store else max(1, _MOST_VALUES // D)
        for stage, start, stop in parts:
            narrow = mixed and math.comb(plan.free, stage.lowest) >= _FEWEST_MIXED
            matrices = self._matrices(torch.float32 if narrow else torch.float64)
            for first, end in extension_spans(plan, stage, *stage.items(start, stop), most):
                layout = Ranked.of_heads(self.lists, plan, stage, first, end) if store else None
                out = self._output(layout, store, matrices)
                self._launch(stage, first, end, matrices, screen, out)
                if layout is not None:
                    yield Stored(out.tc, out.s, layout, out.margins if narrow else None)

    def _output(
        self, layout: Ranked | None, store: Store | None, like: torch.Tensor
    ) -> extension.RankedOutput:
        D, count = len(like), 0 if layout is None else layout.count
        margins = like.new_empty((D, count * (like.dtype == torch.float32)), dtype=torch.float32)
        if layout is None or store is None:
            nothing = like.new_empty((D, 0))
            return extension.RankedOutput(
                nothing, nothing, margins, like.new_empty(0, dtype=torch.int64)
            )
        return extension.RankedOutput(*store.take(count, like.dtype), margins, layout.shifts)

    def _launch(
        self,
        stage: Stage,
        first: int,
        end: int,
        matrices: torch.Tensor,
        screen: Screen,
        out: extension.RankedOutput,
    ) -> None:
        plan, (D, _, stride), order = self.plan, matrices.shape, self.plan.fixed + stage.lowest
        steps = (plan.free - stage.lowest + 1).bit_length()
        binomials = self.lists.binomials(plan.free, stage.lowest, 1 << steps)
        registers = _REGISTERS[order][matrices.dtype == torch.float32]
        warps = launch.resident_warps(self.lists.device, registers)
        block = max(launch.WARP, launch.block_for(end - first, launch.WARP))
        groups = -(-(end - first) // block)
        each = max(1, min(groups * D // (warps * TASKS_PER_WARP), _LONGEST_TASK // plan.free))
        tasks = -(-groups // each) * D
        programs = min(warps, tasks)
        memory = binomials.new_empty((programs, MAILBOX.value * block + extension.BOX_SPACE.value))
        queue = binomials.new_zeros(1, dtype=torch.int32)
        launch.run(
            extension.extension,
            programs,
            *(self._matrices(torch.float64), matrices, binomials, screen.limits, memory),
            *(screen.tensors, out, queue, plan.variables, stride, plan.fixed, steps, D),
            *(
                first,
                end,
                each * block,
                tasks,
                random.Random().randrange(first, end),
                out.tc.shape[1],
            ),
            threads=launch.WARP,
            registers=registers,
            FACTORISE=extension.scalar_factorise(order),
            ORDER=order,
            BLOCK=block,
        )
