"""Metrics: what turns the measures of an n-plet in every dataset into one score."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import cast

import numpy as np

from thoi_fast.support.limits import choice, integer
from thoi_fast.support.tensors import Array, dtype_on, is_tensor, namespace
from thoi_fast.support.types import MEASURES, Measure


@dataclass(frozen=True, init=False)
class EffectSize:
    """Cohen's d of a measure in the datasets `b` against the datasets `a`.

    `a` and `b` list dataset positions. The standard deviation is pooled by degrees of freedom.
    `paired` says that a[i] and b[i] come from one subject; it decides how `permutation_test`
    relabels them and does not change d. Where neither group varies, d is NaN.
    """

    a: tuple[int, ...]
    b: tuple[int, ...]
    measure: Measure
    paired: bool

    def __init__(
        self, a: Iterable[int], b: Iterable[int], measure: Measure = "o", paired: bool = True
    ) -> None:
        first, second = (tuple(integer("A dataset position", d, 0) for d in g) for g in (a, b))
        if not first or not second or len(first) + len(second) < 3:
            raise ValueError("An effect size needs a dataset in each group, and three in all.")
        if len({*first, *second}) < len(first) + len(second):
            raise ValueError("A dataset may appear only once in the groups a and b together.")
        values = (first, second, choice("measure", measure, MEASURES), bool(paired))
        for name, value in zip(("a", "b", "measure", "paired"), values, strict=True):
            object.__setattr__(self, name, value)

    def __call__(self, measures: Array) -> Array:
        """Scores (B,) from measures (B, D, 4)."""
        values = measures[..., MEASURES.index(self.measure)]
        means, deviations = [], 0
        for group in (self.a, self.b):
            steps = values[:, list(group)] - values[:, group[0], None]
            mean = steps.mean(1)
            deviations = deviations + ((steps - mean[:, None]) ** 2).sum(1)
            means.append(values[:, group[0]] + mean)
        variance = namespace(values).where(deviations > 0, deviations, math.nan)
        return (means[1] - means[0]) / (variance / (len(self.a) + len(self.b) - 2)) ** 0.5


MetricLike = Measure | EffectSize | Callable[[Array], Array]  # a function gets a torch tensor


@dataclass(frozen=True, eq=False)
class Metric:
    """A checked metric. The kernels fuse it unless `measure` is None."""

    given: MetricLike
    measure: int | None
    groups: np.ndarray | None  # per dataset: 0 for a, 1 for b, -1 for neither
    single: bool  # a callable receives float32
    device: str = "cpu"  # where it receives its tensors, also those that the CPU has computed

    @property
    def label(self) -> str:
        if isinstance(self.given, str | EffectSize):
            return str(self.given)
        return getattr(self.given, "__qualname__", type(self.given).__qualname__)

    def scores(self, measures: Array, copy: bool = True) -> Array:
        """Scores (B,) from measures (B, D, 4); NaN for a singular n-plet. Without `copy`, a
        callable may change the measures."""
        if isinstance(self.given, str):
            values = measures[..., self.measure]
            return values[:, 0] if values.shape[1] == 1 else values.mean(1)
        if self.measure is not None:
            return self.given(measures)
        import torch

        xp, tc = namespace(measures), measures[..., 0]
        singular = xp.isnan(tc[:, 0] if tc.shape[1] == 1 else tc.sum(1))
        tensor = torch.as_tensor(measures)
        # A callable that holds a CUDA tensor has started CUDA. For others it stays off.
        unused = self.device.startswith("cuda") and not torch.cuda.is_initialized()
        device = tensor.device if is_tensor(measures) or unused else self.device
        dtype = dtype_on(device, torch.float32 if self.single else torch.float64)
        result = self.given(tensor.to(dtype, copy=copy).to(device))
        scores = torch.as_tensor(result).detach()
        scores = (
            (scores if scores.is_mps else scores.to(tensor.dtype))
            .to(tensor.device)
            .to(tensor.dtype)
        )
        if scores.shape != tensor.shape[:1]:
            raise ValueError(
                f"The metric returned the shape {tuple(scores.shape)} for measures of shape "
                f"{tuple(tensor.shape)}. It must return one score per n-plet: ({len(tensor)},)."
            )
        values = scores if is_tensor(measures) else scores.numpy()
        return xp.where(singular | xp.isinf(values), math.nan, values)


def as_metric(
    metric: MetricLike, datasets: int, single: bool = False, device: str = "cpu"
) -> Metric:
    if isinstance(metric, EffectSize):
        if (last := max(*metric.a, *metric.b)) >= datasets:
            raise ValueError(
                f"The effect size names dataset {last}, but the positions run from 0 to "
                f"{datasets - 1}."
            )
        if type(metric).__call__ is not EffectSize.__call__:  # a subclass with its own formula
            return Metric(metric, None, None, single, device)
        groups = np.full(datasets, -1, np.int64)
        groups[list(metric.a)], groups[list(metric.b)] = 0, 1
        return Metric(metric, MEASURES.index(metric.measure), groups, single)
    if callable(metric):
        return Metric(metric, None, None, single, device)
    if not isinstance(metric, str) or metric.lower() not in MEASURES:
        raise ValueError(
            f"metric must be 'tc', 'dtc', 'o', 's', an EffectSize or a callable, not {metric!r}."
        )
    return Metric(cast(Measure, metric.lower()), MEASURES.index(metric.lower()), None, single)
