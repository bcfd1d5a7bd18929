"""From columns of the metadata to a linear model of the datasets."""

import difflib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from thoi_fast.inputs.metadata import subjects_of
from thoi_fast.support.methods import counted
from thoi_fast.support.tensors import Array, is_tensor, like, namespace
from thoi_fast.support.types import Arrays
from thoi_fast.support.wording import keyword, listing, numbered

_EXPLAINED = 1e-10  # of a column's variance
ROUNDING = 1e-26  # of a sum of squares, as in csrc/algebra/linear_model.hpp


def sums_by(values: Array, codes: np.ndarray) -> Array:
    """Return the (B, groups) sums of the columns of each group. No group is empty."""
    if is_tensor(values):
        sums = values.new_zeros((len(values), int(codes.max()) + 1))
        return sums.index_add_(1, like(values, codes), values)
    sizes = np.bincount(codes)
    return np.add.reduceat(values[:, np.argsort(codes, kind="stable")], sizes.cumsum() - sizes, 1)


@dataclass(frozen=True, eq=False)
class Design:
    """The model's units are the subjects, or the datasets if the effect varies within subjects.

    Its blocks are what is independent: the subjects, or their clusters.
    """

    subjects: np.ndarray  # of each dataset, numbered from 0
    within: bool
    basis: np.ndarray  # (rank, units): orthonormal rows of the nuisance, but for subjects' means
    effect: np.ndarray  # (units,): less what the nuisance explains, and of unit length
    length: float  # that the effect had, in its own units
    centre: float  # its mean
    levels: tuple[Any, Any] | None  # if it is a category
    clusters: np.ndarray | None = None  # of each subject, numbered from 0

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each subject's number of datasets."""
        return np.bincount(self.subjects).astype(np.float64)

    @property
    def flips(self) -> bool:
        """Whether a relabelling gives each block a random sign. Otherwise it shuffles subjects."""
        return self.within or self.clusters is not None

    @cached_property
    def blocks(self) -> np.ndarray:
        """The block of each unit."""
        subjects = self.subjects if self.within else np.arange(len(self.sizes))
        return subjects if self.clusters is None else self.clusters[subjects]

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the ordinary t."""
        return len(self.effect) - len(self.basis) - 1 - self.within * len(self.sizes)

    @cached_property
    def informative(self) -> np.ndarray:
        """Marks the subjects that bear on the effect."""
        return np.bincount(self.subjects, self.effect**2) > 1e-20 if self.within else self.sizes > 0

    @cached_property
    def informative_blocks(self) -> np.ndarray:
        clusters = np.arange(len(self.sizes)) if self.clusters is None else self.clusters
        return np.bincount(clusters, self.informative) > 0

    def _means(self, values: Array) -> Array:
        return sums_by(values, self.subjects) / like(values, self.sizes)

    def units(self, values: Array) -> Array:
        """Return the (B, units) means of (B, D) values."""
        is_plain = self.within or len(self.sizes) == len(self.subjects)
        return values if is_plain else self._means(values)

    def without_nuisance(self, units: Array) -> Array:
        if self.within:
            units = units - self._means(units)[:, like(units, self.subjects)]
        basis = like(units, self.basis)
        return units - units @ basis.T @ basis

    def residuals(self, values: Array) -> Array:
        """Return what the nuisance leaves of (B, D) values, or NaN if that is only rounding."""
        left = self.without_nuisance(units := self.units(values))
        is_left = (left**2).sum(1) > ROUNDING * (units**2).sum(1)
        return namespace(values).where(is_left[:, None], left, np.nan)

    def shares(self, residuals: Array) -> Array:
        """Return each block's contribution to the sum of the effect times the residuals."""
        products = residuals * like(residuals, self.effect)
        return sums_by(products, self.blocks) if self.flips else products

    def arrays(self) -> Arrays:
        """Return what csrc/algebra/linear_model.hpp reads, but for `robust`."""
        numbers = {"within": self.within, "flips": self.flips, "block_count": self.blocks.max() + 1}
        return {name: np.array(value, np.int64) for name, value in numbers.items()} | {
            "basis": np.ascontiguousarray(np.pad(self.basis, [(0, -len(self.basis) % 4), (0, 0)])),
            "effect": np.ascontiguousarray(self.effect),
            "subjects": self.subjects,
            "blocks": self.blocks,
            "sizes": self.sizes,
        }

    def sign_flips(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Return rows that mark the blocks whose sign flips: all such rows, if they are few."""
        size = int(self.informative_blocks.sum())
        if 2**size - 1 <= count:
            drawn = np.array(list(itertools.product([0, 1], repeat=size))[1:])
        else:
            drawn = random.integers(2, size=(count, size))
        flips = np.zeros((len(drawn), len(self.informative_blocks)), np.int64)
        flips[:, self.informative_blocks] = drawn
        return flips


def complete_column(metadata: pd.DataFrame, name: str) -> pd.Series:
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
            f"dataset{'s' if absent.sum() > 1 else ''} concerned."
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


class Columns(NamedTuple):
    """A model's columns, with a value for each dataset."""

    effect: np.ndarray
    nuisance: list[np.ndarray]
    levels: tuple[Any, Any] | None  # if the effect is a category


def columns_of(
    metadata: pd.DataFrame, effect: str, covariates: Sequence[str], levels: Sequence[Any] | None
) -> Columns:
    column, others, compared = complete_column(metadata, effect), [], None
    if _is_category(column) or levels is not None:
        compared = _levels(column, levels)
        others = _indicators(
            column, [value for value in _values_of(column) if value not in compared]
        )
    x = _indicators(column, compared[1:])[0] if compared else column.to_numpy(np.float64)
    for covariate in (complete_column(metadata, name) for name in covariates):
        if _is_category(covariate):
            others += _indicators(covariate, _values_of(covariate)[1:])
        else:
            others.append(covariate.to_numpy(float))
    if not np.ptp(x):
        raise ValueError(f"{effect!r} is {x[0]:g} in every dataset, so it has no effect.")
    return Columns(x, others, compared)


def clusters_of(metadata: pd.DataFrame, name: str, subjects: np.ndarray) -> np.ndarray:
    """Return each subject's cluster."""
    codes, clusters = (
        pd.factorize(complete_column(metadata, name))[0],
        np.arange(subjects.max() + 1),
    )
    clusters[subjects] = codes
    if (differs := clusters[subjects] != codes).any():
        raise ValueError(
            f"{name!r} differs between the datasets of one subject, such as dataset "
            f"{numbered(int(differs.argmax()))}. A cluster holds whole subjects: give each one "
            "value."
        )
    return clusters


def design_of(
    columns: Columns,
    subjects: np.ndarray,
    effect: str,
    covariates: Sequence[str] = (),
    clusters: np.ndarray | None = None,
) -> Design:
    """The names of the effect and the covariates are for messages."""
    x, others, compared = columns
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
        subjects, within, basis, left / (length or 1), length * scale, x.mean(), compared, clusters
    )
    if design.freedom < 1 or (length**2 > _EXPLAINED and design.informative.sum() < 3):
        count = design.informative.sum() if length**2 > _EXPLAINED else len(design.sizes)
        raise ValueError(
            f"{count} subject{'s are' if count != 1 else ' is'} too few for the effect of "
            f"{effect!r}{f' and {len(others)} columns of covariates' if others else ''}. Use more "
            f"subjects{', or fewer covariates' if others else ''}."
        )
    if length**2 <= _EXPLAINED:
        raise ValueError(
            f"The covariates {listing(list(covariates))} explain {effect!r} entirely, so its own "
            "effect cannot be told. Leave out the one that determines it."
        )
    if (count := int(design.informative_blocks.sum())) < 3:
        raise ValueError(
            f"The subjects form only {counted(count, 'cluster')}, and only clusters are "
            f"independent. To allow for a few sites, name them in {keyword('covariates')} instead."
        )
    return design
