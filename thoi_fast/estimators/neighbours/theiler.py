"""Whether the nearest neighbours of a time series are merely its next and last samples."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.contract import Series
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import preparing

_NOTABLE, _HARMLESS = 0.08, 0.02  # shares of the neighbours
_DATASETS, _VARIABLES, _SAMPLES, _LAGS = 4, 8, 1000, 200  # the most that are looked at


def _shares(values: np.ndarray, neighbours: int, order: int) -> np.ndarray:
    """Estimate what share of the neighbours is each lag away, beyond chance.

    Of independent variables, the neighbours fill a box with the same share of each one's ranks.
    """
    T = values.shape[1]
    ranks, side = values[:_VARIABLES].argsort(1).argsort(1), (neighbours / T) ** (1 / order)
    ranks, shares = ranks[:, : _SAMPLES + _LAGS], [0.0]
    for lag in range(1, min(_LAGS, T // 4)):
        inside = (np.abs(ranks[:, lag:] - ranks[:, :-lag]) < side * T / 2).mean()
        shares.append(2 * (inside**order - side**order) / neighbours)
    return np.array(shares)


def warn_if_neighbours_in_time(
    series: Sequence[Series], neighbours: int, theiler: int, order: int
) -> None:
    """Warn if nearest neighbours are mostly adjacent in time, at a few orders up to this one."""
    chosen, worst, needed = series[:: -(-len(series) // _DATASETS)], 0.0, 0
    for samples in chosen:
        for size in {min(order, 3), min(order, 5), min(order, 8)} - {1}:
            beyond = np.append(
                _shares(samples.values, neighbours, size).clip(0)[::-1].cumsum()[-2::-1], 0
            )
            worst = max(worst, beyond[min(theiler, len(beyond) - 1)])
            needed = max(needed, int((beyond < _HARMLESS).argmax()))
    if worst > _NOTABLE:
        warn(
            f"About {min(worst, 1):.0%} of the nearest neighbours are only near in time, which "
            f"adds roughly {np.log1p(worst):.1g} nats or more to TC. Leave them out with "
            f"{preparing(neighbours=neighbours, theiler=2 * needed)}.",
            "autocorrelation",
        )
