"""Checked data, ready for every function of the package."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thoi_fast import __version__
from thoi_fast.estimators.composed import in_blocks
from thoi_fast.estimators.contract import Estimator, Fit, Problem, Series
from thoi_fast.inputs.metadata import AXES, positions_of
from thoi_fast.inputs.units import Cut, Units
from thoi_fast.support.limits import integer
from thoi_fast.support.methods import Notes, Step, counted
from thoi_fast.support.public import public
from thoi_fast.support.tensors import torch_dtype
from thoi_fast.support.types import Recording
from thoi_fast.support.warnings import Function, keeps_warnings, noting, warn
from thoi_fast.support.wording import keyword, listing, numbered, preparing

if TYPE_CHECKING:
    import torch


@public
@dataclass(frozen=True, eq=False, repr=False)
class Datasets:
    """Checked and transformed datasets of the same variables, accepted as X everywhere.

    Get one from `prepare`, `windows`, `across_trials` or `spectra`.

    Attributes
    ----------
    D, N : int
        The numbers of datasets and of variables.
    T : tuple of int or None
        The number of samples of each dataset. It is None for covariances given without it.
    names : tuple of str
        The names of the variables.
    covariances : numpy.ndarray
        The read-only (D, N, N) covariances that the measures come from, or NaN if there are none.
    shape : tuple of int
        (D,). Indexing is `select`.
    metadata : pandas.DataFrame
        A row for each dataset.
    dtype : torch.dtype
        The type of results: float32 if all input was, and otherwise float64.

    Examples
    --------
    %(one_dataset)s
    >>> data = tf.prepare([X[:200], X[200:]], metadata={"half": ["first", "second"]})
    >>> data.D, data.N, data.T
    (2, 6, (200, 300))
    """

    T: tuple[int, ...] | None
    names: tuple[str, ...]
    _estimator: Estimator
    _fit: Fit
    _metadata: pd.DataFrame | None = None
    _widths: tuple[int, ...] = ()  # if the variables are blocks, their columns in the fit
    _more_samples: str = "use more samples"  # the way to a higher order
    _steps: tuple[Step, ...] = ()  # of their preparation, of which the estimator's is the last
    _warnings: tuple[str, ...] = ()
    _cut: Cut | None = None
    _networks: tuple[str, ...] = ()  # of each variable, if they are known

    @cached_property
    def _in_blocks(self) -> Problem:
        return in_blocks(self._fit.problem, self._widths)

    @property
    def D(self) -> int:
        return self._fit.problem.D

    @property
    def N(self) -> int:
        return len(self.names)

    @property
    def covariances(self) -> np.ndarray:
        known = np.nan if self._fit.covariances is None or self._widths else self._fit.covariances
        return np.broadcast_to(known, (self.D, self.N, self.N))

    @property
    def metadata(self) -> pd.DataFrame:
        table = pd.DataFrame(index=range(self.D)) if self._metadata is None else self._metadata
        return table.rename_axis("dataset")

    @property
    def dtype(self) -> "torch.dtype":
        return torch_dtype(self._fit.problem.dtype)

    @public
    def select(self, rows: ArrayLike | slice | str) -> "Datasets":
        """Return some of the datasets, with their metadata, without preparing them again.

        Parameters
        ----------
        rows : int, sequence of int, slice, sequence of bool or str
            Positions from 0, a mask with an entry for each dataset, or a query of the metadata as
            `pandas.DataFrame.query` takes it.

        Returns
        -------
        Datasets
            The chosen datasets, numbered from 0 again.

        Examples
        --------
        %(people)s
        >>> data = tf.prepare(people, metadata={"age": range(20, 80, 5)})
        >>> data.select("age >= 70").metadata["age"].tolist()
        [70, 75]
        """
        chosen = positions_of(rows, self.metadata)
        table = (
            None if self._metadata is None else self._metadata.iloc[chosen].reset_index(drop=True)
        )
        T = self.T and tuple(self.T[d] for d in chosen)
        cut = self._cut and self._cut.only(chosen)
        return replace(self, T=T, _fit=self._fit.only(chosen), _metadata=table, _cut=cut)

    def __len__(self) -> int:
        return self.D

    # With these two, scikit-learn's splitters take rows of it as they do of an array.
    @property
    def shape(self) -> tuple[int]:
        return (self.D,)

    def __getitem__(self, rows: Any) -> "Datasets":
        if isinstance(rows, int) and rows >= self.D:
            raise IndexError(f"There are only {self.D} datasets.")
        return self.select(rows[0] if isinstance(rows, tuple) and rows[1:] == (...,) else rows)

    def __repr__(self) -> str:
        lengths = "None" if self.T is None else f"[{listing(self.T, 4)}]"
        return f"Datasets(D={self.D}, N={self.N}, T={lengths}, names=[{listing(self.names, 4)}])"


Data = ArrayLike | Recording | Iterable[ArrayLike | Recording] | Datasets


def problem_of(data: Datasets) -> Problem:
    return data._in_blocks if data._widths else data._fit.problem


def estimator_of(data: Datasets) -> Estimator:
    return data._estimator


def series_of(data: Datasets, purpose: str) -> Sequence[Series]:
    if data._fit.series is None:
        raise ValueError(f"{purpose} needs samples, but X was prepared from covariance matrices.")
    return data._fit.series


def stated_metadata(data: Datasets) -> pd.DataFrame | None:
    """Return the metadata if there is any, which saves making an empty table."""
    return data._metadata


def units_of(data: Datasets) -> Units:
    return Units.of(data._metadata, data._cut)


def networks_of(data: Datasets) -> tuple[str, ...]:
    return data._networks


def free_samples(data: Datasets) -> np.ndarray | None:
    """Return each dataset's samples, less those that covariates took, if they are known."""
    return None if data.T is None else np.subtract(data.T, data._fit.spent or 0)


def with_problem(data: Datasets, problem: Problem) -> Datasets:
    return replace(data, _fit=data._fit._replace(problem=problem))


def with_plain_problem(data: Datasets, problem: Problem) -> Datasets:
    """Put another problem of the same variables in their place. It has any blocks already."""
    return replace(with_problem(data, problem), _widths=())


def as_estimated_for(data: Datasets, identity: dict[str, Any] | None) -> Datasets:
    """Return them as they were estimated when a checkpoint with this identity was begun."""
    if identity is None:
        return data
    estimator, fit = data._estimator.of_checkpoint(data._fit, identity)
    if fit is data._fit:
        return data
    steps = (*data._steps[:-1], estimator.method(fit.series is not None, data.T is not None))
    return replace(data, _estimator=estimator, _fit=fit, _steps=steps)


def with_dtype(data: Datasets, float32: bool) -> Datasets:
    return with_problem(data, data._fit.problem.with_dtype(float32))


def _most_columns(data: Datasets, order: int) -> int:
    return sum(sorted(data._widths)[-order:]) if data._widths else order


def with_metadata(data: Datasets, table: pd.DataFrame) -> Datasets:
    """Replace all that is known of the datasets."""
    return replace(data, _metadata=table, _cut=None)


def with_steps(data: Datasets, *texts: str, first: bool = False) -> Datasets:
    """Add to the account of their preparation: at its start, or just before the estimator."""
    steps, place = list(data._steps), 0 if first else -1
    steps[place:place] = map(Step, texts)
    return replace(data, _steps=tuple(steps))


def makes_datasets(function: Function) -> Function:
    """Decorate a function so that the datasets remember its warnings and notes."""

    @wraps(function)
    def noted(*arguments: Any, **named: Any) -> Datasets:
        notes: list[str] = []
        with noting(notes.append):
            data = function(*arguments, **named)
        return with_steps(data, *dict.fromkeys(notes), first=True) if notes else data

    def keep(data: Datasets, heard: list[str]) -> Datasets:
        return replace(data, _warnings=tuple(dict.fromkeys([*data._warnings, *heard])))

    return keeps_warnings(keep)(cast(Function, noted))


def described(data: Datasets) -> str:
    lengths = "" if data.T is None else "–".join(map(str, sorted({min(data.T), max(data.T)})))
    samples = f"{lengths} samples and " if lengths else ""
    return f"{counted(data.D, 'dataset')} of {samples}{data.N} variables"


def _origin(data: Datasets) -> str:
    """Say what the datasets were cut from, if they were."""
    known = stated_metadata(data)
    if known is None or "source" not in known or not set(AXES) & set(known):
        return ""
    return f"{counted(known['source'].nunique(), 'recording')}, which gave "


def notes_on(data: Datasets, *steps: Step) -> Notes:
    """Begin a result's notes with those of its data. `steps` are the job's own."""
    return {
        "version": __version__,
        "data": _origin(data) + described(data),
        "steps": [[text, list(sources)] for text, sources in (*data._steps, *steps)],
        "warnings": list(data._warnings),
    }


def caution(data: Datasets, order: int) -> None:
    """Give the estimator's warnings about n-plets up to this order. Each call does so once."""
    data._estimator.caution(data._fit, data.T or (), _most_columns(data, order))
    data._fit.problem.caution(order)


def highest_order(data: Datasets) -> int:
    """Return the largest order that every dataset has enough samples for."""
    if data.T is None:
        return data.N
    limit = data._estimator.highest_order(min(data.T) - max(data._fit.spent, default=0))
    if limit is not None and data._widths:
        return int((np.sort(data._widths)[::-1].cumsum() <= limit).sum())
    return data.N if limit is None else min(data.N, limit)


def require_samples(data: Datasets, order: int) -> None:
    if data.T is not None and min(order, data.N) > (limit := highest_order(data)):
        spent, fewest = max(data._fit.spent, default=0), min(data.T)
        given = f" and {spent} for the covariates" if spent else ""
        raise ValueError(
            f"Order {order} needs more than {_most_columns(data, order)} samples{given}, but "
            f"dataset {numbered(data.T.index(fewest))} has T = {fewest}. Keep to orders up to "
            f"{limit} ({keyword('max_order')}), or {data._more_samples}."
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
    """Return indices from distinct indices or names, or from a single one."""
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
