"""The finite-sample bias of Gaussian entropies, as it enters TC and S."""

from functools import lru_cache

import numpy as np
from scipy.special import digamma


@lru_cache(maxsize=64)
def bias_terms(samples: int | None, variables: int) -> np.ndarray:
    """Row k is what order k adds to (TC, S). It is NaN where k >= T, and zero without T.

    With eta(k) the entropy bias of k variables, and g(j) = [psi((T-j)/2) - psi((T-1)/2)] / 2:
      TC gains  eta(k) - k eta(1)                 = g(1) + ... + g(k)
      S gains   k [eta(k) - eta(k - 1) - eta(1)]  = k g(k)
    """
    terms = np.zeros((variables + 1, 2))
    if samples is not None:
        orders = np.arange(1, min(variables, samples - 1) + 1)
        g = (digamma((samples - orders) / 2) - digamma((samples - 1) / 2)) / 2
        terms[orders, 0], terms[orders, 1] = np.cumsum(g), orders * g
        terms[samples:] = np.nan
    terms.flags.writeable = False
    return terms
