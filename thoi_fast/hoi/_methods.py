"""hoi's estimators. Tables are (variables, samples, features), in hoi's words."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import digamma

from thoi_fast.estimators.bias import bias_terms, no_terms
from thoi_fast.estimators.counting.estimator import Counting
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.hoi import _densities
from thoi_fast.hoi._densities import SummedEntropies
from thoi_fast.inputs.cleaning import complete_rows, varying_columns
from thoi_fast.inputs.datasets import Datasets, with_problem
from thoi_fast.inputs.prepare import as_samples, of_clean_tables, prepare
from thoi_fast.support.blas import products
from thoi_fast.support.frames import default_names
from thoi_fast.support.limits import integer, real
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import Wording, listing

_METHODS = ("gc", "gauss", "binning", "histogram", "knn", "kernel")


class HoiWording(Wording):
    """The library's advice about the bias, in terms of hoi's argument."""

    def setting(self, name: str, value: object) -> str:
        return super().setting("biascorrect" if name == "bias" else name, value)

    def passed_to(self, function: str, settings: list[str]) -> str:
        return ", ".join(settings)


@dataclass(frozen=True)
class Lag:
    tau: int
    axis: int  # hoi's direction_axis: 0 for samples, 2 for variables

    def _steps(self, variables: int, samples: int) -> int:
        if self.axis not in (0, 2):
            raise ValueError(
                f"direction_axis must be 0 (samples) or 2 (variables), not {self.axis}."
            )
        return integer("tau", self.tau, 1, variables - 1 if self.axis else samples - 2)

    def joined(self, tables: np.ndarray) -> np.ndarray:
        """Return the features in the past, and then in the present."""
        tau = self._steps(*tables.shape[:2])
        past, present = (
            (tables[:-tau], tables[tau:]) if self.axis else (tables[:, :-tau], tables[:, tau:])
        )
        return np.concatenate([past, present], axis=2)

    def moments(self, scores: list[np.ndarray], covariances: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the moments of the joined scores, once centred, and the samples that remain.

        Within the past and within the present they follow from the covariances, less what was cut
        off. Scores have no outliers, so little cancels.
        """
        N, T = scores[0].shape
        tau = self._steps(len(scores), T)
        later, cut = (tau, 0) if self.axis else (0, tau)
        for rows in scores:
            rows -= rows.mean(1, keepdims=True)
        sums = np.empty((len(scores) - later, 2 * N, 2 * N))
        for variable, matrix in enumerate(sums):
            past, present = scores[variable], scores[variable + later]
            matrix[:N, :N] = (T - 1) * covariances[variable] - products(past[:, T - cut :])
            matrix[N:, N:] = (T - 1) * covariances[variable + later] - products(present[:, :cut])
            matrix[:N, N:] = products(past[:, : T - cut], present[:, cut:])
            matrix[N:, :N] = matrix[:N, N:].T
        sums /= T - cut - 1
        return sums, T - cut


@dataclass(frozen=True)
class Method:
    name: str
    biascorrect: bool | Literal["spectrum"] = False
    n_bins: int = 8
    base: float = 2
    k: int = 3
    bw_method: str | float | None = None

    def __post_init__(self) -> None:
        if self.name not in _METHODS:
            raise ValueError(
                f"The method {self.name!r} is not supported: thoi_fast.hoi has "
                f"{listing(_METHODS)}. Use the hoi package for the others."
            )
        if self.biascorrect == "spectrum" and self.name != "gc":
            raise ValueError(f'"{self.name}" corrects no bias. Use method="gc".')

    @property
    def unit(self) -> float:
        """The unit of results, in nats."""
        return math.log(real("base", self.base, 1.001))

    def summed(self, tables: np.ndarray, lag: Lag | None = None) -> SummedEntropies | None:
        """Return the entropies of a method that no kernel computes."""
        if self.name not in ("knn", "kernel"):
            return None
        tables = (tables if lag is None else lag.joined(tables)).astype(np.float64)
        if self.name == "kernel":
            return SummedEntropies(
                tables, partial(_densities.kernel_entropy, bandwidth=self.bw_method)
            )
        estimates = (_densities.neighbour_entropy, _densities.neighbour_information)
        return SummedEntropies(
            tables, *(partial(estimate, k=integer("k", self.k, 1)) for estimate in estimates)
        )

    def estimate(self, tables: np.ndarray, lag: Lag | None = None) -> tuple[Datasets, np.ndarray]:
        """Return the prepared data, and the (variables, features) single entropies in nats."""
        if self.name in ("binning", "histogram"):
            return self._counted(tables if lag is None else lag.joined(tables))
        tables = tables.astype(np.float64, copy=False)
        if (summed := self.summed(tables, lag)) is not None:
            data = prepare(tables if lag is None else lag.joined(tables), copula=False, bias="none")
            return data, summed.singles().T
        if self.name == "gauss":
            data = prepare(tables, copula=False, bias="none")
            variances = np.diagonal(data.covariances, axis1=1, axis2=2)
            if (tables.mean(1) ** 2 > variances * max(0.01, 25 / tables.shape[1])).any():
                warn(
                    'method="gauss" takes the data to have mean zero, and this does not. Centre it.'
                )
            return about_zero(data, tables if lag is None else lag.joined(tables), False)
        if self.biascorrect == "spectrum" and lag is not None:
            raise ValueError("A lagged measure models the autocorrelation. Leave biascorrect out.")
        bias: Any = self.biascorrect
        if not isinstance(bias, str):
            bias = "independent" if bias else "none"
        data, series = as_samples(prepare(tables, bias=bias), "hoi")
        if lag is None:
            variances = np.diagonal(data.covariances, axis1=1, axis2=2)
            return data, _gaussian_entropies(variances, tables.shape[1], bias != "none")
        return _from_moments(data, *lag.moments(series, data.covariances), bias != "none")

    def _counted(self, tables: np.ndarray) -> tuple[Datasets, np.ndarray]:
        names, log_widths = default_names(tables.shape[2]), 0.0
        if self.name == "histogram":
            for variable, table in enumerate(tables):
                complete_rows(table, variable, names, "raise")
            low, bins = (
                tables.min(1, keepdims=True).astype(np.float64),
                integer("n_bins", self.n_bins, 2),
            )
            widths = (tables.max(1, keepdims=True) - low) / bins
            varying_columns(widths[:, 0] == 0, names, "raise", "constant columns")
            tables, log_widths = (
                np.minimum(((tables - low) / widths).astype(int), bins - 1),
                np.log(widths[:, 0]),
            )
        elif tables.dtype.kind not in "biu":
            raise ValueError(
                f'"binning" counts integers, not {tables.dtype}. Use thoi_fast.hoi.utils.digitize, '
                "or astype(int) if the values are whole."
            )
        data = of_clean_tables(list(tables), Counting(True, "none"))
        shares = [
            [np.bincount(row) / len(row) for row in rows] for rows in as_samples(data, "hoi")[1]
        ]
        return data, np.array([[-p @ np.log(p) for p in row] for row in shares]) + log_widths


def _gaussian_entropies(variances: np.ndarray, samples: int, corrected: bool) -> np.ndarray:
    bias = math.log(2 / (samples - 1)) + digamma((samples - 1) / 2) if corrected else 0
    return (np.log(2 * math.pi * math.e * variances) - bias) / 2


def about_zero(data: Datasets, tables: np.ndarray, corrected: bool) -> tuple[Datasets, np.ndarray]:
    """hoi centres neither raw data nor lagged blocks."""
    samples = tables.shape[1]
    sums = np.array([products(np.ascontiguousarray(table.T)) for table in tables])
    return _from_moments(data, sums / (samples - 1), samples, corrected)


def _from_moments(
    data: Datasets, moments: np.ndarray, samples: int, corrected: bool
) -> tuple[Datasets, np.ndarray]:
    terms = (bias_terms if corrected else no_terms)(samples, moments.shape[1])
    entropies = _gaussian_entropies(np.diagonal(moments, axis1=1, axis2=2), samples, corrected)
    data = with_problem(data, MatrixProblem.of(moments, terms))
    return replace(data, T=(samples,) * len(moments)), entropies
