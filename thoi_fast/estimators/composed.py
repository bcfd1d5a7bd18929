"""Problems that are made of another: means over its datasets, and blocks of its variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from thoi_fast.estimators.contract import Ability, Problem
from thoi_fast.estimators.matrices import Correlations
from thoi_fast.support.types import Arrays
from thoi_fast.support.wording import keyword


def members_of(sizes: Sequence[int], chosen: Sequence[int]) -> list[int]:
    """Return the items of the chosen groups, if groups of these sizes lie end to end."""
    ends = np.cumsum(sizes).tolist()
    return [item for index in chosen for item in range(ends[index] - sizes[index], ends[index])]


@dataclass(frozen=True, eq=False)
class _Composed(Problem):
    inner: Problem
    sizes: tuple[int, ...]

    def __post_init__(self) -> None:
        for name in ("threshold", "float32"):
            object.__setattr__(self, name, getattr(self.inner, name))

    def with_dtype(self, float32: bool) -> Self:
        return replace(self, inner=self.inner.with_dtype(float32))

    def without_bias(self) -> Self:
        return replace(self, inner=self.inner.without_bias())

    def fingerprint(self) -> np.ndarray:
        return np.append(self.inner.fingerprint(), self.sizes)


@dataclass(frozen=True, eq=False)
class Averaged(_Composed):
    """A dataset's measures are the mean over so many of the inner datasets, which are its parts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        abilities = self.inner.abilities & {Ability.DEVICES, Ability.WALKS}
        vars(self).update(
            kernel=self.inner.kernel, description=self.inner.description, abilities=abilities
        )

    @classmethod
    def of(cls, parts: Problem, sizes: Sequence[int]) -> Problem:
        return cls(parts, tuple(sizes)) if len(sizes) < parts.D else parts

    @property
    def D(self) -> int:
        return len(self.sizes)

    @property
    def N(self) -> int:
        return self.inner.N

    def arrays(self) -> Arrays:
        layout = {"first_parts": np.cumsum([0, *self.sizes]), "parts": np.array(self.inner.D)}
        return self.inner.arrays() | layout

    def cost(self, order: int) -> float:
        return self.inner.cost(order) * self.inner.D / self.D

    def condition(self, nplet: list[int]) -> float:
        return self.inner.condition(nplet)

    def only(self, datasets: Sequence[int]) -> Self:
        parts = self.inner.only(members_of(self.sizes, datasets))
        return replace(self, inner=parts, sizes=tuple(self.sizes[d] for d in datasets))

    def of_variables(self, variables: Sequence[int]) -> Self:
        return replace(self, inner=self.inner.of_variables(variables))


@dataclass(frozen=True, eq=False)
class Blocks(_Composed):
    """Each variable is so many adjacent variables of the inner matrices, which are its columns."""

    kernel, description = "blocks", "An analysis of blocks"
    abilities = frozenset({Ability.DEVICES})

    inner: Correlations

    @property
    def D(self) -> int:
        return self.inner.D

    @property
    def N(self) -> int:
        return len(self.sizes)

    @cached_property
    def _block_terms(self) -> np.ndarray:
        """Half of each block's log-determinant, less what the bias adds to its columns' TC."""
        block_terms = np.empty((self.D, self.N))
        for block, (end, size) in enumerate(zip(np.cumsum(self.sizes), self.sizes, strict=True)):
            with np.errstate(all="ignore"):
                logs = np.linalg.slogdet(self.inner.matrices[:, end - size : end, end - size : end])
            block_terms[:, block] = logs.logabsdet / 2 - self.inner.bias[:, size, 0]
        return block_terms

    def arrays(self) -> Arrays:
        return self.inner.arrays() | {
            "starts": np.cumsum([0, *self.sizes]),
            "block_terms": self._block_terms,
        }

    def cost(self, order: int) -> float:
        return 3 * self.inner.cost(min(order * max(self.sizes), self.inner.N))

    def condition(self, nplet: list[int]) -> float:
        return self.inner.condition(members_of(self.sizes, nplet))

    def only(self, datasets: Sequence[int]) -> Self:
        return replace(self, inner=self.inner.only(datasets))

    def of_variables(self, variables: Sequence[int]) -> Self:
        columns = self.inner.of_variables(members_of(self.sizes, variables))
        return replace(self, inner=columns, sizes=tuple(self.sizes[v] for v in variables))


def in_blocks(problem: Problem, widths: Sequence[int]) -> Problem:
    """Return the problem whose variables are blocks of so many of these, if there are widths."""
    if not widths or len(widths) == problem.N:
        return problem
    if isinstance(problem, Averaged):
        return replace(problem, inner=in_blocks(problem.inner, widths))
    if not isinstance(problem, Correlations):
        raise ValueError(f"{problem.description} takes no {keyword('blocks')}. Leave that out.")
    return Blocks(problem, tuple(widths))
