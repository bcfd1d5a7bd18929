"""Linear relations between variables, found in the raw data.

The copula bends an exact relation into a near one, which passes the singularity rule and looks like
enormous synergy. A relation is an eigenvector of the raw correlations with almost no variance.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from thoi_fast.estimators.contract import Rearrangement
from thoi_fast.estimators.matrices import is_singular
from thoi_fast.support.blas import cholesky, products
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import function, listing

# Re-referenced EEG saved with one decimal has an eigenvalue of 1e-5; the lowest that we know of in
# data without a relation is 1.3e-4. Coarser rounding raises the limit, up to _COARSEST.
_LIMIT, _COARSEST = 3e-5, 2e-3
_WITHIN_FLOAT32, _MOST_IN_FLOAT64 = 1e-4, 64  # an eigenvalue that it resolves; variables
_FAR_OUT = 5  # interquartile ranges
_GAP = 100
_MOST_NAMED = 16
_NEARLY_ALL = 0.9


class Dependence(NamedTuple):
    relations: tuple[tuple[int, ...], ...]  # those among a few variables
    rank: int | None  # given if further relations take in nearly all variables
    spare: tuple[int, ...]  # without these variables no relation is left
    weights: np.ndarray  # of the standardised variables, with a row for each relation

    @property
    def is_wide(self) -> bool:
        """Whether the relation holds nearly all variables, and so affects every order."""
        return self.rank is not None and self.rank >= 3


class Relation(NamedTuple):
    """How to make surrogates that obey the relations in the raw data."""

    sources: np.ndarray  # (N, T)
    projection: np.ndarray  # (N, N)

    @classmethod
    def of(cls, table: np.ndarray, found: Dependence) -> "Relation":
        """Take the variables for independent sources that were projected, as by a reference.

        The sources' variances are those that come out as the variables' own.
        """
        rows = table.T / np.float64(np.abs(table).max())
        rows -= rows.mean(1, keepdims=True)
        variances = rows.var(1)
        directions = np.linalg.qr((found.weights / np.sqrt(variances)).T)[0]
        projection = np.eye(len(rows)) - directions @ directions.T
        before = np.linalg.lstsq(projection**2, variances)[0]
        gains = np.sqrt((before / variances).clip(0.01, 100))
        return cls(rows * gains[:, None], projection / np.sqrt(variances)[:, None])

    def imposed(self, rearrange: Rearrangement) -> np.ndarray:
        """Rounding keeps the copies of a variable equal, as the data's are."""
        return np.tensordot(self.projection, rearrange(self.sources), 1).round(9)


@lru_cache(maxsize=64)
def _beyond_chance(samples: int | None, variables: int) -> float:
    """Return a hundredth of the smallest eigenvalue that white noise shows once in a million times.
    It matters only where T is close to N (Edelman's law for the lower edge of a Wishart matrix)."""
    if samples is None:
        return math.inf
    spare = samples - variables
    if spare < 1:
        return 0.0
    edge = math.exp((math.lgamma(spare + 1) + math.log(1e-6)) * 2 / spare)
    return edge / (variables * (samples - 1)) / 100


def _is_suspect(matrix: np.ndarray, limit: float) -> bool:
    """Tell whether the correlations of this covariance have an eigenvalue below the limit."""
    shifted = matrix.copy()
    shifted.reshape(-1)[:: len(matrix) + 1] *= 1 - limit
    factor = cholesky(shifted, overwrite=True)
    return factor is None or not factor[-1, -1] > 0


def is_doubtful(matrix: np.ndarray) -> bool:
    """Tell whether a covariance may hold a relation, or is not positive definite."""
    return _is_suspect(matrix, _LIMIT)


def _robust_covariance(table: np.ndarray, probe: np.ndarray) -> np.ndarray:
    """A spike in several channels would make them look alike, so far-out rows weigh less. A
    relation holds under any weights."""
    low, middle, high = np.quantile(probe, [0.25, 0.5, 0.75], axis=0)
    centred = table - middle
    distance = (np.abs(centred) / np.where(high > low, high - low, np.inf)).max(1)
    weights = 1 / np.maximum(distance / _FAR_OUT, 1)
    centred -= weights**2 @ centred / (weights @ weights)
    centred *= weights[:, None]
    return centred.T @ centred / (weights @ weights)


def _rounding_variance(probe: np.ndarray) -> np.ndarray:
    """Take each column's smallest gap between values as the step that it was rounded to."""
    gaps = np.diff(np.sort(probe, axis=0), axis=0)
    step = np.where(gaps > 0, gaps, np.inf).min(0)
    return np.where(np.isfinite(step), step, 0) ** 2 / 12


def in_samples(table: np.ndarray, spent: int) -> Dependence | None:
    """A relation holds in every row, so a few rows show whether a closer look is needed."""
    T, N = table.shape
    chance = _beyond_chance(T - spent, N)
    if N < 2 or chance < 1e-14:
        return None
    with np.errstate(all="ignore"):
        # Differences from one row are free of a relation's constant term.
        rows = 4 * N + 48
        few = np.subtract(table[:: max(1, T // rows)][:rows], table[0], dtype=np.float64)
        if (limit := min(_COARSEST, chance)) > _WITHIN_FLOAT32 and N > _MOST_IN_FLOAT64:
            few = few.astype(np.float32)  # values out of its range are suspect
        if not _is_suspect(products(few.T), limit):
            return None
        table = table / np.abs(table).max(0).astype(np.float64)
        probe = table[:: max(1, T // 4096)]
        matrix = _robust_covariance(table, probe)
    if not (matrix.diagonal() > 0).all():
        return None
    values, vectors = _eigenvectors(matrix)
    floors = 2 * (_rounding_variance(probe) / matrix.diagonal()) @ vectors**2
    limits = np.where(floors <= _COARSEST, np.maximum(floors, _LIMIT), _LIMIT)
    return _relations(values, vectors, values < np.minimum(limits, chance), T - spent)


def in_covariance(matrix: np.ndarray, samples: int | None) -> Dependence | None:
    """A model may be as ill-conditioned as it likes. A relation stands apart from the rest."""
    limit = min(_LIMIT, _beyond_chance(samples, len(matrix)))
    if len(matrix) < 3 or limit < 1e-14 or not _is_suspect(matrix, limit):
        return None
    values, vectors = _eigenvectors(matrix)
    sizes = np.maximum.accumulate(np.abs(values))
    ends = np.flatnonzero(
        (sizes[:-1] < limit) & (values[1:] > _GAP * np.maximum(sizes[:-1], 1e-15))
    )
    return _relations(values, vectors, np.arange(len(values)) <= ends.max(initial=-1), samples)


def _eigenvectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = np.sqrt(matrix.diagonal())
    return np.linalg.eigh(matrix / np.outer(scale, scale))


def _relations(
    values: np.ndarray, vectors: np.ndarray, null: np.ndarray, samples: int | None
) -> Dependence | None:
    """`null` marks the eigenvectors that are relations."""
    from scipy.linalg import qr

    N = len(values)
    if not (count := int(null.sum())):
        return None
    basis = vectors[:, null].T
    # Of equally fit variables the last is spared, since derived ones tend to be appended.
    spare = qr(basis * (1 + 1e-2 * np.arange(N) / N), mode="r", pivoting=True)[1][:count]
    if count > _MOST_NAMED:
        return Dependence((), N - count, tuple(sorted(spare.tolist())), basis)

    # A member is needed if, without it, the relation's variance would at least double.
    precision = (vectors[:, ~null] ** 2 / np.maximum(values[~null], 1e-13)).sum(1)
    caution = 1 if samples is None else max(1, 36 / (samples - N))
    noise = np.sqrt(max(values[null].max(), 1e-13) * precision * caution)
    rows = _sparsest(np.linalg.solve(basis[:, spare], basis), noise)
    members = [tuple(np.flatnonzero(row).tolist()) for row in _members(rows, noise)]
    named = [group for group in members if 2 <= len(group) < _NEARLY_ALL * (N - count + 1)]
    if count == 1 and N <= 4:
        named = [group for group in members if len(group) >= 2]
    rank = None if len(named) == count else N - count
    return Dependence(tuple(sorted(named)), rank, tuple(sorted(spare.tolist())), basis)


def _members(rows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.abs(rows) > noise * np.linalg.norm(rows, axis=-1, keepdims=True)


def _sparsest(rows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Subtract relations from one another while that leaves one with fewer members."""
    improved = True
    while improved:
        improved = False
        for row, other in np.argwhere(~np.eye(len(rows), dtype=bool)):
            mine, theirs = _members(rows[[row, other]], noise)
            shared = np.flatnonzero(mine & theirs)[:64]
            options = rows[row] - (rows[row, shared] / rows[other, shared])[:, None] * rows[other]
            sizes = _members(options, noise).sum(1)
            if len(shared) and 2 <= sizes.min() < mine.sum():
                rows[row], improved = options[sizes.argmin()], True
    return rows


def _describe(found: Dependence, names: tuple[str, ...]) -> str:
    parts = [f"({listing([names[v] for v in group], 12)})" for group in found.relations]
    if found.rank is not None:
        parts.append(f"the {len(names)} variables together, which have rank {found.rank}")
    return " and ".join(parts)


def _synergy_at_half(found: Dependence) -> float:
    """Return the O-information that the relations alone give to every other variable."""
    projection = np.eye(found.weights.shape[1]) - found.weights.T @ found.weights
    half = projection[::2, ::2] + 1e-9 * np.eye(len(projection[::2]))
    log_det, diagonals = (
        np.linalg.slogdet(half)[1],
        (half.diagonal(), np.linalg.inv(half).diagonal()),
    )
    return float(np.log(diagonals[0] / diagonals[1]).sum() / 2 - log_det)


def hidden(found: Dependence | None, matrix: np.ndarray, threshold: float) -> Dependence | None:
    """Return what was found, unless it is among a few variables and stays exact in this matrix.

    Such n-plets give NaN, and a warning of their own.
    """
    if found is None or found.is_wide:
        return found
    groups = list(found.relations)
    if found.rank is not None:
        rest = np.delete(np.arange(len(matrix)), found.spare).tolist()
        groups += [(*rest, extra) for extra in found.spare[:_MOST_NAMED]]
    return None if all(is_singular(matrix[np.ix_(g, g)], threshold) for g in groups) else found


def report(each: Sequence[Dependence | None], names: tuple[str, ...]) -> None:
    """Give one warning for all datasets."""
    findings, datasets = {d: found for d, found in enumerate(each) if found}, len(each)
    if not findings:
        return
    places: dict[str, list[int]] = {}
    for dataset, found in findings.items():
        places.setdefault(_describe(found, names), []).append(dataset)
    parts = [
        text if len(where) == datasets else f"{text} in dataset {listing(where, 4)}"
        for text, where in places.items()
    ]
    more = f"; and others in {len(parts) - 4} more cases" if len(parts) > 4 else ""
    wide = [found for found in findings.values() if found.is_wide]
    named = [found for found in findings.values() if not found.is_wide]
    advice = []
    if named or any(found.relations for found in wide):
        advice.append(
            "N-plets that hold a whole relation are artefacts: their values, often strong synergy, "
            "come from that dependence alone."
        )
    if spare := sorted({variable for found in named for variable in found.spare}):
        advice.append(f"Leave out {listing([names[variable] for variable in spare], 24)}.")
    if wide:
        worst = min(wide, key=lambda found: found.rank or 0)
        advice.append(
            f"N-plets of more than {worst.rank} variables are artefacts, and the dependence itself "
            f"makes synergy at every lower order: about {_synergy_at_half(worst):.2g} nats at "
            f"order {-(-len(names) // 2)}. Leaving variables out hides it, but does not remove it. "
            "Keep them all, and compare conditions that were treated alike, or use "
            f"{function('surrogate_test')}, whose surrogates obey the relation."
        )
    warn(
        "Variables are linearly dependent, as after an average reference, interpolation or the "
        f"removal of components: {'; '.join(parts[:4])}{more}. {' '.join(advice)}",
        "dependence",
    )
