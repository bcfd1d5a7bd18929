"""What reduces whole stored batches in a few launches, in place of a reduction's torch form."""

from abc import ABC, abstractmethod
from typing import Any

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.reducers.reading import OpenBatch
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.batch import Tensors


class Stream(ABC):
    """Reduces stored batches during one run. registry.py says which reductions have one."""

    def __init__(self, reduction: Any, lists: Lists, plan: Plan) -> None:
        self.reduction, self.lists, self.plan = reduction, lists, plan

    @staticmethod
    def serves(reduction: Any) -> bool:
        return True

    @abstractmethod
    def add(self, state: Tensors, batch: OpenBatch) -> None:
        """Add a batch to the reduction's state, without waiting for the device."""

    def nplet_bytes(self) -> float:
        """Return the memory that it needs for each n-plet of a batch."""
        return 0

    def verify(self, check: SelfCheck) -> None:  # noqa: B027
        """Stop the work if the device has shown a fault."""
