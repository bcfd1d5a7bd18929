"""The Gaussian estimator of trials that each give several neighbouring times."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from thoi_fast.estimators.contract import Series
from thoi_fast.estimators.gaussian import spectrum
from thoi_fast.estimators.gaussian.estimator import Gaussian


@dataclass(frozen=True)
class PooledTimes(Gaussian):
    """Its samples are alike within a trial and not from one to the next, which is no stationary
    series. So the terms of `bias="spectrum"` come from the covariance of a trial's times."""

    width: int = 1

    def _bias(self, datasets: Iterable[Series], variables: int) -> np.ndarray:
        return np.array([spectrum.pooled_terms(series, self.width) for series in datasets])
