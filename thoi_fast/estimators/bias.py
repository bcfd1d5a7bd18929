"""The finite-sample bias of Gaussian entropies, as it enters TC and S.

A log-determinant is the sum of its log-pivots. With g(j) half the bias of the j-th log-pivot, less
that of the first, and eta(k) the entropy bias of k variables:
  TC gains  eta(k) - k eta(1)                 = g(1) + ... + g(k)
  S gains   k [eta(k) - eta(k - 1) - eta(1)]  = k g(k)
Row k of a table is what order k adds to (TC, S). It is NaN where k >= T.
"""

from functools import lru_cache

import numpy as np
from scipy.special import digamma

from thoi_fast.support import extension

_LEVELS = 512


def _table(log_pivots: np.ndarray, variables: int) -> np.ndarray:
    g, supported = (log_pivots - log_pivots[0]) / 2, len(log_pivots)
    terms = np.full((variables + 1, 2), np.nan)
    terms[0] = 0
    terms[1 : supported + 1, 0] = np.cumsum(g)
    terms[1 : supported + 1, 1] = np.arange(1, supported + 1) * g
    terms.flags.writeable = False
    return terms


@lru_cache(maxsize=64)
def no_terms(samples: int | None, variables: int) -> np.ndarray:
    return _table(np.zeros(min(variables, (samples or variables + 1) - 1)), variables)


@lru_cache(maxsize=64)
def bias_terms(samples: int | None, variables: int) -> np.ndarray:
    """Independent samples: the j-th pivot is a chi-square with T - j degrees of freedom."""
    if samples is None:
        return no_terms(None, variables)
    orders = np.arange(1, min(variables, samples - 1) + 1)
    return _table(digamma((samples - orders) / 2), variables)


@lru_cache(maxsize=64)
def complex_terms(samples: int | None, variables: int) -> np.ndarray:
    """Independent circular samples, after their mean has taken one: each has two real parts."""
    if samples is None:
        return no_terms(None, variables)
    return _table(digamma(samples - np.arange(1, min(variables, samples - 1) + 1)), variables)


def _levels(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a spectrum as its levels and their counts. Of very many, the weaker are averaged."""
    power = np.sort(power / power.sum())[::-1]
    starts = np.flatnonzero(np.append(True, power[1:] < power[:-1] * (1 - 1e-12)))
    if len(starts) > 2 * _LEVELS:
        starts = np.unique(np.geomspace(1, len(power), 2 * _LEVELS).astype(int)) - 1
    counts = np.diff(starts, append=len(power))
    return np.add.reduceat(power, starts) / counts, counts


def spectral_terms(power: np.ndarray, variables: int) -> np.ndarray:
    """Return the terms of variables that share this spectrum, as `spectrum.power` gives it.

    Regression on q earlier variables takes the share a = power / (power + delta) of each frequency,
    where the shares sum to q. What is left is close to a scaled chi-square with
      mean = q delta        degrees of freedom = q^2 / sum(a^2) - q
    A flat spectrum gives the terms of independent samples.
    """
    q = np.arange(1, min(variables, len(power)))
    power, counts = _levels(power)
    extension.load().solve_shares(power, counts, solved := np.empty((len(q), 3)))
    delta, rest, squares = solved.T
    mean = np.append(1, q * delta)
    # The same degrees of freedom, in a form that rounding cannot take below zero.
    freedom = np.append(1 / (power**2 @ counts), q * rest / squares)
    return _table(np.log(mean) + digamma(freedom / 2) - np.log(freedom / 2), variables)


def given_terms(terms: np.ndarray, covariates: int) -> np.ndarray:
    """From a table that counts the covariates among its variables: they are the first pivots. For
    independent samples, each then costs one sample."""
    if not covariates:
        return terms
    g = terms[covariates + 1 :, 1] / np.arange(covariates + 1, len(terms))
    return _table(2 * g, len(g))
