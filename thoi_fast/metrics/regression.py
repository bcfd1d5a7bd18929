"""The effect of a column of the metadata on a measure, allowing for covariates."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.inputs.metadata import subjects_of
from thoi_fast.metrics import balance
from thoi_fast.metrics.byte_screen import narrowed
from thoi_fast.metrics.contract import (
    Cohort,
    ComparingMetric,
    Comparison,
    Half,
    Metric,
    Relabellings,
    Scatter,
    Score,
)
from thoi_fast.metrics.design import (
    ROUNDING,
    Design,
    clusters_of,
    columns_of,
    complete_column,
    design_of,
)
from thoi_fast.metrics.linear import LinearForm, WeightedTerms
from thoi_fast.metrics.student import Student
from thoi_fast.support.limits import choice, expect
from thoi_fast.support.methods import Step, allowing_for
from thoi_fast.support.public import public
from thoi_fast.support.random import permutations
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import MEASURES, Arrays, Measure, in_sentence
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing


@public
@dataclass(frozen=True, init=False)
class Regression:
    """A metric: how a measure changes with a column of the metadata, allowing for others.

    A column such as `subject` or `participant_id` says whose each dataset is. If the effect is
    constant within subjects, each subject's datasets are averaged, and a test shuffles the
    subjects. If it varies within them, only those changes count, and a test multiplies each
    subject's contribution by a random sign. For two conditions that is the paired test. If all
    datasets are one person's conditions, a test shuffles the trials.

    Parameters
    ----------
    effect : str
        The column whose effect is scored: a quantity such as age, or a category.
    covariates : str or sequence of str
        The columns to allow for. Text and categories become indicators.
    levels : pair, optional
        The values (a, b) of a category to compare, as b against a. A category with more than two
        needs them, and its other values stay in the model. By default two values are in order.
    %(measure)s
    robust : bool
        Whether the score takes each subject's variance from its own residual, which copes far
        better with unequal variances. Otherwise it is the ordinary t.
    cluster : str, optional
        The column that groups related subjects, such as families. Only the clusters then count as
        independent, and a test gives each of them a random sign.

    References
    ----------
    Winkler et al., NeuroImage 92, 381 (2014), for the permutation scheme, which is Smith's.

    Examples
    --------
    %(people)s
    >>> study = tf.prepare(people, metadata={"age": range(20, 80, 5), "sex": ["f", "m"] * 6})
    >>> effect = tf.Regression("age", ["sex"], robust=False)
    >>> tf.sweep(study, 3, 3, metric=effect).top()["nplet"][0]
    (3, 4, 5)
    """

    effect: str
    covariates: tuple[str, ...]
    levels: tuple[Any, ...] | None
    measure: Measure
    robust: bool
    cluster: str | None = None

    def __init__(
        self,
        effect: str,
        covariates: str | Iterable[str] = (),
        *,
        levels: Sequence[Any] | None = None,
        measure: Measure = "o",
        robust: bool = True,
        cluster: str | None = None,
    ) -> None:
        others = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        if not all(isinstance(name, str) for name in (effect, *others, cluster or "")):
            raise ValueError(
                "A Regression takes the names of columns. Give their values to prepare() as "
                'metadata, as in metadata={"age": ages}.'
            )
        if levels is not None and (isinstance(levels, str) or len(levels := tuple(levels)) != 2):
            raise ValueError(f"levels must be two values of {effect!r}, not {levels!r}.")
        choice("measure", measure, MEASURES)
        values = (effect, others, levels, measure, bool(robust), cluster)
        for name, value in zip(self.__dataclass_fields__, values, strict=True):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        """Checkpoints know it by this text, which names a cluster only if there is one."""
        names = [name for name in self.__dataclass_fields__ if name != "cluster" or self.cluster]
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__qualname__}({fields})"


@dataclass(frozen=True, eq=False)
class LinearModel(ComparingMetric):
    kernel, holds_values = "regression", True

    stated: Regression
    cohort: Cohort
    design: Design

    @classmethod
    def of(cls, given: Any, cohort: Cohort) -> Metric | None:
        return cls._designed(given, cohort, given.levels) if isinstance(given, Regression) else None

    @classmethod
    def _designed(cls, stated: Regression, cohort: Cohort, levels: Any) -> "LinearModel":
        columns = columns_of(cohort.table, stated.effect, stated.covariates, levels)
        subjects, name = cohort.subjects, stated.cluster
        clusters = None if name is None else clusters_of(cohort.table, name, subjects)
        design = design_of(columns, subjects, stated.effect, stated.covariates, clusters)
        return cls(stated, cohort, design)

    @classmethod
    def of_each(
        cls, given: Any, cohort: Cohort, parts: list[list[int]]
    ) -> list[ComparingMetric] | None:
        """A design is built only for a part whose columns differ from those of all earlier ones."""
        if not isinstance(given, Regression):
            return None
        names = [given.effect, *given.covariates, *filter(None, [given.cluster])]
        columns = (pd.factorize(complete_column(cohort.table, name))[0] for name in names)
        rows = np.column_stack([*columns, cohort.lengths or np.zeros(cohort.size)])
        models: dict[bytes, LinearModel] = {}
        levels = given.levels
        for datasets in parts:
            if (key := rows[datasets].tobytes()) not in models:
                models[key] = cls._designed(given, cohort.only(datasets), levels)
                levels = models[key].design.levels
        return [models[rows[datasets].tobytes()] for datasets in parts]

    @property
    def label(self) -> str:
        return str(self.stated)

    @property
    def measure(self) -> int:
        return MEASURES.index(self.stated.measure)

    @property
    def score(self) -> Score:
        levels, kind = self.design.levels, "Robust score" if self.stated.robust else "t"
        what = self.stated.effect + (f" ({levels[1]} against {levels[0]})" if levels else "")
        return Score(f"effect of {what}", f"{kind} of {what}")

    @property
    def student(self) -> Student:
        """Where signs flip, the robust score is a function of the one-sample t of the blocks."""
        design, count = self.design, int(self.design.informative_blocks.sum())
        is_related = design.clusters is not None or (design.within and design.freedom >= count)
        if not self.stated.robust and is_related:
            return Student(design.freedom, weakness="related datasets count as independent")
        if not self.stated.robust:
            return Student(design.freedom, weakness=balance.weakness_of(design.effect))
        if not design.flips:
            return Student(design.freedom, largest=count**0.5)
        return Student(count - 1, 1 - 1 / count, 1 / count)

    @property
    def method(self) -> Step:
        stated, score = self.stated, "the ordinary t"
        given = allowing_for(stated.covariates)
        if stated.robust:
            block = "cluster" if stated.cluster else self.cohort.units.noun[:-1]
            score = (
                f"a robust score statistic, which takes each {block}'s variance from its residual"
            )
        units = f"{'within' if self.design.within else 'across'} {self.cohort.units.noun}"
        if stated.cluster:
            units += f" in clusters of the same {stated.cluster}"
        if not self.design.within and len(self.design.sizes) < self.cohort.size:
            units += ", whose datasets were averaged first"
        return Step(
            f"The {in_sentence(self.measure)} was regressed on {stated.effect}{given}, {units}, "
            f"and the effect was scored by {score}"
        )

    @property
    def null_method(self) -> Step:
        how = f"the effect's residuals were shuffled among the {self.cohort.units.noun}"
        if self.design.flips:
            block = "cluster" if self.stated.cluster else self.cohort.units.noun[:-1]
            how = f"each {block}'s contribution to the score was multiplied by a random sign"
        return Step(f"In each relabelling {how}", ("Winkler et al., 2014",))

    @property
    def comparison(self) -> Comparison:
        design, stated = self.design, self.stated
        names, count = tuple(map(str, design.levels or ())), int(design.informative.sum())
        clusters = int(design.informative_blocks.sum()) if stated.cluster else 0
        units = count, design.within, self.cohort.units.noun, clusters
        return Comparison(stated.effect, names, stated.covariates, *units)

    @cached_property
    def groups(self) -> np.ndarray | None:
        if self.design.levels is None:
            return None
        column = self.cohort.table[self.stated.effect].to_numpy()
        return np.select([column == level for level in self.design.levels], [0, 1], -1)

    def _in_groups(self, measures: np.ndarray) -> pd.DataFrame:
        """Return each subject's mean in each of the two groups, with a column for each n-plet."""
        keys = [np.asarray(self.groups), self.design.subjects]
        return pd.DataFrame(measures[..., self.measure].T).groupby(keys).mean().loc[[0, 1]]

    def _scores(self, residuals: Array, robust: bool) -> tuple[Array, Array]:
        """Return the scores, and the lengths that are their denominators."""
        xp, shares = namespace(residuals), self.design.shares(residuals)
        total, squares, freedom = shares.sum(1), (residuals**2).sum(1), self.design.freedom
        variance = (shares**2).sum(1) if robust else (squares - total**2) / freedom
        least = (ROUNDING if robust else 1e-14 / freedom) * squares
        lengths = xp.where(variance > least, variance, math.nan) ** 0.5
        return total / lengths, lengths

    def residuals(self, measures: Array) -> Array:
        return self.design.residuals(measures[..., self.measure])

    def scores(self, measures: Array) -> Array:
        return self._scores(self.residuals(measures), self.stated.robust)[0]

    def columns(self, measures: np.ndarray) -> dict[str, np.ndarray]:
        residuals = self.residuals(measures)
        slopes = residuals @ self.design.effect / self.design.length
        columns = {"slope": slopes, "t": self._scores(residuals, False)[0]}
        if self.groups is None:
            return columns
        for group, name in enumerate(("mean_a", "mean_b")):  # each subject counts once
            subjects = self.design.subjects[inside := self.groups == group]
            weights = 1 / np.bincount(subjects)[subjects]
            columns[name] = measures[:, inside, self.measure] @ weights / weights.sum()
        return columns

    def scatter(self, measures: np.ndarray) -> Scatter:
        design, mean = self.design, measures[0, :, self.measure].mean()
        if self.groups is not None and not self.stated.covariates:
            groups, subjects, values = self._in_groups(measures).reset_index().to_numpy().T
            return Scatter(groups, values, pairs=subjects if design.within else None)
        name = self.stated.effect + (
            f" (0: {design.levels[0]}, 1: {design.levels[1]})" if design.levels else ""
        )
        given = ["subject"] * design.within + list(self.stated.covariates)
        label = name + (f", allowing for {', '.join(given)}" if given else "")
        return Scatter(
            design.centre + design.effect * design.length, mean + self.residuals(measures)[0], label
        )

    @cached_property
    def _moves(self) -> np.ndarray:
        """Bound how far an error of 1 in each value moves the sum of the shares, and the length."""
        design = self.design
        sizes = np.abs(design.effect)
        if not self.stated.robust:
            return np.array([sizes.sum(), (len(sizes) / design.freedom) ** 0.5])
        # A residual moves by its own error, by that of its subject's mean, and through the basis.
        each = 1 + design.within + np.abs(design.basis).sum(1) @ np.abs(design.basis)
        shares = np.bincount(design.blocks, sizes * each)
        return np.array([sizes.sum(), np.linalg.norm(shares)])

    def errors(self, measures: np.ndarray, margin: float) -> np.ndarray:
        scores, lengths = self._scores(self.residuals(measures), self.stated.robust)
        least = lengths - margin * self._moves[1]
        with np.errstate(all="ignore"):
            bound = margin * (self._moves[0] + np.abs(scores) * self._moves[1]) / least
        return np.where(least > 0, bound, np.inf)

    def arrays(self) -> Arrays:
        return self._arrays

    @cached_property
    def _arrays(self) -> Arrays:
        return self.design.arrays() | {
            "measure": np.array(self.measure, np.int64),
            "robust": np.array(self.stated.robust, np.int64),
            "freedom": np.array(float(self.design.freedom)),
            "moves": self._moves,
        }

    @property
    def gpu_kernel(self) -> str | None:
        """Triton's kernels sum either a subject's datasets or a cluster's subjects, not both."""
        is_nested = self.stated.cluster and len(self.design.sizes) < self.cohort.size
        return None if is_nested else self.kernel

    @cached_property
    def form(self) -> LinearForm:
        design = self.design
        return LinearForm(
            "within" if design.within else "paired" if design.flips else "between",
            self.measure,
            np.arange(self.cohort.size),
            design.blocks if design.flips else design.subjects,
            design.basis,
            design.effect,
            self.stated.robust,
            ROUNDING,
            design.freedom,
            tuple(self._moves),
        )

    def gpu_arrays(self) -> Arrays:
        return self.form.arrays()

    def fingerprint(self) -> np.ndarray:
        probe = np.sin(np.arange(self.cohort.size) ** 2 + 1.0)[None]
        clusters = () if self.design.clusters is None else self.design.clusters
        return np.r_[self.design.effect, self.design.residuals(probe)[0], clusters]

    def caution(self) -> None:
        design, subjects = self.design, subjects_of(self.cohort.table)
        if (
            self.cohort.units.noun == "subjects"
            and subjects is not None
            and not design.informative.all()
        ):
            idle = subjects[~design.informative[design.subjects]].unique().tolist()
            warn(
                f"{self.stated.effect!r} varies within subjects, so only those changes count. "
                f"Subject {listing(idle)} has none, and was left out. For the effect between "
                "subjects, give each subject's datasets one value."
            )

    def caution_for_test(self, measures: np.ndarray) -> None:
        design, table, stated = self.design, self.cohort.table, self.stated
        self.cohort.units.caution()
        if not design.flips:
            balance.warn_if_uneven(design.effect, self.residuals(measures))
            balance.warn_if_related(table, design.subjects)
        weights = (
            design.effect if design.within else (design.effect / design.sizes)[design.subjects]
        )
        for name in (stated.effect, *stated.covariates):
            balance.warn_if_miscoded(complete_column(table, name))
        for name in stated.covariates:
            balance.warn_if_codes(complete_column(table, name), weights, stated.effect)
        if self.cohort.lengths is not None:
            lengths = np.array(self.cohort.lengths, np.float64)
            slope = design.units(lengths[None])[0] @ design.effect
            ends = lengths.mean() + slope * np.array([-1, 1]) * design.effect.std()
            if abs(ends[1] - ends[0]) > balance.UNEQUAL * lengths.mean():
                digits = int(lengths.mean() < 100)
                balance.warn_of_lengths(
                    f"The length of the series changes with {self.stated.effect!r}, from about "
                    f"{ends[0]:.{digits}f} to {ends[1]:.{digits}f} samples.",
                    self.cohort.units.equal_lengths(int(lengths.min())),
                )

    def halves(self, random: np.random.Generator) -> tuple[Half, Half]:
        design = self.design
        keys = np.bincount(design.blocks, design.effect**2 if design.within else design.effect)
        blocks = design.blocks if design.within else design.blocks[design.subjects]
        chosen = balance.halves(keys.round(12), random)[blocks]
        first, second = (np.flatnonzero(mask).tolist() for mask in (chosen, ~chosen))
        try:
            return Half(first, self.only(first)), Half(second, self.only(second))
        except ValueError as error:
            raise ValueError(f"In half of the subjects: {error}") from None

    def only(self, datasets: list[int]) -> ComparingMetric:
        return self._designed(self.stated, self.cohort.only(datasets), self.design.levels)

    def linear_design(self) -> tuple[list[int], Design]:
        return list(range(self.cohort.size)), self.design

    def draws(self, count: int, random: np.random.Generator, shared: bool = False) -> np.ndarray:
        if self.design.flips:
            return self.design.sign_flips(count, random)
        effect = self.design.effect
        return _shuffles(np.arange(len(effect)) if shared else effect, count, random)

    def relabellings(self, draws: np.ndarray) -> Relabellings:
        return _WeightedSums(draws, self._relabelled, self)

    def weights(self, draws: np.ndarray) -> np.ndarray:
        """Return each relabelling's weights of the blocks.

        They are signs, or the shuffled effect less what the nuisance explains of that.
        """
        if self.design.flips:
            return 1.0 - 2 * draws
        left = self.design.without_nuisance(self.design.effect[draws])
        lengths = np.linalg.norm(left, axis=1, keepdims=True)
        return left / np.where(lengths > 1e-6, lengths, np.inf)

    def _relabelled(self, draw: np.ndarray) -> Metric:
        design, (weights,) = self.design, self.weights(draw[None])
        effect = design.effect * weights[design.blocks] if design.flips else weights
        return replace(self, design=replace(design, effect=effect))


def _shuffles(effect: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Return orders of the subjects: all that rearrange the effect, if they are few."""
    codes = np.unique(effect.round(12), return_inverse=True)[1]
    distinct = math.factorial(len(codes)) // math.prod(
        map(math.factorial, np.bincount(codes).tolist())
    )
    if distinct - 1 > count:
        return permutations(random, count, len(codes))
    orders = [np.full(len(codes), -1)]
    for code in range(codes.max() + 1):  # the subjects with this value take any of the free places
        rows, grown = np.flatnonzero(codes == code), []
        for order in orders:
            for places in itertools.combinations(np.flatnonzero(order < 0), len(rows)):
                grown.append(order.copy())
                grown[-1][list(places)] = rows
        orders = grown
    return np.array([order for order in orders if (codes[order] != codes).any()])


@dataclass(frozen=True, eq=False)
class _WeightedSums(Relabellings):
    """Relabellings of a linear model, as csrc/reductions/weighted_sums.hpp describes them."""

    kernel = "weighted_sums"

    model: LinearModel

    @property
    def _divides(self) -> bool:
        return self.model.stated.robust and not self.model.design.flips

    def weight(self, datasets: int) -> float:
        return 0.5 + len(self) * self.draws.shape[1] * (1 + self._divides) / (400 * datasets)

    def arrays(self) -> Arrays:
        return self._arrays

    @cached_property
    def _arrays(self) -> Arrays:
        weights = np.ascontiguousarray(self.model.weights(self.draws))
        return self.model.arrays() | {"weights": weights} | narrowed(weights, self._divides)

    def statistics(self, measures: Array, arrays: dict[str, Array]) -> Array:
        xp, design, weights = namespace(measures), self.model.design, arrays["weights"]
        terms = residuals = self.model.residuals(measures)
        squares = (residuals**2).sum(1)
        if design.flips:
            terms = design.shares(residuals)
        if self.model.stated.robust:
            share_squares = (terms**2).sum(1) if design.flips else weights**2 @ (terms**2).T
            squares = xp.where(share_squares > ROUNDING * squares, share_squares, math.nan)
        return weights @ terms.T / squares**0.5

    def weighted_terms(self) -> WeightedTerms | None:
        if self.model.gpu_kernel is None:
            return None
        return WeightedTerms(self.model.form, self._arrays["weights"])

    @property
    def scored_by_form(self) -> Metric:
        return self.model

    def as_scores(self, statistics: np.ndarray) -> np.ndarray:
        """Without `robust` the statistic is a partial correlation."""
        if self.model.stated.robust:
            return statistics
        with np.errstate(over="ignore"):
            return statistics * np.sqrt(
                self.model.design.freedom / np.maximum(1 - statistics**2, 1e-300)
            )

    def resumed(self, stored: Arrays) -> "_WeightedSums":
        if not self.model.design.flips:
            return super().resumed(stored)
        return replace(self, draws=expect(stored, "relabellings", self.draws.shape, np.int64) & 1)
