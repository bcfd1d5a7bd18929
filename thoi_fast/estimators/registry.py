"""The estimators, and how the keywords of `prepare` choose one."""

from dataclasses import asdict, fields
from typing import Any

from thoi_fast.estimators.contract import Estimator
from thoi_fast.estimators.counting.estimator import Counting
from thoi_fast.estimators.gaussian.estimator import Gaussian
from thoi_fast.estimators.gaussian.pooled import PooledTimes
from thoi_fast.estimators.neighbours.estimator import Neighbours
from thoi_fast.support.wording import keyword

ESTIMATORS: tuple[type[Estimator], ...] = (
    Gaussian,
    Counting,
    Neighbours,
)  # the first is the default
DEFAULTS = {field.name: field.default for kind in ESTIMATORS for field in fields(kind)}
_DEFAULT = ESTIMATORS[0]()


def choose_estimator(options: dict[str, Any]) -> Estimator:
    """Return the estimator that these options ask for, unless some belong to another."""
    if not options:
        return _DEFAULT
    stated = {name: value for name, value in options.items() if value != DEFAULTS[name]}
    kind = next((kind for kind in ESTIMATORS[1:] if kind.chosen_by in stated), ESTIMATORS[0])
    if foreign := sorted(stated.keys() - {field.name for field in fields(kind)}):
        if kind is ESTIMATORS[0]:
            owner = next(
                kind for kind in ESTIMATORS if foreign[0] in (f.name for f in fields(kind))
            )
            raise ValueError(f"{keyword(foreign[0])} needs {keyword(owner.chosen_by)}.")
        raise ValueError(
            f"With {keyword(kind.chosen_by)}, {' and '.join(map(keyword, foreign))} cannot apply. "
            "It belongs to another estimator, so leave out one or the other."
        )
    return kind(**stated)


def of_pooled_times(estimator: Estimator, width: int) -> Estimator:
    """Return the estimator of trials that give `width` successive samples each."""
    if width == 1 or not isinstance(estimator, Gaussian) or estimator.bias != "spectrum":
        return estimator
    return PooledTimes(**asdict(estimator), width=width)
