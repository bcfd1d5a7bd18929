"""How a metric's scores relate to Student's t, for their uncorrected p-values."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr


class Student(NamedTuple):
    """A score s has t^2 = gain s^2 / (1 - curvature s^2), with so many degrees of freedom."""

    freedom: float
    gain: float = 1.0
    curvature: float = 0.0
    largest: float = math.inf  # no score is further from zero
    holds: bool = True  # if not, t is only a scale, and gives no p-values
    weakness: str = ""  # of the design, if that can give the scores heavier tails than t has

    def t(self, scores: np.ndarray) -> np.ndarray:
        return scores * np.sqrt(self.gain / np.maximum(1 - self.curvature * scores**2, 1e-15))

    def tail(self, extremity: np.ndarray, sides: int) -> np.ndarray:
        """Return the p-values of scores that are signed so that larger is more extreme."""
        return sides * stdtr(self.freedom, -self.t(extremity))
