"""Any function of the user's, from a (B, D, 4) tensor to (B,) scores."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from thoi_fast.metrics.contract import Cohort, Metric
from thoi_fast.support.tensors import Array, dtype_on, is_tensor, namespace


@dataclass(frozen=True, eq=False)
class FunctionMetric(Metric):
    function: Callable[[Any], Any]
    float32: bool
    device: str  # where it gets its tensors, also those that the CPU has computed

    @classmethod
    def of(cls, given: Any, cohort: Cohort) -> Metric | None:
        return cls(given, cohort.float32, cohort.device) if callable(given) else None

    @property
    def label(self) -> str:
        return getattr(self.function, "__qualname__", type(self.function).__qualname__)

    def scores(self, measures: Array) -> Array:
        return self._called(measures, copy=True)

    def scores_in_place(self, measures: Array) -> Array:
        return self._called(measures, copy=False)

    def _called(self, measures: Array, copy: bool) -> Array:
        import torch

        xp, tc = namespace(measures), measures[..., 0]
        singular = xp.isnan(tc[:, 0] if tc.shape[1] == 1 else tc.sum(1))
        tensor = torch.as_tensor(measures)
        # A function that holds a CUDA tensor has started CUDA. For others it stays off.
        unused = self.device.startswith("cuda") and not torch.cuda.is_initialized()
        device = tensor.device if is_tensor(measures) or unused else self.device
        dtype = dtype_on(device, torch.float32 if self.float32 else torch.float64)
        scores = torch.as_tensor(self.function(tensor.to(dtype, copy=copy).to(device))).detach()
        scores = scores if scores.is_mps else scores.to(tensor.dtype)
        scores = scores.to(tensor.device).to(tensor.dtype)
        if scores.shape != tensor.shape[:1]:
            raise ValueError(
                f"The metric returned the shape {tuple(scores.shape)} for measures of shape "
                f"{tuple(tensor.shape)}. It must return one score per n-plet: ({len(tensor)},)."
            )
        values = scores if is_tensor(measures) else scores.numpy()
        return xp.where(singular | xp.isinf(values), math.nan, values)
