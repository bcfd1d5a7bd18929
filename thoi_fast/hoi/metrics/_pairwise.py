"""The metrics of pairs, which can also come as a matrix. Columns are as in _lagged.py."""

import itertools
from collections.abc import Iterable
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.hoi._methods import Lag
from thoi_fast.hoi.metrics._base import OPTIONS, Fitting, MethodName, Options
from thoi_fast.hoi.metrics._lagged import Lagged
from thoi_fast.inputs.datasets import Datasets
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.support.limits import choice
from thoi_fast.support.public import public

# An atom of integrated information decomposition (Mediano et al., arXiv:2109.13186) goes from one
# node to another. A node's redundancy is the least that its parts give: 0 and 1 are the features, 2
# is both. Its own share is a signed sum of redundancies.
_PARTS = {"r": (0, 1), "u1": (0,), "u2": (1,), "s": (2,)}
_SHARES = {
    "r": {"r": 1},
    "u1": {"u1": 1, "r": -1},
    "u2": {"u2": 1, "r": -1},
    "s": {"s": 1, "u1": -1, "u2": -1, "r": 1},
}
_ATOMS = {f"{past}t{present}": (past, present) for past in _PARTS for present in _PARTS}


class _Pairwise(Lagged):
    _directed, _lagged = False, True

    @public(keywords=OPTIONS)
    def fit(  # type: ignore[override]
        self,
        minsize: int | None = 2,
        tau: int = 1,
        direction_axis: int = 0,
        maxsize: int | None = 2,
        method: MethodName = "gc",
        samples: ArrayLike | None = None,
        matrix: bool = False,
        **options: Unpack[Options],
    ) -> np.ndarray:
        """Compute the metric for each multiplet.

        Parameters
        ----------
        %(minsize)s
        %(tau)s
        %(direction_axis)s
        %(maxsize)s
        %(method)s
        %(samples)s
        %(matrix)s
        %(biascorrect)s
        %(copnorm)s
        %(n_bins)s
        %(base)s
        %(k)s
        %(bw_method)s
        %(running)s

        Returns
        -------
        numpy.ndarray
            The (multiplets, variables) values in bits, as float32. `multiplets` and `order` of the
            model describe its rows. With `matrix`, they are arranged as a matrix.

        Examples
        --------
        %(one_dataset)s
        >>> tf.hoi.metrics.MI(X).fit(matrix=True).shape
        (6, 6, 1)
        """
        if (minsize or 2, maxsize or 2) != (2, 2) or any(
            len(row) != 2 for row in self._given or ()
        ):
            raise ValueError(f"{type(self).__name__} is for pairs, so every size must be 2.")
        lag = Lag(tau, direction_axis) if self._lagged else None
        values = self._fit(2, 2, method, samples, lag, **options)
        if not matrix:
            return values
        full, (first, second) = (
            np.zeros((self._feature_count, self._feature_count, values.shape[1])),
            self.multiplets.T,
        )
        full[first, second] = values
        if not self._directed:
            full[second, first] = values
        return full


@public
class MI(_Pairwise):
    """Mutual information at the same time.

    As in hoi, `tau` has no effect.

    Parameters
    ----------
    %(x)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.MI(X).fit(minsize=2, maxsize=2).shape
    (15, 1)
    """

    __name__, _positive, _symmetric = "MI (phiID-style)", "info", True
    _corrected = _lagged = False

    def _compute(self, fitting: Fitting) -> np.ndarray:
        pairs = self._rows()[2]
        return fitting.correlations().mutual(pairs[:, :1], pairs[:, 1:], 0)


@public
class TransferEntropy(_Pairwise):
    """What the first feature's past adds about the second's present, beyond the second's past.

    Parameters
    ----------
    %(x)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.TransferEntropy(X).fit(minsize=2, maxsize=2).shape
    (30, 1)
    """

    __name__, _positive, _directed = "Transfer Entropy", "info", True

    def _choose(self, minsize: int | None, maxsize: int | None, data: Datasets) -> int:
        widest = super()._choose(minsize, maxsize, data)
        if self._given is None:
            self._listed = Nplets(np.argwhere(~np.eye(self._feature_count, dtype=bool)))
        return widest

    def _compute(self, fitting: Fitting) -> np.ndarray:
        total, pairs, N = fitting.correlations().total, self._rows()[2], self._feature_count
        kept = total(np.arange(N)[:, None] + [0, N])[pairs[:, 1]]
        return total(pairs, N + pairs[:, 1:]) - total(pairs, repeats=True) - kept


@public
class AtomsPhiID(_Pairwise):
    """Atoms of integrated information decomposition, by minimum mutual information.

    Parameters
    ----------
    %(x)s
    %(multiplets)s
    %(verbose)s

    Examples
    --------
    %(one_dataset)s
    >>> tf.hoi.metrics.AtomsPhiID(X).fit(minsize=2, maxsize=2).shape
    (15, 1)
    """

    __name__, _corrected = "phiID MMI", False

    @public(keywords=OPTIONS)
    def fit(  # type: ignore[override]
        self,
        minsize: int | None = 2,
        tau: int = 1,
        direction_axis: int = 0,
        maxsize: int | None = 2,
        method: MethodName = "gc",
        samples: ArrayLike | None = None,
        atoms: Iterable[str] = ("sts",),
        matrix: bool = False,
        **options: Unpack[Options],
    ) -> np.ndarray:
        """Compute the metric for each multiplet.

        Parameters
        ----------
        %(minsize)s
        %(tau)s
        %(direction_axis)s
        %(maxsize)s
        %(method)s
        %(samples)s
        atoms : iterable of str
            The atoms to sum, each named as "rtr", "u1ts" or "sts".
        %(matrix)s
        %(biascorrect)s
        %(copnorm)s
        %(n_bins)s
        %(base)s
        %(k)s
        %(bw_method)s
        %(running)s

        Returns
        -------
        numpy.ndarray
            The (multiplets, variables) values in bits, as float32. `multiplets` and `order` of the
            model describe its rows. With `matrix`, they are arranged as a matrix.

        Examples
        --------
        %(one_dataset)s
        >>> tf.hoi.metrics.AtomsPhiID(X).fit(atoms=["rtr"]).shape
        (15, 1)
        """
        names = [atoms] if isinstance(atoms, str) else atoms
        self._atoms = [_ATOMS[choice("An atom", name, _ATOMS)] for name in names]
        return super().fit(
            minsize, tau, direction_axis, maxsize, method, samples, matrix, **options
        )

    def _compute(self, fitting: Fitting) -> np.ndarray:
        correlations, pairs, N = fitting.correlations(), self._rows()[2], self._feature_count
        total, mutual = correlations.total, correlations.mutual
        parts = [pairs[:, :1], pairs[:, 1:], pairs]
        singles = [np.hstack([a, N + b]) for a, b in itertools.product(parts[:2], repeat=2)]
        before, after = np.hsplit(np.vstack(singles), 2)
        shared = mutual(before, after, 0, True).reshape(2, 2, len(pairs), -1)
        within = [(0, 0, total(pairs)), (0, 0, total(N + pairs))]
        told = {
            (a, b): shared[a, b]
            if max(a, b) < 2
            else mutual(parts[a], N + parts[b], within[0][a] + within[1][b])
            for a, b in itertools.product(range(3), repeat=2)
        }
        values = np.zeros_like(shared[0, 0])
        for past, present in self._atoms:
            for (p, sign), (q, other) in itertools.product(
                _SHARES[past].items(), _SHARES[present].items()
            ):
                least = np.min([told[a, b] for a in _PARTS[p] for b in _PARTS[q]], axis=0)
                values += sign * other * least
        return values
