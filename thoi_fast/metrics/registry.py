"""The metrics, and how what a user passes becomes one."""

from collections.abc import Callable

from thoi_fast.metrics.contract import Cohort, ComparingMetric, Metric
from thoi_fast.metrics.effect_size import CohensD, EffectSize
from thoi_fast.metrics.function import FunctionMetric
from thoi_fast.metrics.mean import Mean
from thoi_fast.metrics.regression import LinearModel, Regression
from thoi_fast.support.tensors import Array
from thoi_fast.support.types import Measure
from thoi_fast.support.wording import keyword

# The first that accepts an argument takes it, so the one for any function comes last.
METRICS: tuple[type[Metric], ...] = (Mean, CohensD, LinearModel, FunctionMetric)
Effect = EffectSize | Regression
MetricLike = Measure | Effect | Callable[[Array], Array]  # a function gets a torch tensor


def as_metric(given: MetricLike, cohort: Cohort) -> Metric:
    for kind in METRICS:
        if (metric := kind.of(given, cohort)) is not None:
            return metric
    raise ValueError(
        f"{keyword('metric')} must be 'tc', 'dtc', 'o', 's', an EffectSize, a Regression or a "
        f"callable, not {given!r}."
    )


def as_comparing(effect: Effect, cohort: Cohort, parts: list[list[int]]) -> list[ComparingMetric]:
    """Return the metric of each part of the datasets."""
    for kind in METRICS:
        if issubclass(kind, ComparingMetric) and (found := kind.of_each(effect, cohort, parts)):
            return found
    raise ValueError("effect must be an EffectSize or a Regression, which says what is compared.")
