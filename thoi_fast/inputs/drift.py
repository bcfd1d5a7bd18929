"""Whether successive trials are alike, as they are if a level wanders over a session."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.contract import Series

_DATASETS, _SHUFFLES = 16, 24
_OF_ALL, _OF_ONE = 3.5, 6.0  # standard deviations, for the mean of the variables and for any one


def _slow_power(levels: np.ndarray) -> np.ndarray:
    """Return each variable's power in the slowest 50%, 12% and 3% of the frequencies."""
    power = (np.abs(np.fft.rfft(levels)[..., 1:]) ** 2).mean(0).cumsum(1)
    return power[:, [power.shape[1] // share for share in (2, 8, 32)]]


def trials_drift(datasets: Sequence[Series]) -> bool:
    """Compare the slow power across trials with that of shuffled trials."""
    real = [series for series in datasets if series.values.ndim == 2]
    by_count: dict[int, list[np.ndarray]] = {}
    for series in real[:: -(-len(real) // _DATASETS) or 1]:
        levels = series.values.reshape(len(series.values), -1, series.per_trial).mean(2).real
        by_count.setdefault(levels.shape[1], []).append(levels)
    random = np.random.default_rng(0)
    for count, stack in ((count, np.array(rows)) for count, rows in by_count.items() if count >= 8):
        shuffled = np.array(
            [_slow_power(stack[..., random.permutation(count)]) for _ in range(_SHUFFLES)]
        )
        usual = shuffled.mean(0).clip(1e-300)
        # A cube root makes such sums of squares nearly normal.
        excess, chance = np.cbrt(_slow_power(stack) / usual), np.cbrt(shuffled / usual)
        of_all = excess.mean(0) - chance.mean((0, 1)) > _OF_ALL * chance.mean(1).std(0)
        of_one = excess.max(0) - chance.mean((0, 1)) > _OF_ONE * chance.std((0, 1))
        if of_all.any() or of_one.any():
            return True
    return False
