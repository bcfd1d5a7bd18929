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


def chi_square_terms(pivots: np.ndarray, variables: int) -> np.ndarray:
    """Each pivot is a scaled chi-square, whose mean and degrees of freedom are a row of these.

    At a sharp edge of a spectrum the estimate of the latter falls towards 0, but no pivot has less
    than one.
    """
    mean, half = pivots[:variables, 0], np.maximum(pivots[:variables, 1], 1) / 2
    return _table(np.log(mean / half) + digamma(half), variables)


def given_terms(terms: np.ndarray, covariates: int) -> np.ndarray:
    """From a table that counts the covariates among its variables: they are the first pivots. For
    independent samples, each then costs one sample."""
    if not covariates:
        return terms
    g = terms[covariates + 1 :, 1] / np.arange(covariates + 1, len(terms))
    return _table(2 * g, len(g))
