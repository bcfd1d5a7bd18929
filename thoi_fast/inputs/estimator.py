"""How covariances are made from samples, so that resampled data can be treated alike."""

from dataclasses import dataclass

import numpy as np

from thoi_fast.inputs.copula import copula_scores


@dataclass(frozen=True)
class Estimator:
    copula: bool = True
    ties: str = "average"
    shrinkage: float = 0.0
    bias: str = "independent"
    discrete: int = 0  # 1 for labels, or more for so many bins

    def transform(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (N, T) series of a (T, N) table, and which are too discrete for the copula."""
        if self.copula:
            return copula_scores(table, self.ties)
        series = np.array(table.T, np.float64, order="C")
        # Measures ignore scale, so a variable whose square would leave the float range is rescaled.
        exponent = np.frexp(np.abs(series).max(1, keepdims=True))[1]
        series = np.ldexp(series, np.where(np.abs(exponent) > 300, -exponent, 0), out=series)
        return series, np.zeros(len(series), bool)

    def shrink(self, covariances: np.ndarray) -> np.ndarray:
        """In place."""
        if self.shrinkage:
            diagonal = np.eye(covariances.shape[-1], dtype=bool)
            covariances *= np.where(diagonal, 1, 1 - self.shrinkage)
        return covariances
