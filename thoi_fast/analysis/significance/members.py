"""Whether every member of an n-plet is involved in it.

A test against independent variables rejects for any n-plet that holds one correlated pair. This one
asks whether some member is unrelated to all the others, by the likelihood ratio of the least
related one. It does not rule out two unrelated pairs.
"""

import numpy as np
from scipy.special import chdtrc

from thoi_fast.analysis.significance.family import Rows
from thoi_fast.support.limits import spans

_VALUES = 2**21  # that are transformed or inverted at once


def effective_share(series: np.ndarray) -> float:
    """Return what one sample of (N, T) series is worth in independent ones, by Bartlett's formula:
    1 over the sum of the squares of their mean autocorrelation."""
    rows, T = series[:: -(-series.size // _VALUES)], series.shape[1]
    rows = rows - rows.mean(1, keepdims=True)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    lags = np.fft.irfft((np.abs(np.fft.rfft(rows, 2 * T)) ** 2).mean(0))[: max(T // 4, 1)]
    return 1 / (2 * ((lags / lags[0]) ** 2).sum() - 1)


def p_least_related(matrices: np.ndarray, samples: np.ndarray, rows: Rows) -> np.ndarray:
    """Return uncorrected p-values. A row's part is the number of its correlation matrix."""
    p = np.full(rows.size, np.nan)
    for order, same in rows.by(rows.orders):
        for first, count in spans(0, len(same) if order > 1 else 0, 1 + _VALUES // order**2):
            places = same[first : first + count]
            members, parts = rows.members[places, :order], rows.parts[places]
            inverses = np.linalg.inv(
                matrices[parts[:, None, None], members[:, :, None], members[:, None]]
            )
            least = np.log(inverses.diagonal(0, 1, 2).min(1).clip(1))
            p[places] = chdtrc(order - 1, (samples[parts] - 1 - (order + 1) / 2).clip(0) * least)
    return p
