"""Measures that an evaluator has stored, and which n-plets they belong to."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import torch

from thoi_fast.engine.device.lists import Lists, binomials
from thoi_fast.engine.planning.plan import Plan, Stage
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
    width = 5  # in mixed precision, 2^width n-plets have 32 margins

    @abstractmethod
    def pieces(self) -> Iterator[Piece]: ...

    def indices(self) -> torch.Tensor:
        """Return each n-plet's index of its order, or one for all, as kernels/batch.py has them."""
        raise NotImplementedError


class Stored(NamedTuple):
    tc: torch.Tensor  # (D, count), with NaN for singular n-plets
    s: torch.Tensor
    layout: Layout
    margins: torch.Tensor | None = None  # of mixed precision, as kernels/batch.py reads them


def _one_index(index: int) -> np.ndarray:
    return np.array([index], np.int32)


@dataclass(eq=False)
class Ranked(Layout):
    """Runs of consecutive ranks, or of draws, of one order."""

    lists: Lists
    plan: Plan
    order: int
    lengths: np.ndarray  # of the runs
    first_ranks: np.ndarray
    first: int | None = None  # the first rank, if it is one range and not an extension's heads

    def __post_init__(self) -> None:
        self.lowest = self.highest = self.order
        self.count = int(self.lengths.sum())

    @classmethod
    def of_range(cls, lists: Lists, plan: Plan, order: int, first: int, count: int) -> "Ranked":
        return cls(lists, plan, order, np.array([count]), np.array([first]), first)

    @classmethod
    def of_heads(cls, lists: Lists, plan: Plan, stage: Stage, first: int, end: int) -> "Ranked":
        """Lay out heads of an extension stage. Each first member has a run, which may be empty."""
        free, size = plan.free, stage.lowest
        table = binomials(free, size)
        # For each first member that can have any: its heads in all, and the n-plets after its own.
        heads, later = table[size - 1, :0:-1], table[size, -2::-1]
        stops = heads.clip(first, end)
        first_ranks = math.comb(free, size) - later - stops
        return cls(lists, plan, plan.fixed + size, stops - first, first_ranks)

    @cached_property
    def starts(self) -> torch.Tensor:
        """The place of each run's first n-plet."""
        return self.lists.array(self.lengths.cumsum() - self.lengths)

    @cached_property
    def shifts(self) -> torch.Tensor:
        """Each run's ranks less its places."""
        return self.lists.array(self.first_ranks - (self.lengths.cumsum() - self.lengths))

    def indices(self) -> torch.Tensor:
        return self.lists.table(_one_index, self.order - self.plan.min_order)

    def _ranks(self, places: torch.Tensor) -> torch.Tensor:
        if self.first is not None:
            return places + self.first
        runs = torch.searchsorted(self.starts, places.contiguous(), right=True) - 1
        return places + self.shifts[runs]

    def members(self, count: int | None = None) -> torch.Tensor:
        """Return those of all its n-plets, or of the first so many."""
        count = self.count if count is None else count
        if self.order in self.plan.sampled and self.first is not None:
            return self.lists.drawn(self.plan, self.order, self.first, count)
        ranks = self._ranks(self.lists.arange(0, count))
        return self.lists.unrank(self.order, ranks, self.plan.fixed)

    def pieces(self) -> Iterator[Piece]:
        yield Piece(self.order, lambda values: values, self._ranks, self.members)


class Heads(NamedTuple):
    """Consecutive heads of a tree stage."""

    stage: Stage
    first: int
    number: int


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

    def indices(self) -> torch.Tensor:
        sizes, counts = np.array([(part.stage.head, part.number) for part in self.parts[::-1]]).T
        orders = self.plan.fixed + sizes[:, None] + np.bitwise_count(np.arange(2**self.width))
        wanted = (orders >= self.lowest) & (orders <= self.highest)
        rows = self.lists.array(np.where(wanted, orders - self.plan.min_order, -1).astype(np.int32))
        return rows.repeat_interleave(self.lists.array(counts), 0, output_size=self.heads).flatten()

    def _pick(self, rows: slice, size: int, values: torch.Tensor) -> torch.Tensor:
        subsets = self.lists.table(_tail_masks, self.width, size)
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
