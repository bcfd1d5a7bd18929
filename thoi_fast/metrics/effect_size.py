"""Cohen's d between two groups of datasets, and its relabellings."""

import copy
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from thoi_fast.inputs.metadata import subjects_of
from thoi_fast.metrics import balance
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
from thoi_fast.metrics.design import Columns, Design, design_of
from thoi_fast.metrics.function import FunctionMetric
from thoi_fast.metrics.linear import LinearForm, WeightedTerms
from thoi_fast.metrics.student import Student
from thoi_fast.support.limits import choice, expect, integer
from thoi_fast.support.methods import Step
from thoi_fast.support.public import public
from thoi_fast.support.random import permutations
from thoi_fast.support.tensors import Array, like, namespace
from thoi_fast.support.types import MEASURES, Arrays, Measure, in_sentence
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing, passed_to, regressing


@public
@dataclass(frozen=True, init=False)
class EffectSize:
    """A metric: Cohen's d of a measure in the datasets `b` against the datasets `a`.

    The standard deviation is pooled by degrees of freedom. Where neither group varies, d is NaN.

    Parameters
    ----------
    a, b : iterable of int or of bool
        The positions of each group's datasets, or a mask with an entry for each dataset.
    measure : {"tc", "dtc", "o", "s"}
        The measure that is compared.
    paired : bool
        Whether a[i] and b[i] come from one subject. That decides how `permutation_test` relabels
        them, and does not change d.

    Examples
    --------
    %(people)s
    >>> effect = tf.EffectSize(range(6), range(6, 12))
    >>> tf.sweep(people, 3, 3, metric=effect).top()["nplet"][0]
    (3, 4, 5)
    """

    a: tuple[int, ...]
    b: tuple[int, ...]
    measure: Measure
    paired: bool

    def __init__(
        self, a: Iterable[int], b: Iterable[int], measure: Measure = "o", paired: bool = True
    ) -> None:
        first, second = _positions(a), _positions(b)
        if not first or not second or len(first) + len(second) < 3:
            raise ValueError("An effect size needs a dataset in each group, and three in all.")
        if len({*first, *second}) < len(first) + len(second):
            raise ValueError("A dataset may appear only once in the groups a and b together.")
        values = (first, second, choice("measure", measure, MEASURES), bool(paired))
        for name, value in zip(("a", "b", "measure", "paired"), values, strict=True):
            object.__setattr__(self, name, value)

    def __call__(self, measures: Array) -> Array:
        """Return the (B,) effect sizes of (B, D, 4) measures."""
        difference, spread = _difference_and_spread(self, measures)
        return difference / spread


def _positions(group: Iterable[Any]) -> tuple[int, ...]:
    items = group.tolist() if hasattr(group, "tolist") else list(group)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return tuple(np.flatnonzero(items).tolist())
    return tuple(integer("A dataset position", item, 0) for item in items)


def group_names(metadata: pd.DataFrame, a: Sequence[int], b: Sequence[int]) -> tuple[str, ...]:
    """Name the groups by a column of the metadata that tells them apart, if one does."""
    for _, column in metadata.items():
        first, second = (set(map(str, column.iloc[list(group)])) for group in (a, b))
        if len(first) == len(second) == 1 and first != second:
            return (*first, *second)
    return "a", "b"


def groups_among(effect: EffectSize, datasets: list[int]) -> tuple[tuple[int, ...], ...]:
    """Return each group's places among these datasets. Positions that are all below their number
    count among them already."""
    groups, places = (effect.a, effect.b), {dataset: i for i, dataset in enumerate(datasets)}
    if max(map(max, groups)) < len(datasets):
        return groups
    return tuple(tuple(places[d] for d in group if d in places) for group in groups)


def _difference_and_spread(effect: EffectSize, measures: Array) -> tuple[Array, Array]:
    """Sums are taken about each group's first value, so that equal values have no spread."""
    values, means, deviations = measures[..., MEASURES.index(effect.measure)], [], 0
    for group in (effect.a, effect.b):
        steps = values[:, list(group)] - values[:, group[0], None]
        mean = steps.mean(1)
        deviations = deviations + ((steps - mean[:, None]) ** 2).sum(1)
        means.append(values[:, group[0]] + mean)
    variance = namespace(values).where(deviations > 0, deviations, math.nan)
    return means[1] - means[0], (variance / (len(effect.a) + len(effect.b) - 2)) ** 0.5


@dataclass(frozen=True, eq=False)
class CohensD(ComparingMetric):
    kernel = "effect_size"

    effect: EffectSize
    cohort: Cohort

    @classmethod
    def of(cls, given: Any, cohort: Cohort) -> Metric | None:
        if not isinstance(given, EffectSize):
            return None
        if (last := max(*given.a, *given.b)) >= cohort.size:
            raise ValueError(
                f"The effect size names dataset {last}, but the positions run from 0 to "
                f"{cohort.size - 1}."
            )
        has_own_formula = type(given).__call__ is not EffectSize.__call__
        return (_OwnFormula if has_own_formula else cls)(given, cohort)

    @property
    def label(self) -> str:
        return str(self.effect)

    @property
    def score(self) -> Score:
        return Score("effect size", "Cohen's d", compares_groups=True)

    @property
    def measure(self) -> int | None:
        return MEASURES.index(self.effect.measure)

    @property
    def student(self) -> Student | None:
        """Only unpaired groups have one, since a paired d is no function of the paired t."""
        a, b = len(self.effect.a), len(self.effect.b)
        weakness = balance.weakness_of(np.repeat([-b, a], [a, b]))
        return Student(a + b - 2, a * b / (a + b), holds=not self.effect.paired, weakness=weakness)

    @property
    def _is_paired(self) -> bool:
        return self.effect.paired and len(self.effect.a) == len(self.effect.b)

    @property
    def method(self) -> Step:
        name, a, b = in_sentence(MEASURES.index(self.effect.measure)), self.effect.a, self.effect.b
        return Step(
            f"The score was Cohen's d of the {name} between two groups of {len(a)} and {len(b)} "
            "datasets, with the pooled standard deviation"
        )

    @property
    def null_method(self) -> Step:
        how = "swapped at random within pairs" if self.effect.paired else "shuffled"
        return Step(f"In each relabelling the groups' labels were {how}")

    @property
    def comparison(self) -> Comparison:
        a, b, paired = self.effect.a, self.effect.b, self._is_paired
        names, count = group_names(self.cohort.table, a, b), len(a if paired else a + b)
        return Comparison("group", names, (), count, paired, self.cohort.units.noun)

    @property
    def groups(self) -> np.ndarray:
        return self._arrays["groups"]

    def scatter(self, measures: np.ndarray) -> Scatter:
        (a,), (b,) = self._groups(measures)
        pairs = np.tile(np.arange(len(a)), 2) if self._is_paired else None
        return Scatter(np.repeat([0, 1], [len(a), len(b)]), np.r_[a, b], pairs=pairs)

    def scores(self, measures: Array) -> Array:
        return self.effect(measures)

    def _groups(self, measures: np.ndarray) -> list[np.ndarray]:
        values = measures[..., MEASURES.index(self.effect.measure)]
        return [values[:, list(group)] for group in (self.effect.a, self.effect.b)]

    def columns(self, measures: np.ndarray) -> dict[str, np.ndarray]:
        a, b = self._groups(measures)
        return {"mean_a": a.mean(1), "mean_b": b.mean(1)}

    def arrays(self) -> Arrays:
        return self._arrays

    @cached_property
    def _arrays(self) -> Arrays:
        """C++ reads each dataset's group, and Triton each group's datasets."""
        a, b, groups = self.effect.a, self.effect.b, np.full(self.cohort.size, -1, np.int64)
        groups[list(a)], groups[list(b)] = 0, 1
        measure = np.array(MEASURES.index(self.effect.measure), np.int64)
        return {
            "measure": measure,
            "groups": groups,
            "integers": np.array([len(a), len(b), *a, *b]),
        }

    def errors(self, measures: np.ndarray, margin: float) -> np.ndarray:
        difference, spread = _difference_and_spread(self.effect, measures)
        with np.errstate(all="ignore"):
            bound = 4 * margin * (1 + np.abs(difference / spread)) / spread
        return np.where(spread > 4 * margin, bound, np.inf)

    def caution(self) -> None:
        D = self.cohort.size
        if unused := sorted(set(range(D)) - {*self.effect.a, *self.effect.b}):
            warn(
                f"Of the {D} datasets, {listing(unused)} {'is' if len(unused) == 1 else 'are'} in "
                "neither group. If the groups were counted for fewer datasets, they now hold the "
                "wrong ones: check the positions, and pass only the datasets that are compared."
            )
        units, subjects = self.cohort.units, subjects_of(self.cohort.table)
        if units.labels is not None:
            subjects = pd.Series(units.labels)
        if subjects is None:
            return
        groups = (subjects.iloc[list(group)].dropna() for group in (self.effect.a, self.effect.b))
        if repeated := [s for group in groups for s in group[group.duplicated()].unique().tolist()]:
            warn(
                f"{units.noun[:-1].capitalize()} {listing(list(dict.fromkeys(repeated)))} has "
                f"several datasets in one group. They count as different {units.noun}, so that "
                f"differences between {units.noun} pass for significant ones between the groups. "
                f"Put the group into the metadata and use {regressing()}, which counts each once."
            )

    def only(self, datasets: list[int]) -> ComparingMetric:
        groups = groups_among(self.effect, datasets)
        EffectSize(groups[0], groups[1])  # it refuses groups that are too small
        return replace(self._with_groups(*groups), cohort=self.cohort.only(datasets))

    def _of_groups(self, a: list[int], b: list[int]) -> Half:
        if min(len(a), len(b)) < 2:
            raise ValueError("Each group needs at least four subjects to be split in half.")
        metric = self._with_groups(range(len(a)), range(len(a), len(a + b)))
        return Half(a + b, replace(metric, cohort=self.cohort.only(a + b)))

    def apart(self, random: np.random.Generator) -> Half:
        a, b, units = self.effect.a, self.effect.b, self.cohort.units
        if self._is_paired:
            return self._of_groups(*units.apart(np.c_[a, b], random).T.tolist())
        kept = units.apart(np.array(a + b)[:, None], random)[:, 0].tolist()
        return self._of_groups(*([d for d in kept if d in group] for group in (a, b)))

    def halves(self, random: np.random.Generator) -> tuple[Half, Half]:
        """A pair stays together, and so do the datasets of a subject."""
        a, b = np.array(self.effect.a), np.array(self.effect.b)
        units = self.cohort.subjects
        if self._is_paired:
            units[b] = units[a]
        used, places = np.unique(units[np.r_[a, b]], return_inverse=True)
        keys = np.bincount(places, np.r_[np.zeros(len(a)), np.ones(len(b))]) / np.bincount(places)
        chosen = used[balance.halves(keys, random)]

        def half(invert: bool) -> Half:
            return self._of_groups(
                *(group[np.isin(units[group], chosen, invert=invert)].tolist() for group in (a, b))
            )

        return half(False), half(True)

    def linear_design(self) -> tuple[list[int], Design]:
        a, b = self.effect.a, self.effect.b
        _require_pairs(self.effect)
        subjects = np.arange(len(a + b)) % (len(a) if self.effect.paired else len(a + b))
        columns = Columns(np.repeat([0.0, 1.0], [len(a), len(b)]), [], None)
        return [*a, *b], design_of(columns, subjects, "group")

    def draws(self, count: int, random: np.random.Generator, shared: bool = False) -> np.ndarray:
        return _drawn_groups(self.effect, count, random)

    def relabellings(self, draws: np.ndarray) -> Relabellings:
        if self.kernel is None:
            return Relabellings(draws, self._relabelled)
        return _SignedSums(draws, self._relabelled, self.effect)

    def _relabelled(self, in_b: np.ndarray) -> Metric:
        """Return a copy with other groups. A pair keeps its place, and a subclass its formula."""
        a, b = self.effect.a, self.effect.b
        groups = [np.array(a + b)[~in_b], np.array(a + b)[in_b]]
        if self.effect.paired:
            groups = [np.where(in_b[: len(a)], *choices) for choices in [(b, a), (a, b)]]
        return self._with_groups(*(group.tolist() for group in groups))

    def _with_groups(self, *groups: Iterable[int]) -> "CohensD":
        other = copy.copy(self.effect)
        for name, group in zip("ab", groups, strict=True):
            object.__setattr__(other, name, tuple(group))
        return replace(self, effect=other)

    def caution_for_test(self, measures: np.ndarray) -> None:
        self.cohort.units.caution()
        if not self.effect.paired:
            balance.warn_if_related(self.cohort.table, np.arange(self.cohort.size))
            in_b = np.repeat([0, 1], [len(self.effect.a), len(self.effect.b)])
            values = np.hstack(self._groups(measures))
            balance.warn_if_uneven(in_b - in_b.mean(), values - values.mean(1, keepdims=True))
        if (lengths := self.cohort.lengths) is None:
            return
        a, b = ([lengths[dataset] for dataset in group] for group in (self.effect.a, self.effect.b))
        if abs(np.mean(a) - np.mean(b)) > balance.UNEQUAL * np.mean(a + b):
            balance.warn_of_lengths(
                f"The groups have unequal lengths, {np.mean(a):.4g} and {np.mean(b):.4g} samples "
                "on average.",
                self.cohort.units.equal_lengths(min(a + b)),
            )


class _OwnFormula(CohensD):
    """A subclass of `EffectSize` with a `__call__` of its own, which is run like any function."""

    kernel = measure = student = None  # type: ignore[assignment]

    @property
    def score(self) -> Score:
        return Score(type(self.effect).__name__, "Score")

    @property
    def method(self) -> Step:
        return Step(f"The two groups were compared by {type(self.effect).__name__}")

    def scores(self, measures: Array) -> Array:
        return FunctionMetric(self.effect, self.cohort.float32, self.cohort.device).scores(measures)


def _require_pairs(effect: EffectSize) -> None:
    if effect.paired and len(effect.a) != len(effect.b):
        raise ValueError(
            f"Paired groups must be equally large, not {len(effect.a)} and {len(effect.b)}. For "
            f"independent groups, pass {passed_to('EffectSize(a, b', paired=False)}."
        )


def _drawn_groups(effect: EffectSize, count: int, random: np.random.Generator) -> np.ndarray:
    """Return rows that say which of the datasets a + b are in group b.

    If there are no more than `count` besides the true labelling, these are all of them.
    """
    first, second = len(effect.a), len(effect.b)
    _require_pairs(effect)
    if effect.paired:
        if 2**first - 1 <= count:
            swapped = np.array(list(itertools.product([False, True], repeat=first))[1:])
        else:
            swapped = random.random((count, first)) < 0.5
        return np.hstack([swapped, ~swapped])
    if math.comb(first + second, first) - 1 > count:
        return permutations(random, count, first + second) < second
    subsets = list(itertools.combinations(range(first + second), first))[1:]
    in_b = np.ones((len(subsets), first + second), bool)
    np.put_along_axis(in_b, np.array(subsets), False, axis=1)
    return in_b


@dataclass(frozen=True, eq=False)
class _SignedSums(Relabellings):
    """Relabellings of Cohen's d, each of which costs one signed sum.

    Once an n-plet's values are centred and scaled to unit length, d rises with their sum in group b
    less that in group a. In a paired design the sum has a term for each pair, its difference, and a
    swap changes that term's sign.
    """

    kernel = "signed_sums"

    effect: EffectSize

    def weight(self, datasets: int) -> float:
        return 0.3 + len(self) * (3 + self._signs.shape[1]) / (300 * datasets)

    @cached_property
    def _signs(self) -> np.ndarray:
        """Bit i of a relabelling's entry t is set if term 4t + i is added."""
        added = self.draws[:, len(self.effect.a) :] if self.effect.paired else self.draws
        added = np.pad(added, ((0, 0), (0, -added.shape[1] % 4)))
        return added.reshape(len(self), -1, 4) @ (1 << np.arange(4))

    def arrays(self) -> Arrays:
        """Each term is a dataset, and one to subtract from it or -1."""
        a, b = self.effect.a, self.effect.b
        terms = list(zip(b, a, strict=True)) if self.effect.paired else [(d, -1) for d in a + b]
        measure = np.array(MEASURES.index(self.effect.measure), np.int64)
        return {"measure": measure, "terms": np.array(terms), "signs": self._signs}

    def statistics(self, measures: Array, arrays: dict[str, Array]) -> Array:
        xp, terms = namespace(measures), arrays["terms"]
        bits = arrays["signs"][..., None] >> like(measures, np.arange(4)) & 1
        signs = like(measures, np.array([-1.0, 1.0]))[bits.reshape(len(bits), -1)[:, : len(terms)]]
        used = terms.T.flatten() if self.effect.paired else terms[:, 0]
        values = measures[..., MEASURES.index(self.effect.measure)].T[used]
        values = values - values[:1]
        values -= values.mean(0)
        lengths = (values**2).sum(0) ** 0.5
        values /= xp.where(lengths > 0, lengths, math.nan)
        return signs @ (
            values[: len(terms)] - values[len(terms) :] if self.effect.paired else values
        )

    def weighted_terms(self) -> WeightedTerms:
        a, b, measure = self.effect.a, self.effect.b, MEASURES.index(self.effect.measure)
        datasets, paired = np.array(a + b), self.effect.paired
        subjects = np.arange(len(datasets)) % (len(a) if paired else len(datasets))
        constant = np.full((1, len(datasets)), len(datasets) ** -0.5)
        signs = np.repeat([-1.0, 1.0], [len(a), len(b)])
        kind: Literal["paired", "between"] = "paired" if paired else "between"
        added = self.draws[:, len(a) :] if paired else self.draws
        form = LinearForm(kind, measure, datasets, subjects, constant, signs)
        return WeightedTerms(form, 2.0 * added - 1)

    def as_scores(self, statistics: np.ndarray) -> np.ndarray:
        a, b = len(self.effect.a), len(self.effect.b)
        differences = statistics * (1 / a + 1 / b) / 2
        within = np.maximum(1 - differences**2 * a * b / (a + b), 1e-300)
        with np.errstate(over="ignore"):
            return differences / np.sqrt(within / (a + b - 2))

    def stored(self) -> Arrays:
        return {"signs": self._signs}

    def resumed(self, stored: Arrays) -> "_SignedSums":
        signs, count = (
            expect(stored, "signs", self._signs.shape, np.int64),
            len(self.arrays()["terms"]),
        )
        added = (signs[..., None] >> np.arange(4) & 1).reshape(len(self), -1)[:, :count] == 1
        return replace(self, draws=np.hstack([~added, added]) if self.effect.paired else added)
