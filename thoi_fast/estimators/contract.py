"""What an estimator is. Nothing outside this folder knows one kind from another.

An `Estimator` holds the user's options. It turns each dataset's samples into a `Series`, and those
into a `Problem`: the numbers from which a kernel computes any n-plet's measures. All a kernel has
to do is evaluate listed n-plets. What else it can do, the problem declares as its abilities.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from enum import Enum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from thoi_fast.estimators.nuisance import NO_NUISANCE, Nuisance
from thoi_fast.support.limits import MAX_SAMPLES
from thoi_fast.support.methods import Step
from thoi_fast.support.types import Arrays
from thoi_fast.support.warnings import silenced
from thoi_fast.support.wording import keyword

# An n-plet is singular unless each pivot is above the threshold and the trace of its inverse is
# below the reciprocal. Covariances given in float32 cannot resolve less than the second value.
THRESHOLD = 1e-12
FLOAT32_THRESHOLD = 1e-6


class Ability(Enum):
    """What an estimator may be able to do, each with the way out if it cannot."""

    MIXED_PRECISION = (
        "has no mixed precision, which is for real covariance matrices",
        ("precision",),
    )
    DEVICES = "runs on the processor only", ("device", "backend")
    WALKS = "has no walks", ()
    LOCAL_MEASURES = "has no local measures", ()
    COVARIANCES = "has no copula and no covariances", ()


class Series(NamedTuple):
    """One dataset's samples, as its estimator has transformed them."""

    values: np.ndarray  # (N, T), and perhaps an axis of parts whose measures are averaged
    covariates: np.ndarray  # (C, T), in whatever form the estimator conditions on
    nuisance: Nuisance = NO_NUISANCE
    relation: Any = None  # among the raw variables, if the estimator found one
    times: np.ndarray | None = (
        None  # of the samples, if they are times; successive ones differ by 1
    )
    per_trial: int = 0  # if they are trials: how many successive samples each one has
    before: "Past | None" = None  # the same trials, one step earlier
    frequencies: np.ndarray | None = None  # that its estimator is to look at, in cycles per sample

    def at(self, rows: np.ndarray) -> "Series":
        """Return some of the samples. What was taken out of them is no longer known."""
        return self._replace(
            values=self.values[:, rows],
            covariates=self.covariates[:, rows],
            nuisance=NO_NUISANCE,
            relation=None,
            times=None if self.times is None else self.times[rows],
        )


@dataclass(frozen=True, eq=False, repr=False)
class Past:
    """Names a series by its place in a list, since a long chain of links could not be pickled."""

    among: list[Series]
    place: int

    @property
    def series(self) -> Series:
        return self.among[self.place]


Rearrangement = Callable[
    [np.ndarray], np.ndarray
]  # rearranges the samples of each variable by itself


class Problem(ABC):
    """The numbers that kernels work on, for D datasets of N variables. It is sent to workers."""

    kernel: ClassVar[str]  # its name in csrc/estimators and kernels/estimators
    description: ClassVar[str]  # the subject of a sentence about it
    abilities: ClassVar[frozenset[Ability]] = frozenset()
    threshold: float = THRESHOLD
    float32: bool = False  # whether all input was, and so all results are to be

    @property
    @abstractmethod
    def D(self) -> int: ...

    @property
    @abstractmethod
    def N(self) -> int: ...

    @abstractmethod
    def arrays(self) -> Arrays:
        """Return the arrays that its kernel reads."""

    @abstractmethod
    def cost(self, order: int) -> float:
        """Estimate the seconds that one n-plet takes by itself, in one dataset on one thread."""

    @abstractmethod
    def only(self, datasets: Sequence[int]) -> Self:
        """Return the problem of these datasets."""

    @abstractmethod
    def of_variables(self, variables: Sequence[int]) -> Self:
        """Return the problem of these variables, in this order."""

    @abstractmethod
    def fingerprint(self) -> np.ndarray:
        """Return the floats by which a checkpoint knows its data, to within 1e-11."""

    def ranked_cost(self, order: int) -> float:
        """Estimate an n-plet's seconds among consecutive ranks, where a kernel may share work."""
        return self.cost(order)

    def tables(self, free: int, sizes: set[int], planned: set[int]) -> dict[str, tuple[int, ...]]:
        """Return the shapes of tables that its kernel keeps from one shard to the next.

        They start as zeros. The shard has n-plets of these `sizes` among the `free` variables, and
        the whole plan has the `planned` ones.
        """
        return {}

    def condition(self, nplet: list[int]) -> float:
        """Estimate by how much an n-plet magnifies rounding errors, in its worst dataset."""
        return 1e3

    def without_bias(self) -> Self:
        """Return the problem without its finite-sample correction."""
        return self

    def caution(self, order: int) -> None:  # noqa: B027
        """Warn if n-plets up to this order cannot be trusted."""

    @property
    def regular(self) -> bool:
        """Whether it is certain that no n-plet is singular."""
        return False

    @property
    def dtype(self) -> np.dtype:
        """The type of results."""
        return np.dtype(np.float32 if self.float32 else np.float64)

    def with_dtype(self, float32: bool) -> Self:
        """Return the same problem with results in float32, or else in float64."""
        return self if float32 == self.float32 else replace(self, float32=float32)  # type: ignore[type-var]

    def with_first(self, variables: Sequence[int]) -> tuple[Self, np.ndarray]:
        """Move these variables to the front. Return that problem, and each variable's old index."""
        if not variables:
            return self, np.arange(self.N)
        order = np.concatenate([variables, np.delete(np.arange(self.N), variables)])
        return self.of_variables(order.tolist()), order

    def require(self, ability: Ability) -> None:
        """Refuse what the estimator cannot do."""
        if ability not in self.abilities:
            lack, arguments = ability.value
            remedy = " and ".join(map(keyword, arguments))
            remedy = f"Leave out {remedy}." if remedy else "Pass the raw data."
            raise ValueError(f"{self.description} {lack}. {remedy}")


@dataclass(frozen=True, eq=False)
class SampleProblem(Problem):
    """A base for estimators whose kernels read the samples themselves."""

    series: tuple[Series, ...]

    @property
    def D(self) -> int:
        return len(self.series)

    @property
    def N(self) -> int:
        return len(self.series[0].values)

    def only(self, datasets: Sequence[int]) -> Self:
        if list(datasets) == list(range(self.D)):
            return self  # with the arrays that it has made for the kernels
        return replace(self, series=tuple(self.series[dataset] for dataset in datasets))

    def of_variables(self, variables: Sequence[int]) -> Self:
        series = (series._replace(values=series.values[list(variables)]) for series in self.series)
        return replace(self, series=tuple(series))

    def fingerprint(self) -> np.ndarray:
        rows = (np.vstack([series.values, series.covariates]) for series in self.series)
        digests = b"".join(hashlib.sha256(table.tobytes()).digest() for table in rows)
        return np.frombuffer(digests, np.uint8).astype(np.float64)


class LazySeries(Sequence[Series]):
    """Series that are made whenever they are asked for, since they would overlap."""

    def __init__(self, make: Callable[[int], Series], datasets: Sequence[int]) -> None:
        self._make, self._datasets = make, datasets

    def __len__(self) -> int:
        return len(self._datasets)

    def __getitem__(self, dataset: Any) -> Any:
        return self._make(self._datasets[dataset])

    def only(self, datasets: Sequence[int]) -> "LazySeries":
        return LazySeries(self._make, [self._datasets[dataset] for dataset in datasets])


class Fit(NamedTuple):
    """What an estimator makes of the data. Each tuple has an item for each dataset."""

    problem: Problem
    series: Sequence[Series] | None
    covariances: np.ndarray | None = None  # (D, N, N), if it has any
    spent: tuple[int, ...] = ()  # the samples' worth of freedom that went to covariates
    notes: tuple[Any, ...] = ()  # what it keeps for `caution`

    def only(self, datasets: Sequence[int]) -> "Fit":
        def chosen(items: Any) -> Any:
            if isinstance(items, LazySeries):
                return items.only(datasets)
            return items and tuple(items[dataset] for dataset in datasets)

        covariances = None if self.covariances is None else self.covariances[list(datasets)]
        parts = chosen(self.series), covariances, chosen(self.spent), chosen(self.notes)
        return Fit(self.problem.only(datasets), *parts)


@dataclass(frozen=True)
class Estimator(ABC):
    """Turns samples into a `Problem`. Its fields are keywords of `prepare`, checked on creation."""

    chosen_by: ClassVar[str]  # the field that selects it when it is not at its default
    most_samples: ClassVar[int] = MAX_SAMPLES  # of a dataset
    reads_covariance: ClassVar[bool] = False  # alone, so that a surrogate need not keep the values

    @abstractmethod
    def estimate(self, series: Sequence[Series]) -> Problem:
        """Return the problem of these datasets."""

    def transform(self, table: np.ndarray, variables: int) -> Series:
        """Return the series of a clean (T, N + C) table, whose last columns are covariates."""
        rows = np.array(table.T, np.float64, order="C")
        return Series(rows[:variables], rows[variables:])

    def fit(
        self,
        tables: list[np.ndarray],
        nuisances: Sequence[Nuisance],
        names: tuple[str, ...],
        keep_series: bool,
    ) -> Fit:
        """Check and transform the tables. Without `keep_series`, it may let the series go."""
        if any(nuisance.earlier for nuisance in nuisances):
            raise ValueError(
                f"With {keyword(self.chosen_by)}, the bias does not depend on "
                f"{keyword('removed')}. Leave one of the two out."
            )
        series = tuple(
            self.transform(table, len(names))._replace(nuisance=nuisance)
            for table, nuisance in zip(tables, nuisances, strict=True)
        )
        return Fit(self.estimate(series), series)

    def refit(
        self, tables: list[np.ndarray], nuisances: Sequence[Nuisance], names: tuple[str, ...]
    ) -> Problem:
        """Return the problem that `fit` would, of very many tables that need no checks."""
        with silenced():
            return self.fit(tables, nuisances, names, False).problem

    def fit_covariances(
        self, matrices: list[np.ndarray], names: tuple[str, ...], lengths: Sequence[int] | None
    ) -> Fit:
        """Take checked covariance matrices, whose last variables are covariates, for samples."""
        raise ValueError(
            f"{keyword(self.chosen_by)} needs the samples, so {keyword('covmat_precomputed')} "
            "cannot apply. Leave one of the two out."
        )

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        """Say for a paper how it estimates, from samples or from covariance matrices."""
        return Step(f"The estimator was {self!r}")

    def for_complex(self) -> "Estimator":
        """Return the estimator that takes its place if the values are complex."""
        raise ValueError(
            f"With {keyword(self.chosen_by)}, real numbers are needed, but the values are complex. "
            "Take their amplitude with np.abs, or leave that option out."
        )

    @property
    def takes_labels(self) -> bool:
        """Whether values are only to be told apart, so that they may be text."""
        return False

    @property
    def ranks_covariates(self) -> bool:
        """Whether measures are conditioned on a covariate's ranks, not its values or states."""
        return False

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint knows the options by, beyond the problem's fingerprint."""
        return asdict(self)

    def of_checkpoint(self, fit: Fit, identity: dict[str, Any]) -> "tuple[Estimator, Fit]":
        """Return the estimator and the fit with which a checkpoint of this identity was begun, if
        an earlier release made other matrices of the same data."""
        return self, fit

    def as_begun(
        self, problem: Problem, identity: dict[str, Any], fingerprint: np.ndarray
    ) -> tuple[Problem, dict[str, Any]]:
        """Return the problem and the identity under which to resume a checkpoint with these.

        They are unchanged, unless an earlier release or another machine estimated differently.
        """
        return problem, self.identity

    def highest_order(self, samples: int) -> int | None:
        """Return the largest order that so many samples allow, or None if there is no limit."""
        return None

    def caution(self, fit: Fit, lengths: Sequence[int], order: int) -> None:  # noqa: B027
        """Warn about what `fit` noted, if it matters up to this order."""

    def of_surrogates(
        self, copies: Sequence[tuple[Series, Rearrangement]], original: Problem
    ) -> Problem:
        """Return the problem of rearranged series. They run through the original's datasets, once
        for each surrogate."""
        return self.estimate(
            [series._replace(values=rearrange(series.values)) for series, rearrange in copies]
        )

    def of_parts(self, parts: Sequence[Series]) -> Problem:
        """Return the problem of stretches of the datasets, with the bias of their own lengths."""
        return self.estimate(parts)

    def of_resamples(self, copies: Iterable[Series]) -> Problem:
        """Return the problem of bootstrap resamples. They need no correction of their bias."""
        return self.estimate(list(copies)).without_bias()

    def local_samples(self, fit: Fit, values: np.ndarray) -> np.ndarray:
        """Return the (D, N, T) values as the local kernel takes them. It may change them."""
        return values

    @property
    def local_means_match(self) -> bool:
        """Whether the local measures average to the measures without their bias term."""
        return True
