"""Direct and sampled stages: each n-plet is factorised by itself, stored, and then screened."""

from collections.abc import Iterator

from thoi_fast.engine.device.evaluators.contract import Evaluator, Store, UnitRange
from thoi_fast.engine.device.evaluators.listed import listed_batches
from thoi_fast.engine.device.reducers.screen import Screen
from thoi_fast.engine.device.stored import Stored
from thoi_fast.engine.planning.plan import DIRECT, SAMPLED, Stage
from thoi_fast.support.limits import MAX_COUNT


class Ranks(Evaluator):
    def serves(self, stage: Stage) -> bool:
        return stage.kind in (DIRECT, SAMPLED)

    def visit(
        self, parts: list[UnitRange], screen: Screen, store: Store | None, mixed: bool
    ) -> Iterator[Stored]:
        for part in parts:
            for stored in listed_batches(
                self.lists, self.plan, *part, store.most if store else MAX_COUNT
            ):
                screen.summarise(stored)
                if store:
                    yield stored
