"""What a metric is. Nothing outside this folder knows one kind from another.

A metric turns the measures of an n-plet in every dataset into one score. It has to have a formula
in Python. With a kernel of the same name in csrc/metrics it runs inside the C++ kernels, and with
one in kernels/metrics inside Triton's. A `ComparingMetric` can also be tested and replicated.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from thoi_fast.inputs.datasets import Datasets, problem_of, stated_metadata, units_of
from thoi_fast.inputs.units import Units
from thoi_fast.metrics.design import Design
from thoi_fast.metrics.linear import WeightedTerms
from thoi_fast.metrics.student import Student
from thoi_fast.support.limits import expect
from thoi_fast.support.methods import Step
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import Arrays


class Cohort(NamedTuple):
    """What a metric may need to know of the datasets that it will score."""

    size: int
    float32: bool = False  # whether results are, so that a user's function gets that type
    device: str = "cpu"  # where a user's function gets its tensors
    lengths: tuple[int, ...] | None = None
    metadata: pd.DataFrame | None = None
    units: Units = Units()

    @classmethod
    def of(cls, data: Datasets, device: str = "cpu") -> "Cohort":
        float32 = problem_of(data).float32
        return cls(data.D, float32, device, data.T, stated_metadata(data), units_of(data))

    @property
    def table(self) -> pd.DataFrame:
        """The metadata, which may have no columns."""
        return pd.DataFrame(index=range(self.size)) if self.metadata is None else self.metadata

    @property
    def subjects(self) -> np.ndarray:
        """The number of each dataset's subject, or of what takes the subjects' place."""
        return self.units.codes(self.table)

    def only(self, datasets: list[int]) -> "Cohort":
        lengths = self.lengths and tuple(self.lengths[dataset] for dataset in datasets)
        table = self.table.iloc[datasets].reset_index(drop=True)
        units = self.units.only(datasets)
        return self._replace(size=len(datasets), lengths=lengths, metadata=table, units=units)


class Half(NamedTuple):
    """Some of the datasets, and the same metric for those alone."""

    datasets: list[int]
    metric: "ComparingMetric"


class Scatter(NamedTuple):
    """The points behind one n-plet's score."""

    effect: np.ndarray
    values: np.ndarray
    label: str = ""  # of the effect. Without one, it is 0 or 1 for the two groups
    pairs: np.ndarray | None = None  # a number that the points of one subject share


class Comparison(NamedTuple):
    """What a metric compares, for a report to put into words. A result stores it."""

    effect: str
    groups: tuple[str, ...]  # the names of a and b, unless the effect is a quantity
    covariates: tuple[str, ...]
    subjects: int
    within: bool  # whether each subject is compared with itself
    units: str = "subjects"  # what `subjects` counts
    clusters: int = 0  # of related subjects


class Score(NamedTuple):
    """How tables and figures speak of a metric's scores. A result stores it."""

    name: str  # within a sentence
    axis: str
    compares_groups: bool = False
    negative: str = ""  # what a score below zero says of an n-plet, if it says anything
    positive: str = ""


class Metric(ABC):
    """A metric that has been checked against the datasets. It is sent to workers."""

    kernel: str | None = None
    holds_values = False  # whether its kernel keeps every dataset's value, and needs small blocks
    plain_measure: int | None = None  # the measure that it equals if there is one dataset

    @classmethod
    @abstractmethod
    def of(cls, given: Any, cohort: Cohort) -> "Metric | None":
        """Check what the user passed as a metric. Return None if it is not of this kind."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The name by which results and checkpoints know the metric."""

    @abstractmethod
    def scores(self, measures: Array) -> Array:
        """Return (B,) scores of (B, D, 4) measures, in NumPy or torch. NaN stands for none."""

    def scores_in_place(self, measures: Array) -> Array:
        """Return the scores of measures that nobody needs afterwards, which may save a copy."""
        return self.scores(measures)

    @property
    def score(self) -> Score:
        return Score(self.label, "Score")

    @property
    def method(self) -> Step:
        """A sentence for a paper's Methods on what the metric scores."""
        return Step(f"N-plets were scored by {self.label}")

    def arrays(self) -> Arrays:
        """Return what its kernels read. "measure" says which of the four they are given."""
        return {}

    @property
    def gpu_kernel(self) -> str | None:
        """The metric's module in kernels/metrics, if it has one."""
        return self.kernel

    def gpu_arrays(self) -> Arrays:
        """Return what its module in kernels/metrics reads."""
        return self.arrays()

    def fingerprint(self) -> np.ndarray:
        """Return what a checkpoint knows a metric with a kernel by, beyond its label."""
        return np.empty(0)

    def errors(self, measures: np.ndarray, margin: float) -> np.ndarray:
        """Bound how far each score may be off if each measure is off by the margin."""
        return np.full(len(measures), margin)

    def caution(self) -> None:  # noqa: B027
        """Warn if its scores may mislead on these datasets."""

    @property
    def measure(self) -> int | None:
        """The one measure that its scores depend on, if there is just one."""
        return self.plain_measure

    @property
    def student(self) -> Student | None:
        """How the scores relate to Student's t, if they do. Such a metric must have a kernel."""
        return None

    @property
    def comparison(self) -> Comparison | None:
        """What the metric compares, if anything. It then cannot rank each dataset on its own."""
        return None

    @property
    def groups(self) -> np.ndarray | None:
        """Each dataset's group, if two are compared: 0 for a, 1 for b, and -1 for neither."""
        return None

    def columns(self, measures: np.ndarray) -> dict[str, np.ndarray]:
        """Return what a test's table says of these n-plets beside their scores."""
        return {}


class ComparingMetric(Metric):
    """A metric that compares subjects, which a test relabels."""

    cohort: Cohort

    @classmethod
    def of_each(
        cls, given: Any, cohort: Cohort, parts: list[list[int]]
    ) -> "list[ComparingMetric] | None":
        """Return the metric of each part of the datasets. Parts that are alike share one."""
        whole = cls.of(given, cohort)
        if not isinstance(whole, ComparingMetric):
            return None
        each = [whole.only(datasets) for datasets in parts]
        distinct = {(metric.label, metric.cohort.lengths): metric for metric in each}
        return [distinct[metric.label, metric.cohort.lengths] for metric in each]

    @property
    @abstractmethod
    def comparison(self) -> Comparison: ...

    @abstractmethod
    def draws(self, count: int, random: np.random.Generator, shared: bool = False) -> np.ndarray:
        """Draw `count` relabellings, or all if there are fewer.

        `shared` ones will also serve other designs of the same subjects.
        """

    @abstractmethod
    def relabellings(self, draws: np.ndarray) -> "Relabellings": ...

    @property
    @abstractmethod
    def null_method(self) -> Step:
        """How a paper would say what a relabelling is."""

    @abstractmethod
    def caution_for_test(self, measures: np.ndarray) -> None:
        """Warn if its relabellings are no valid null, judging by some n-plets' measures."""

    @abstractmethod
    def linear_design(self) -> tuple[list[int], Design]:
        """Return the datasets that it uses, and the linear model that makes its comparison."""

    @abstractmethod
    def scatter(self, measures: np.ndarray) -> Scatter:
        """Return the points of one n-plet, from its (1, D, 4) measures."""

    @abstractmethod
    def only(self, datasets: list[int]) -> "ComparingMetric":
        """Return the same metric of these datasets alone."""

    def apart(self, random: np.random.Generator) -> Half:
        """Leave out windows until none overlap."""
        kept = self.cohort.units.apart(np.arange(self.cohort.size)[:, None], random)[:, 0].tolist()
        return Half(kept, self.only(kept))

    @abstractmethod
    def halves(self, random: np.random.Generator) -> tuple[Half, Half]:
        """Split the subjects at random into two halves that are alike."""


@dataclass(frozen=True, eq=False)
class Relabellings:
    """The metrics of a permutation test's null, each made from a row of `draws`.

    This form scores them one by one. A subclass may name a kernel in csrc/reductions that finds the
    extremes of all at once, of any statistic that rises with the score.
    """

    kernel: ClassVar[str | None] = None

    draws: np.ndarray
    metric_of: Callable[[np.ndarray], Metric]

    def __len__(self) -> int:
        return len(self.draws)

    @cached_property
    def metrics(self) -> list[Metric]:
        return list(map(self.metric_of, self.draws))

    def weight(self, datasets: int) -> float:
        """Estimate the time that they add, in plain sweeps."""
        return 5 * len(self)

    def arrays(self) -> Arrays:
        """Return what the kernel reads, and what `statistics` gets on its device."""
        return {}

    def statistics(self, measures: Array, arrays: dict[str, Array]) -> Array:
        """Return the (relabellings, B) statistics of (B, D, 4) measures."""
        return namespace(measures).stack([metric.scores(measures) for metric in self.metrics])

    def weighted_terms(self) -> WeightedTerms | None:
        """Return the same statistics as matrix products for a GPU, if they can be."""
        return None

    @property
    def scored_by_form(self) -> Metric | None:
        """The metric whose scores are those of the form in `weighted_terms`, if there is one."""
        return None

    def as_scores(self, statistics: np.ndarray) -> np.ndarray:
        return statistics

    def stored(self) -> Arrays:
        """Return what a checkpoint keeps, so that a test without a seed can go on."""
        return {"relabellings": self.draws.astype(np.int64)}

    def resumed(self, stored: Arrays) -> Self:
        """Return the relabellings of a checkpoint. Each row must be an order of the same items."""
        draws = expect(stored, "relabellings", self.draws.shape, np.int64)
        if (np.sort(draws) != np.sort(self.draws)).any():
            raise ValueError("a relabelling is out of range")
        return replace(self, draws=draws.astype(self.draws.dtype))
