"""A plan: the n-plets of a range of orders, as numbered units of work.

Any range of units is a shard. csrc/api.hpp defines the CPU's kinds of stage, and `extension_stage`
the one that only a GPU has. Checkpoints store them, so their meaning is fixed.
"""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from thoi_fast.engine.planning import costs
from thoi_fast.estimators.matrices import direct_cost
from thoi_fast.support import extension

DIRECT, PAIRS, TREE, COMPLEMENT, SAMPLED, EXTENSION = range(6)
UNIT_LANES = 8


class Stage(NamedTuple):
    """Sizes leave out the fixed variables."""

    kind: int
    head: int
    width: int
    lowest: int
    highest: int
    first: int  # rank; of a sampled stage, its key
    size: int  # n-plets of a direct stage, heads of a walk
    units: int

    def items(self, start: int, stop: int) -> tuple[int, int]:
        """Return the ranks, draws or heads at which these units start and stop."""
        if self.kind in (TREE, EXTENSION):
            return start * UNIT_LANES, min(stop * UNIT_LANES, self.size)
        unit, first = UNIT_LANES * self.width, 0 if self.kind == SAMPLED else self.first
        return first + start * unit, first + min(stop * unit, self.size)


def _groups(count: int, size: int) -> int:
    return -(-count // size)


def direct_stage(size: int, first: int, count: int, width: int, kind: int = DIRECT) -> Stage:
    return Stage(kind, 0, width, size, size, first, count, _groups(count, UNIT_LANES * width))


def pair_stage(free: int, size: int, rows: int) -> Stage:
    heads = math.comb(free - 2, size - 2)
    units = _groups(heads, UNIT_LANES) * _groups(free, rows)
    return Stage(PAIRS, size - 2, rows, size, size, 0, heads, units)


def tree_stages(free: int, lowest: int, highest: int, tail: int) -> list[Stage]:
    stages = []
    for head in range(max(0, lowest - tail), min(highest, free - tail) + 1):
        heads = math.comb(free - tail, head)
        stages.append(
            Stage(TREE, head, tail, lowest, highest, 0, heads, _groups(heads, UNIT_LANES))
        )
    return stages


def extension_stage(free: int, size: int) -> Stage:
    """Return the stage in which a head is all of an n-plet but its first free member.

    The heads are in falling lexicographic order, so each has no more n-plets than those before it.
    """
    heads = math.comb(free - 1, size - 1)
    return Stage(EXTENSION, size - 1, 1, size, size, 0, heads, _groups(heads, UNIT_LANES))


def extended_before(free: int, size: int, head: int) -> int:
    """Count the n-plets of an extension stage whose heads come before this one."""
    # All heads among so many last variables are before it, but not all among one more.
    last = bisect.bisect_right(range(free), head, key=lambda n: math.comb(n, size - 1)) - 1
    return math.comb(last + 1, size) + head * (free - 1 - last)


def extended_until(free: int, size: int, head: int, nplets: float) -> int:
    """Return the end of the heads from this one on that have at most so many n-plets, or one."""
    ends, count = range(math.comb(free - 1, size - 1) + 1), partial(extended_before, free, size)
    most = count(head) + int(min(nplets, math.comb(free, size)))
    return max(head + 1, bisect.bisect_right(ends, most, head, key=count) - 1)


def stage_cost(stage: Stage, free: int, fixed: int) -> float:
    """Estimated seconds for one dataset on one CPU thread."""
    if stage.kind in (DIRECT, SAMPLED):
        return stage.units * UNIT_LANES * stage.width * direct_cost(fixed + stage.lowest)
    if stage.kind == EXTENSION:
        return math.comb(free, stage.lowest) * costs.extension(fixed + stage.lowest)
    if stage.kind == COMPLEMENT:
        each = costs.complement(free - stage.lowest, free + fixed)
        return stage.units * UNIT_LANES * stage.width * each
    lanes = _groups(stage.size, UNIT_LANES) * UNIT_LANES
    if stage.kind == PAIRS:
        mean_tail = 2 + (free - 2 - stage.head) / (stage.head + 1)
        mean_pairs = math.comb(free, stage.lowest) / stage.size
        return lanes * costs.pairs(fixed + stage.head, mean_tail, mean_pairs, stage.width)
    fewest, most = max(0, stage.lowest - stage.head), min(stage.width, stage.highest - stage.head)
    return lanes * costs.tree(fixed + stage.head, stage.width, fewest, most)


class Shard(NamedTuple):
    start: int
    stop: int


@dataclass(frozen=True)
class Plan:
    """Every n-plet holds the first `fixed` variables, and they count in the orders."""

    variables: int
    fixed: int
    min_order: int
    max_order: int
    stages: tuple[Stage, ...]

    @property
    def free(self) -> int:
        return self.variables - self.fixed

    @property
    def orders(self) -> range:
        return range(self.min_order, self.max_order + 1)

    @cached_property
    def sampled(self) -> dict[int, Stage]:
        """The sampled stages by order. In them, the number of a draw stands in for the rank."""
        return {self.fixed + stage.lowest: stage for stage in self.stages if stage.kind == SAMPLED}

    @property
    def counts(self) -> list[int]:
        """The number of n-plets of each order that the plan visits."""
        return [
            self.sampled[k].size if k in self.sampled else math.comb(self.free, k - self.fixed)
            for k in self.orders
        ]

    def nplets(self, order: int, ranks: np.ndarray) -> np.ndarray:
        key = self.sampled[order].first if order in self.sampled else None
        return extension.unrank(self.variables, order, ranks, self.fixed, key)

    @cached_property
    def table(self) -> np.ndarray:
        return np.array(self.stages, np.int64)

    @cached_property
    def units(self) -> int:
        return sum(stage.units for stage in self.stages)

    @cached_property
    def total_cost(self) -> float:
        return sum(stage_cost(stage, self.free, self.fixed) for stage in self.stages)

    def parts(self, shard: Shard) -> Iterator[tuple[Stage, int, int]]:
        """Yield each stage that the shard touches, with the range of its own units."""
        offset = 0
        for stage in self.stages:
            start, stop = max(shard.start - offset, 0), min(shard.stop - offset, stage.units)
            if start < stop:
                yield stage, start, stop
            offset += stage.units

    def cost(self, shard: Shard) -> float:
        """Return the shard's part of `total_cost`."""
        if shard == (0, self.units):
            return self.total_cost
        return sum(
            stage_cost(stage, self.free, self.fixed)
            * (self._share(stage, stop) - self._share(stage, start))
            for stage, start, stop in self.parts(shard)
        )

    def shards(
        self,
        budget: float | Callable[[], float],
        gaps: Iterable[Shard] | None = None,
        fewest: int = 1,
    ) -> Iterator[Shard]:
        """Cover the gaps, or the whole plan, with shards that cost about `budget` at most, but
        have `fewest` units. A function is asked anew for each."""
        for start, end in [Shard(0, self.units)] if gaps is None else gaps:
            while start < end:
                stop, left = start, budget() if callable(budget) else budget
                if self.total_cost <= left:
                    stop = end
                else:
                    for stage, first, last in self.parts(Shard(start, end)):
                        each = self._unit_cost(stage, first, left)
                        taken = min(last - first, max(int(left / each), int(stop == start)))
                        stop, left = stop + taken, left - taken * each
                        if taken < last - first or left <= 0:
                            break
                stop = max(stop, min(end, start + fewest))
                yield Shard(start, stop)
                start = stop

    def _tail(self, stage: Stage, unit: int) -> int:
        """Return the number of variables after the first head of a unit of a pair stage."""
        if stage.head == 0:
            return self.free
        rank = unit // _groups(self.free, stage.width) * UNIT_LANES
        sizes = range(self.free - 1)
        return self.free - bisect.bisect_right(sizes, rank, key=lambda n: math.comb(n, stage.head))

    def _share(self, stage: Stage, unit: int) -> float:
        """Return the fraction of a stage's work that lies before this unit."""
        if stage.kind == EXTENSION:
            done = extended_before(self.free, stage.lowest, stage.items(0, unit)[1])
            return done / math.comb(self.free, stage.lowest)
        if stage.kind != PAIRS or stage.head == 0 or unit == stage.units:
            return unit / stage.units
        # N-plets whose head ends earlier have `head` or more members among the first variables.
        first = self.free - self._tail(stage, unit) - 1
        done = sum(
            math.comb(first, stage.head + extra) * math.comb(self.free - first, 2 - extra)
            for extra in range(3)
        )
        return done / math.comb(self.free, stage.lowest)

    def _unit_cost(self, stage: Stage, unit: int, budget: float) -> float:
        """A bound for this unit and later ones: the tails of a pair stage only get shorter.

        Of an extension stage, it is the mean of the units that the budget pays for.
        """
        if stage.kind == EXTENSION:
            each, first = costs.extension(self.fixed + stage.lowest), unit * UNIT_LANES
            end = extended_until(self.free, stage.lowest, first, budget / each)
            before = partial(extended_before, self.free, stage.lowest)
            return each * (before(end) - before(first)) * UNIT_LANES / (end - first)
        if stage.kind != PAIRS:
            return stage_cost(stage, self.free, self.fixed) / stage.units
        tail = self._tail(stage, unit)
        group = UNIT_LANES * costs.pairs(self.fixed + stage.head, tail, tail**2 / 2, stage.width)
        if group <= budget:
            return group / _groups(self.free, stage.width)
        return 2 * group / _groups(tail, stage.width)
