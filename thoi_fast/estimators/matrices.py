"""Problems that are correlation matrices with a table of bias terms.

An estimator that returns a real one needs no kernel of its own, and gains every ability: the
walks, mixed precision, GPUs and local measures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from thoi_fast.estimators.contract import THRESHOLD, Ability, Problem
from thoi_fast.support.blas import cholesky, inverse_factor
from thoi_fast.support.limits import spans
from thoi_fast.support.pool import on_threads
from thoi_fast.support.types import Arrays

ROW_MULTIPLE = 8  # the widest vector of doubles
_ENTRIES_ON_ONE_THREAD = 2**22
_ENTRIES_AT_ONCE = 2**14
_LARGEST_INSPECTED, _WORTH_THREADS = 512, 150  # variables


def factorisation_cost(pivots: int, columns: float) -> float:
    """Estimate the seconds per lane of eliminating so many pivots, on one AVX2 thread."""
    return (5 + 0.016 * pivots * columns**2 + 0.35 * columns**2) * 1e-9


def direct_cost(order: int) -> float:
    """Estimate the seconds of one n-plet that is factorised from scratch, and then reduced."""
    beyond_cache = 1 + min(order / 100, 3)
    return factorisation_cost(order, order) * beyond_cache + (3 * order + 4) * 1e-9


def is_singular(covariance: np.ndarray, threshold: float) -> bool:
    """Return the kernels' verdict on one n-plet."""
    return MatrixProblem.of(covariance[None], None, threshold).whole_trace * threshold >= 1


@dataclass(frozen=True, eq=False)
class Correlations(Problem):
    """Correlation matrices, padded with zeros so that index N is an independent variable."""

    entries: ClassVar[type] = np.float64

    matrices: np.ndarray  # (D, N + 1, a multiple of ROW_MULTIPLE)
    bias: np.ndarray  # (D, N + 1, 2)
    threshold: float = THRESHOLD
    float32: bool = False

    @classmethod
    def of(
        cls,
        covariances: np.ndarray,
        bias: np.ndarray | None,
        threshold: float = THRESHOLD,
        float32: bool = False,
    ) -> Self:
        """Scale and pad the covariances. `bias` is one table for all datasets, or one for each."""
        D, N, _ = covariances.shape
        matrices = np.zeros((D, N + 1, (N // ROW_MULTIPLE + 1) * ROW_MULTIPLE), cls.entries)
        scale = np.sqrt(covariances.diagonal(0, 1, 2).real)

        def fill(span: tuple[int, int]) -> None:
            part, stride = slice(span[0], sum(span)), matrices.shape[2] + 1
            products = scale[part, :, None] * scale[part, None, :]
            np.divide(covariances[part], products, out=matrices[part, :N, :N])
            matrices.reshape(D, -1)[part, : N * stride : stride] = 1

        pieces = spans(0, D, 1 + _ENTRIES_AT_ONCE // N**2)
        list(on_threads(fill, pieces, covariances.size > _ENTRIES_ON_ONE_THREAD))
        terms = np.zeros((D, N + 1, 2))
        if bias is not None:
            terms[:] = bias[..., : N + 1, :]
        return cls(matrices, terms, threshold, float32)

    @property
    def D(self) -> int:
        return self.matrices.shape[0]

    @property
    def N(self) -> int:
        return self.matrices.shape[1] - 1

    def arrays(self) -> Arrays:
        return {"matrices": self.matrices, "bias": self.bias, "threshold": np.array(self.threshold)}

    def cost(self, order: int) -> float:
        return direct_cost(order)

    def of_variables(self, variables: Sequence[int]) -> Self:
        part = self.matrices[:, variables][:, :, variables]
        return self.of(part, self.bias, self.threshold, self.float32)

    def condition(self, nplet: list[int]) -> float:
        """Return the trace of the n-plet's inverse matrix, in the dataset where it is largest."""
        eigenvalues = np.linalg.eigvalsh(self.matrices[:, np.array(nplet)[:, None], nplet])
        return float((1 / np.abs(eigenvalues).clip(1e-30)).sum(1).max())

    def without_bias(self) -> Self:
        return replace(self, bias=np.zeros_like(self.bias))

    def fingerprint(self) -> np.ndarray:
        """Return a few projections of each matrix.

        Unlike a hash they survive the last-bit differences between machines, so a job can resume
        on another node.
        """
        N = self.N
        probes = np.sin(np.arange(1, N + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0, 7.0]))
        projections = self.matrices[:, :N, :N] @ probes / math.sqrt(N)
        return np.concatenate(
            [projections.view(np.float64), np.nan_to_num(self.bias[:, 1:])], axis=2
        )

    def only(self, datasets: Sequence[int]) -> Self:
        rows = slice(datasets[0], datasets[0] + 1) if len(datasets) == 1 else list(datasets)
        return replace(self, matrices=self.matrices[rows], bias=self.bias[rows])


@dataclass(frozen=True, eq=False)
class MatrixProblem(Correlations):
    kernel, description, abilities = "matrices", "The Gaussian estimator", frozenset(Ability)

    def _inverse_factor(self, dataset: int) -> np.ndarray | None:
        """Return the inverse of a matrix's Cholesky factor, or None if it is singular."""
        factor = cholesky(self.matrices[dataset, : self.N, : self.N])
        if factor is None or factor.diagonal().min() ** 2 <= self.threshold:
            return None
        return inverse_factor(factor)

    @cached_property
    def whole_trace(self) -> float:
        """The largest trace of a whole system's inverse, which no n-plet's exceeds."""

        def trace(dataset: int) -> float:
            factor = self._inverse_factor(dataset)
            return math.inf if factor is None else float(np.einsum("ij,ij", factor, factor))

        largest = 0.0
        for found_trace in on_threads(
            trace, range(self.D), self.D > 1 and self.N >= _WORTH_THREADS
        ):
            if (largest := max(largest, found_trace)) == math.inf:
                break
        return largest

    @property
    def largest_trace(self) -> float:
        """The largest trace of any inverse, or infinity if finding it would be slow."""
        return self.whole_trace if self.N <= _LARGEST_INSPECTED else math.inf

    def inverses(self) -> Arrays:
        """Return the inverses and their scales, as csrc/algebra/matrices.hpp describes them."""
        factors = np.array([self._inverse_factor(dataset) for dataset in range(self.D)])
        inverses = factors.swapaxes(1, 2) @ factors
        half_log_det = -np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(1, keepdims=True)
        scales = np.hstack([np.diagonal(inverses, axis1=1, axis2=2), half_log_det])
        return {"inverses": MatrixProblem.of(inverses, None).matrices, "scales": scales}

    @property
    def regular(self) -> bool:
        """Whether it is certain, with a margin for rounding, that no n-plet is singular."""
        return self.largest_trace * self.threshold < 0.01

    def with_bias_of(self, fingerprint: np.ndarray) -> "MatrixProblem":
        """Return the problem with the bias terms that this fingerprint holds."""
        stored = np.pad(fingerprint[..., -2:], [(0, 0), (1, 0), (0, 0)])
        return replace(self, bias=np.where(np.isnan(self.bias), np.nan, stored))


@dataclass(frozen=True, eq=False)
class HermitianProblem(Correlations):
    """An entropy is half the log-determinant, as for real matrices."""

    kernel, description, entries = "hermitian", "The spectral estimator", np.complex128
    abilities = frozenset({Ability.DEVICES, Ability.WALKS})

    def arrays(self) -> Arrays:
        parts = {"matrices": self.matrices.real, "imaginary": self.matrices.imag}
        return super().arrays() | {name: np.ascontiguousarray(part) for name, part in parts.items()}

    def cost(self, order: int) -> float:
        return 2.5 * direct_cost(order)
