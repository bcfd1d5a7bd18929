"""Any stage as batches of listed n-plets.

That is how plain torch sweeps. It also serves a worker without Triton whose plan was made for it,
and the stages of a released checkpoint that the present kernels do not take.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.stored import Heads, Layout, Piece, Ranked, Stored, Walked
from thoi_fast.engine.planning.plan import DIRECT, EXTENSION, TREE, Plan, Stage, extended_until
from thoi_fast.support.limits import MAX_COUNT, spans


@dataclass(eq=False)
class _Alone(Layout):
    """One piece of another layout."""

    piece: Piece

    def pieces(self) -> Iterator[Piece]:
        yield self.piece._replace(pick=lambda values: values)


def extension_spans(
    plan: Plan, stage: Stage, first: int, end: int, nplets: int
) -> Iterator[tuple[int, int]]:
    """Cut heads of an extension stage into ranges of about so many n-plets."""
    while first < end:
        stop = min(end, extended_until(plan.free, stage.lowest, first, nplets))
        yield first, stop
        first = stop


def listed_batches(
    lists: Lists, plan: Plan, stage: Stage, start: int, stop: int, most: int = MAX_COUNT
) -> Iterator[Stored]:
    """A direct or sampled stage has at most so many n-plets in a batch."""
    order, (first, end) = plan.fixed + stage.lowest, stage.items(start, stop)
    if stage.kind == TREE:
        rows = lists.batch_rows(plan.fixed + stage.head + stage.width)
        for head, count in spans(first, end, max(1, rows >> stage.width - 2)):
            for piece in Walked(lists, plan, [Heads(stage, head, count)]).pieces():
                yield Stored(*lists.listed(piece.members(), False), _Alone(piece))
    elif stage.kind == EXTENSION:
        for heads in extension_spans(plan, stage, first, end, lists.batch_rows(order)):
            layout = Ranked.of_heads(lists, plan, stage, *heads)
            yield Stored(*lists.listed(layout.members(), False), layout)
    else:
        for rank, count in spans(first, end, min(most, lists.batch_rows(order))):
            layout = Ranked.of_range(lists, plan, order, rank, count)
            if stage.kind == DIRECT:
                yield Stored(*lists.ranked(order, rank, count, plan.fixed), layout)
            else:
                yield Stored(*lists.listed(layout.members(), False), layout)
