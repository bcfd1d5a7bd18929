"""The warning about labels that seldom change, whose samples are far from independent."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.contract import Series
from thoi_fast.estimators.counting.states import joint
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import function, numbered

_STICKY = 0.5  # Cohen's kappa between successive samples
_NOTABLE = 0.05  # nats
_ROTATIONS, _HIGHEST, _SAMPLES = 4, 10, 2**17


def _stickiness(rows: np.ndarray) -> float:
    """Return by how much more often than by chance a label stays, from 0 to 1."""
    chance = np.mean([np.square(np.bincount(row) / len(row)).sum() for row in rows])
    return float(((rows[:, 1:] == rows[:, :-1]).mean() - chance) / max(1 - chance, 1e-9))


def _tc_and_o(rows: np.ndarray) -> np.ndarray:
    def entropy(part: np.ndarray) -> float:
        shares = np.bincount(joint(part)) / part.shape[1]
        return -shares @ np.log(shares) + (len(shares) - 1) / (2 * part.shape[1])

    whole, each = entropy(rows), range(len(rows))
    tc = sum(entropy(rows[[j]]) for j in each) - whole
    dtc = sum(entropy(np.delete(rows, j, 0)) for j in each) - (len(rows) - 1) * whole
    return np.array([tc, tc - dtc])


def warn_if_persistent(series: Sequence[Series], order: int) -> None:
    """Rotated copies show what the slowest dataset's variables would have if unrelated."""
    order = min(order, _HIGHEST)
    sticky = (
        [_stickiness(labels.values[: min(order, 3), :1024]) for labels in series]
        if order > 1
        else [0]
    )
    rows = series[dataset := int(np.argmax(sticky))].values[:order]
    if max(sticky) < _STICKY:
        return
    share, rows = min(1, _SAMPLES / rows.shape[1]), rows[:, :_SAMPLES]
    shifts = np.random.default_rng(0).integers(rows.shape[1], size=(_ROTATIONS, order))
    copies = (np.array(list(map(np.roll, rows, amounts))) for amounts in shifts)
    tc, o = share * np.mean([_tc_and_o(copy) for copy in copies], axis=0)
    if max(tc, abs(o)) > _NOTABLE:
        where = f" in dataset {numbered(dataset)}" if len(series) > 1 else ""
        warn(
            f"The labels seldom change{where}, so the samples are far from independent. At order "
            f"{order}, unrelated series of this kind have a TC of {tc:.2g} and an O-information of "
            f"{o:.2g} nats. Compare with {function('surrogate_test')}, whose rotated copies have "
            "that baseline too, and not with zero.",
            "persistence",
        )
