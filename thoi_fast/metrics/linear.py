"""Regressions and effect sizes in the one form that a GPU's kernels take."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from thoi_fast.support.types import Arrays

_KINDS = ("single", "averaged", "within", "paired")  # as in kernels/linear.py
_LANES, _RANK_MULTIPLE = 32, 4


@dataclass(frozen=True, eq=False)
class LinearForm:
    """An n-plet's values become units, and those less the nuisance are its residuals.

    "between": a unit is the mean of a subject's datasets, and its residual is the subject's term.
    "within": a unit is a dataset less that mean. The term is the subject's sum of the effect times
    the residuals. "paired" is the same, but that the mean stays in. It also serves clusters, each
    of which then takes the place of a subject.
    """

    kind: Literal["between", "within", "paired"]
    measure: int
    datasets: np.ndarray  # those that it uses
    subjects: np.ndarray  # of each of those, numbered from 0
    basis: np.ndarray  # (rank, units): the nuisance, in orthonormal rows
    effect: np.ndarray  # (units,)
    robust: bool = False
    least: float = 0.0  # residuals with no more than this share of the units' squares are rounding
    freedom: float = 1.0
    moves: tuple[float, ...] = (0.0, 0.0)  # how far errors of 1 move a score's two parts

    @property
    def divides(self) -> bool:
        """Whether a statistic's denominator depends on the relabelling."""
        return self.robust and self.kind == "between"

    @property
    def reach(self) -> float:
        """A bound on the length of the terms, over the denominator of a statistic."""
        if self.kind == "between" or self.robust:
            return 1.0
        return float(np.bincount(self.subjects, self.effect**2).max() ** 0.5)

    def arrays(self) -> Arrays:
        """Each subject has a row of slots for its datasets. Empty slots and rows hold -1 or 0."""
        sizes, by_subject = np.bincount(self.subjects), np.argsort(self.subjects, kind="stable")
        count, width, rank = len(sizes), int(sizes.max()), len(self.basis)
        place = np.empty_like(self.subjects)
        place[by_subject] = np.arange(len(place)) - np.repeat(sizes.cumsum() - sizes, sizes)
        slots = np.full((count + -count % _LANES, width), -1, np.int32)
        slots[self.subjects, place] = self.datasets
        is_between = self.kind == "between"
        units = (np.arange(count), 0) if is_between else (self.subjects, place)
        effect = np.zeros((len(slots), 1 if is_between else width))
        basis = np.zeros((*effect.shape, max(rank + -rank % _RANK_MULTIPLE, _RANK_MULTIPLE)))
        effect[units], basis[(*units, slice(rank))] = self.effect, self.basis.T
        kind = int(width > 1) if is_between else _KINDS.index(self.kind)
        return {
            "slots": slots,
            "basis": basis,
            "effect": effect,
            "integers": np.array([count, width, self.measure, self.robust], np.int32),
            "reals": np.array([self.least, self.freedom, *self.moves, self.reach]),
            "kind": np.zeros(kind, np.int32),  # its length tells the host, without a wait
        }


class WeightedTerms(NamedTuple):
    """Relabellings whose statistic is the weighted sum of a form's terms, over a denominator.

    That is the length of the residuals. If the form is robust, it is that of the weighted terms.
    """

    form: LinearForm
    weights: np.ndarray  # (relabellings, subjects)
