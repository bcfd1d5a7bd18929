"""From columns of the metadata to a linear model of the datasets."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.inputs.metadata import subject_codes, subjects_of
from thoi_fast.support.tensors import Array, like, namespace
from thoi_fast.support.wording import keyword, listing, numbered

_EXPLAINED = 1e-10  # of a column's variance
ROUNDING = 1e-26  # of a sum of squares, as in csrc/algebra/linear_model.hpp


@dataclass(frozen=True, eq=False)
class Design:
    """The model's units are the subjects, or the datasets if the effect varies within subjects."""

    subjects: np.ndarray  # of each dataset, numbered from 0
    within: bool
    basis: np.ndarray  # (rank, units): orthonormal rows of the nuisance, but for subjects' means
    effect: np.ndarray  # (units,): less what the nuisance explains, and of unit length
    length: float  # that the effect had, in its own units
    centre: float  # its mean
    levels: tuple[Any, Any] | None  # if it is a category

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each subject's number of datasets."""
        return np.bincount(self.subjects).astype(np.float64)

    @cached_property
    def members(self) -> np.ndarray:
        """A (datasets, subjects) indicator."""
        return (self.subjects[:, None] == np.arange(len(self.sizes))).astype(np.float64)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the ordinary t."""
        return len(self.effect) - len(self.basis) - 1 - self.within * len(self.sizes)

    @cached_property
    def informative(self) -> np.ndarray:
        """Marks the subjects that bear on the effect."""
        return self.effect**2 @ self.members > 1e-20 if self.within else self.sizes > 0

    def units(self, values: Array) -> Array:
        """Return the (B, units) means of (B, D) values."""
        if self.within or len(self.sizes) == len(self.subjects):
            return values
        return values @ like(values, self.members / self.sizes)

    def without_nuisance(self, units: Array) -> Array:
        if self.within:
            means = units @ like(units, self.members / self.sizes)
            units = units - means[:, like(units, self.subjects)]
        basis = like(units, self.basis)
        return units - units @ basis.T @ basis

    def residuals(self, values: Array) -> Array:
        """Return what the nuisance leaves of (B, D) values, or NaN if that is only rounding."""
        left = self.without_nuisance(units := self.units(values))
        is_left = (left**2).sum(1) > ROUNDING * (units**2).sum(1)
        return namespace(values).where(is_left[:, None], left, np.nan)

    def shares(self, residuals: Array) -> Array:
        """Return each subject's share of the sum of the effect times the residuals."""
        products = residuals * like(residuals, self.effect)
        return products @ like(products, self.members) if self.within else products


def _column(metadata: pd.DataFrame, name: str) -> pd.Series:
    """Return a column that has a value for every dataset."""
    if name not in metadata:
        names = list(map(str, metadata.columns))
        advice = "".join(f" Did you mean {n!r}?" for n in difflib.get_close_matches(name, names, 1))
        known = (
            f"It has {listing(names, 20)}." if names else f"Give {keyword('metadata')} to prepare."
        )
        raise ValueError(f"The metadata has no column {name!r}.{advice} {known}")
    column = metadata[name].infer_objects()
    if column.dtype.kind in "mM":
        column = (column - column.min()) / pd.Timedelta(days=1)
    absent = column.isna() | (column.abs() == np.inf if column.dtype.kind == "f" else False)
    if absent.any():
        subjects, first = subjects_of(metadata), int(absent.argmax())
        who = f"dataset {numbered(first)}"
        if subjects is not None:
            who = f"subject {listing(list(dict.fromkeys(subjects[absent].tolist())))}"
        raise ValueError(
            f"{name!r} has no value for {who}. Fill it in, or leave out the {absent.sum():,} "
            f"dataset{'s' * int(absent.sum() > 1)} concerned."
        )
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        are_numbers = pd.to_numeric(column, errors="coerce").notna()
        if column[are_numbers].nunique() > 5 and are_numbers.mean() > 0.5 and not are_numbers.all():
            raise ValueError(
                f"{name!r} holds numbers, but also {column[~are_numbers].iloc[0]!r}, which would "
                "make a category of each. Correct that value."
            )
    return column


def _is_category(column: pd.Series) -> bool:
    return column.dtype.kind not in "iuf"


def _values_of(column: pd.Series) -> list[Any]:
    """Return the values that occur, in the order of the categories or else in rising order."""
    return column.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _indicators(column: pd.Series, values: Sequence[Any]) -> list[np.ndarray]:
    return [(column == value).to_numpy(np.float64) for value in values]


def _levels(column: pd.Series, stated: Sequence[Any] | None) -> tuple[Any, Any]:
    """Return the two values that are compared. They may be stated as text."""
    values = _values_of(column)
    by_text = {f"{v:g}" if isinstance(v, float) else str(v): v for v in values}
    found = (
        values if stated is None else [v if v in values else by_text.get(str(v)) for v in stated]
    )
    if len(found) != 2 or None in found or found[0] == found[1]:
        raise ValueError(
            f"{column.name!r} has the values {listing(values, 12)}. Name the two to compare in "
            f"{keyword('levels')}; the others stay in the model."
            if len(values) > 1
            else f"{column.name!r} is {values[0]!r} in every dataset, so it has no effect."
        )
    return found[0], found[1]


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return rows that span these columns, whose lengths were 1 before anything was removed."""
    _, sizes, rows = np.linalg.svd(columns.T, full_matrices=False)
    return rows[sizes**2 > _EXPLAINED]


def design_of(
    metadata: pd.DataFrame, effect: str, covariates: Sequence[str], levels: Sequence[Any] | None
) -> Design:
    column, others, compared = _column(metadata, effect), [], None
    if _is_category(column) or levels is not None:
        compared = _levels(column, levels)
        others = _indicators(
            column, [value for value in _values_of(column) if value not in compared]
        )
    x = _indicators(column, compared[1:])[0] if compared else column.to_numpy(np.float64)
    for own in (_column(metadata, name) for name in covariates):
        is_category = _is_category(own)
        others += _indicators(own, _values_of(own)[1:]) if is_category else [own.to_numpy(float)]
    if not np.ptp(x):
        raise ValueError(f"{effect!r} is {x[0]:g} in every dataset, so it has no effect.")

    subjects = subject_codes(metadata)
    table = pd.DataFrame(np.array([x, *others]).T)
    table = ((table - table.mean()) / table.std(ddof=0) / len(table) ** 0.5).fillna(0)
    within = bool((table[0].groupby(subjects).nunique() > 1).any())
    means = table.groupby(subjects).mean().to_numpy()
    units = table.to_numpy() - means[subjects] if within else means - means.mean(0)
    constant = np.full((0 if within else 1, len(units)), len(units) ** -0.5)
    basis = np.vstack([constant, _orthonormal(units[:, 1:])])
    left = units[:, 0] - units[:, 0] @ basis.T @ basis
    length = float(np.linalg.norm(left))
    scale = float(np.std(x)) * len(x) ** 0.5
    design = Design(
        subjects, within, basis, left / (length or 1), length * scale, x.mean(), compared
    )
    if design.freedom < 1 or (length**2 > _EXPLAINED and design.informative.sum() < 3):
        count = design.informative.sum() if length**2 > _EXPLAINED else len(design.sizes)
        raise ValueError(
            f"{count} subject{'s are' if count != 1 else ' is'} too few for the effect of "
            f"{effect!r}{f' and {len(others)} columns of covariates' * bool(others)}. Use more "
            f"subjects{', or fewer covariates' * bool(others)}."
        )
    if length**2 <= _EXPLAINED:
        raise ValueError(
            f"The covariates {listing(list(covariates))} explain {effect!r} entirely, so its own "
            "effect cannot be told. Leave out the one that determines it."
        )
    return design
