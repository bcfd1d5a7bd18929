"""Checked data, ready for every function of the package."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.inputs.estimator import Estimator
from thoi_fast.inputs.problem import Problem
from thoi_fast.support.limits import integer
from thoi_fast.support.tensors import torch_dtype
from thoi_fast.support.types import Recording
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, numbered, preparing

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True, eq=False, repr=False)
class Datasets:
    """D datasets of the same N variables. Make it with `prepare`, and pass it as X anywhere.

    `covariances` is a read-only (D, N, N) array, `T` the number of samples of each dataset (None
    for covariances given without it), and `names` the variables' names.
    """

    covariances: np.ndarray
    T: tuple[int, ...] | None
    names: tuple[str, ...]
    _problem: Problem
    _series: list[np.ndarray] | None  # (N, T) each, after the copula
    _estimator: Estimator
    _excerpts: dict[int, np.ndarray]  # of autocorrelated datasets whose bias ignores that
    _given: int = 0  # the most independent covariates of any dataset
    _bases: list[np.ndarray] | None = None  # of each dataset's covariates, orthonormal (C, T)
    _times: list[np.ndarray] | None = None  # of the samples; successive ones differ by 1
    _files: tuple[str, ...] = ()  # that `read` took the datasets from

    @property
    def D(self) -> int:
        return self._problem.D

    @property
    def N(self) -> int:
        return self._problem.N

    @property
    def dtype(self) -> "torch.dtype":
        """The type of results: float32 if all input was, else float64."""
        return torch_dtype(self._problem.dtype)

    def __len__(self) -> int:
        return self.D

    def __repr__(self) -> str:
        lengths = "None" if self.T is None else f"[{listing(self.T, 4)}]"
        return f"Datasets(D={self.D}, N={self.N}, T={lengths}, names=[{listing(self.names, 4)}])"


Data = ArrayLike | Recording | Iterable[ArrayLike | Recording] | Datasets


def problem_of(data: Datasets) -> Problem:
    return data._problem


def files_of(data: Datasets) -> tuple[str, ...]:
    return data._files


def estimator_of(data: Datasets) -> Estimator:
    return data._estimator


def with_problem(data: Datasets, problem: Problem) -> Datasets:
    return replace(data, _problem=problem)


def highest_order(data: Datasets) -> int:
    """The largest order that every dataset has enough samples for."""
    unlimited = data.T is None or data._estimator.discrete
    return data.N if unlimited else min(data.N, min(data.T or ()) - data._given - 1)


def require_samples(data: Datasets, order: int) -> None:
    if (
        data.T is not None
        and not data._estimator.discrete
        and order + data._given >= (fewest := min(data.T))
    ):
        given = f" and {data._given} for the covariates" if data._given else ""
        raise ValueError(
            f"Order {order} needs more than {order} samples{given}, but dataset "
            f"{numbered(data.T.index(fewest))} has T = {fewest}. Keep to orders up to "
            f"{highest_order(data)} ({keyword('max_order')}), or use more samples."
        )


def order_range(data: Datasets, min_order: Any, max_order: Any) -> tuple[int, int]:
    lowest = integer("min_order", min_order, 1)
    highest = data.N if max_order is None else integer("max_order", max_order, 1)
    if (largest := max(lowest, highest)) > data.N:
        name = keyword("max_order" if highest > data.N else "min_order")
        raise ValueError(f"{name} is {largest}, but there are only {data.N} variables. Lower it.")
    if lowest > highest:
        raise ValueError(
            f"{keyword('min_order')} ({lowest}) must not be above "
            f"{keyword('max_order')} ({highest})."
        )
    require_samples(data, highest)
    return lowest, highest


def indices_among(names: tuple[str, ...], variables: Any, what: str) -> list[int]:
    """Indices from distinct indices or names, or from a single one."""
    single = isinstance(variables, str) or getattr(variables, "ndim", 1) == 0
    indices = []
    for variable in [variables] if single or not isinstance(variables, Iterable) else variables:
        if isinstance(variable, str) and variable not in names and variable[:1] == "#":
            variable = variable[1:]  # as it stands in the header of the file
        if not isinstance(variable, str):
            indices.append(integer(f"A variable in {what}", variable, 0, len(names) - 1))
        elif names.count(variable) == 1:
            indices.append(names.index(variable))
        else:
            raise ValueError(
                f"{what} names {variable!r}, which is not the name of exactly one variable. "
                f"The names are {listing(names)}."
            )
    if len(set(indices)) < len(indices):
        raise ValueError(f"{what} repeats a variable: {indices}. List each once.")
    return indices


def variable_indices(data: Datasets, variables: Any, what: str) -> list[int]:
    return indices_among(data.names, variables, what)


def included_variables(data: Datasets, include: Any, highest: int) -> list[int]:
    included = sorted(variable_indices(data, include, "include"))
    if len(included) > highest:
        raise ValueError(
            f"{keyword('include')} has {len(included)} variables, more than "
            f"{keyword('max_order')} ({highest})."
        )
    return included


def warn_singular(data: Datasets, count: int, dataset: int, nplet: Iterable[int]) -> None:
    names = listing([data.names[variable] for variable in nplet], 12)
    warn(
        f"{count:,} n-plet{' is' if count == 1 else 's are'} singular, for example ({names}) in "
        f"dataset {numbered(dataset)}: one of its variables is a linear function of the others, or "
        "its covariance is not positive definite. Such n-plets have NaN values and enter no "
        f"summary. Drop the duplicated or derived variable, or pass {preparing(shrinkage=0.01)}.",
        "singular",
    )
