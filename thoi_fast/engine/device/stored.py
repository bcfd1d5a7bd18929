"""Measures that an evaluator has stored, and which n-plets they belong to."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.planning.plan import Plan, Stage, extended_before
from thoi_fast.engine.reductions.batch import Members, Ranks


class Piece(NamedTuple):
    """The stored n-plets of one order, in rising order of rank."""

    order: int
    pick: Callable[[torch.Tensor], torch.Tensor]  # takes theirs from a (D, stored) tensor
    ranks: Ranks
    members: Members


class Layout(ABC):
    """The places of n-plets in a batch. It is the same for all datasets."""

    lowest: int  # of the orders that it holds
    highest: int

    @abstractmethod
    def pieces(self) -> Iterator[Piece]: ...


class Stored(NamedTuple):
    tc: torch.Tensor  # (D, count), with NaN for singular n-plets
    s: torch.Tensor
    layout: Layout
    margins: torch.Tensor | None = None  # of mixed precision, as kernels/scores.py reads them


@dataclass(eq=False)
class Ranked(Layout):
    """Runs of consecutive ranks, or of draws, of one order."""

    lists: Lists
    plan: Plan
    order: int
    count: int
    starts: torch.Tensor  # the place of each run's first n-plet
    shifts: torch.Tensor  # each run's ranks less its places
    first: int | None = None  # the first rank, if there is only one run

    def __post_init__(self) -> None:
        self.lowest = self.highest = self.order

    @classmethod
    def of_range(cls, lists: Lists, plan: Plan, order: int, first: int, count: int) -> "Ranked":
        return cls(lists, plan, order, count, lists.arange(0, 1), lists.arange(first, 1), first)

    @classmethod
    def of_heads(cls, lists: Lists, plan: Plan, stage: Stage, first: int, end: int) -> "Ranked":
        """Lay out heads of an extension stage. Each first member has a run, which may be empty."""
        free, size = plan.free, stage.lowest
        table = lists.binomials(free, size)
        # For each first member that can have any: its heads in all, and the n-plets after its own.
        heads, later = table[size - 1, 1:].flip(0), table[size, :-1].flip(0)
        stops = heads.clamp(first, end)
        starts = (stops - first).cumsum(0) - (stops - first)
        shifts = math.comb(free, size) - later - stops - starts
        count = extended_before(free, size, end) - extended_before(free, size, first)
        return cls(lists, plan, plan.fixed + size, count, starts, shifts)

    def _ranks(self, places: torch.Tensor) -> torch.Tensor:
        if self.first is not None:
            return places + self.first
        runs = torch.searchsorted(self.starts, places.contiguous(), right=True) - 1
        return places + self.shifts[runs]

    def members(self) -> torch.Tensor:
        if self.order in self.plan.sampled and self.first is not None:
            draws = np.arange(self.first, self.first + self.count)
            return self.lists.array(self.plan.nplets(self.order, draws))
        ranks = self._ranks(self.lists.arange(0, self.count))
        return self.lists.unrank(self.order, ranks, self.plan.fixed)

    def pieces(self) -> Iterator[Piece]:
        yield Piece(self.order, lambda values: values, self._ranks, self.members)


class Heads(NamedTuple):
    """Consecutive heads of a tree stage."""

    stage: Stage
    first: int
    number: int


@cache
def _tail_masks(width: int, size: int) -> np.ndarray:
    """Return the tail's subsets of one size in lexicographic order. Bit 0 is its last variable."""
    subsets = itertools.combinations(range(width - 1, -1, -1), size)
    return np.array([sum(1 << bit for bit in subset) for subset in subsets])


@dataclass(eq=False)
class Walked(Layout):
    """Heads in falling order, each with all subsets of the tail in the order of their masks."""

    lists: Lists
    plan: Plan
    parts: list[Heads]  # of successive stages, the smallest heads first
    masks: torch.Tensor | None = None  # of the heads, once the walk has written them

    def __post_init__(self) -> None:
        stage = self.parts[0].stage
        self.width, self.heads = stage.width, sum(part.number for part in self.parts)
        self.lowest, self.highest = self.plan.fixed + stage.lowest, self.plan.fixed + stage.highest

    def pieces(self) -> Iterator[Piece]:
        end, fixed = self.heads, self.plan.fixed
        for stage, first, count in self.parts:
            rows, end = slice(end - count, end), end - count
            heads = cache(partial(self._heads, stage.head, first, count))
            for size in range(max(stage.lowest - stage.head, 0), self.width + 1):
                if stage.head + size <= stage.highest:
                    yield Piece(
                        fixed + stage.head + size,
                        partial(self._pick, rows, size),
                        partial(self._ranks, heads, size),
                        partial(self._members, heads, size),
                    )

    def _pick(self, rows: slice, size: int, values: torch.Tensor) -> torch.Tensor:
        subsets = self.lists.array(_tail_masks(self.width, size))
        return values.view(len(values), self.heads, -1)[:, rows][..., subsets].flip(1).flatten(1)

    def _heads(self, size: int, first: int, count: int) -> torch.Tensor:
        fixed, variables = self.plan.fixed, self.plan.variables - self.width
        return self.lists.unrank(fixed + size, self.lists.arange(first, count), fixed, variables)

    def _members(self, heads: Members, size: int) -> torch.Tensor:
        ranks = self.lists.arange(0, math.comb(self.width, size))
        tails = self.lists.unrank(size, ranks, 0, self.width) + (self.plan.variables - self.width)
        return torch.cat(
            [heads().repeat_interleave(len(tails), 0), tails.repeat(len(heads()), 1)], 1
        )

    def _ranks(self, heads: Members, taken: int, places: torch.Tensor) -> torch.Tensor:
        fixed, free, peers = self.plan.fixed, self.plan.free, math.comb(self.width, taken)
        members = heads()[places // peers][..., fixed:] - fixed
        size = members.shape[-1] + taken
        later = size - self.lists.arange(0, size - taken)
        after = self.lists.binomials(free, size)[later, free - later - members].sum(-1)
        return math.comb(free, size) - peers - after + places % peers
