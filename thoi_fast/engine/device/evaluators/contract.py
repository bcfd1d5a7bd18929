"""What visits the stages of a plan with Triton's kernels."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch

from thoi_fast.engine.device.lists import Lists, Pair
from thoi_fast.engine.device.reducers.screen import Screen
from thoi_fast.engine.device.stored import Stored
from thoi_fast.engine.planning.plan import Plan, Stage

UnitRange = tuple[Stage, int, int]  # a stage, and the start and stop of some of its units

TASKS_PER_WARP = 8  # so that the warps end at nearly the same time


class Store:
    """The memory of the stored batch. Each batch takes the place of the one before."""

    def __init__(self, lists: Lists, most: int) -> None:
        """A batch is to have at most so many n-plets."""
        self._lists, self.most = lists, most
        self._memory: torch.Tensor | None = None

    def take(self, count: int, dtype: torch.dtype) -> Pair:
        """Return room for TC and S, each (D, count)."""
        D = self._lists.problem.D
        half = D * max(count, self.most) + 1 & ~1  # so that S is aligned like TC
        if self._memory is None or self._memory.shape[1] < half:
            self._memory = torch.empty((2, half), dtype=torch.float64, device=self._lists.device)
        tc, s = (row.view(dtype)[: D * count].view(D, count) for row in self._memory)
        return tc, s


class Evaluator(ABC):
    """Computes the n-plets of a run. It keeps its tables and working memory on the device."""

    def __init__(self, lists: Lists, plan: Plan) -> None:
        self.lists, self.plan = lists, plan

    @abstractmethod
    def serves(self, stage: Stage) -> bool: ...

    @abstractmethod
    def visit(
        self, parts: list[UnitRange], screen: Screen, store: Store | None, mixed: bool
    ) -> Iterator[Stored]:
        """Enqueue successive parts, and screen their n-plets. With a `store`, also yield those.

        With `mixed`, float32 may take the n-plets whose errors it can bound.
        """

    def working_bytes(self) -> int:
        """Return the memory that it needs beside its data and a stored batch."""
        return 0
