"""What visits the stages of a plan with Triton's kernels."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.reducers.screen import Screen
from thoi_fast.engine.device.stored import Stored
from thoi_fast.engine.planning.plan import Plan, Stage

Part = tuple[Stage, int, int]  # a stage, and the start and stop of some of its units

STORED_VALUES = 2**25  # n-plets times datasets in a stored batch
TASKS_PER_WARP = 8  # so that the warps end at nearly the same time


class Evaluator(ABC):
    """It lasts as long as a run, and keeps its tables and its working memory on the device."""

    def __init__(self, lists: Lists, plan: Plan) -> None:
        self.lists, self.plan = lists, plan

    @abstractmethod
    def serves(self, stage: Stage) -> bool: ...

    @abstractmethod
    def visit(
        self, parts: list[Part], screen: Screen, store: bool, mixed: bool
    ) -> Iterator[Stored]:
        """Enqueue successive parts, and screen their n-plets. With `store`, also yield those.

        With `mixed`, float32 may take the n-plets whose errors it can bound.
        """

    def working_bytes(self) -> int:
        """Return the memory that it needs beside its data and a stored batch."""
        return 0
