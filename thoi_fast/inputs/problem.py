"""The numbers that kernels work on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thoi_fast.support.blas import cholesky, inverse_factor

# An n-plet is singular unless each pivot is above the threshold and the trace of its inverse is
# below the reciprocal. Covariances given in float32 cannot resolve less than the second value.
THRESHOLD = 1e-12
SINGLE_THRESHOLD = 1e-6

ROW_MULTIPLE = 8  # the widest vector of doubles
_LARGEST_INSPECTED = 512


def is_singular(covariance: np.ndarray, threshold: float) -> bool:
    """The kernels' verdict on one n-plet."""
    return Problem.of(covariance[None], None, threshold).whole_trace * threshold >= 1


@dataclass(frozen=True, eq=False)
class Problem:
    """Correlation matrices, padded with zeros so that index N is an independent variable."""

    matrices: np.ndarray  # (D, N + 1, a multiple of ROW_MULTIPLE)
    bias: np.ndarray  # (D, N + 1, 2)
    threshold: float = THRESHOLD
    single: bool = False  # the input was float32

    @classmethod
    def of(
        cls,
        covariances: np.ndarray,
        bias: np.ndarray | None,
        threshold: float = THRESHOLD,
        single: bool = False,
    ) -> "Problem":
        """`bias` has the terms of at least N orders, for each dataset or one table for all."""
        D, N, _ = covariances.shape
        matrices = np.zeros((D, N + 1, (N // ROW_MULTIPLE + 1) * ROW_MULTIPLE))
        scale = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        correlations = matrices[:, :N, :N]
        np.multiply(scale[:, :, None], scale[:, None, :], out=correlations)
        np.divide(covariances, correlations, out=correlations)
        matrices[:, np.arange(N), np.arange(N)] = 1
        terms = np.zeros((D, N + 1, 2))
        if bias is not None:
            terms[:] = bias[..., : N + 1, :]
        return cls(matrices, terms, threshold, single)

    @property
    def D(self) -> int:
        return self.matrices.shape[0]

    @property
    def N(self) -> int:
        return self.matrices.shape[1] - 1

    @property
    def dtype(self) -> np.dtype:
        """Of results."""
        return np.dtype(np.float32 if self.single else np.float64)

    def _inverse_factors(self) -> Iterator[np.ndarray | None]:
        """Of each matrix's Cholesky factor; None if it is singular."""
        for matrix in self.matrices[:, : self.N, : self.N]:
            factor = cholesky(matrix)
            if factor is None or factor.diagonal().min() ** 2 <= self.threshold:
                yield None
            else:
                yield inverse_factor(factor)

    @cached_property
    def whole_trace(self) -> float:
        """The largest trace of a whole system's inverse, which no n-plet's exceeds."""
        largest = 0.0
        for factor in self._inverse_factors():
            if factor is None:
                return math.inf
            largest = max(largest, float(np.square(factor).sum()))
        return largest

    @property
    def largest_trace(self) -> float:
        """The same bound where it is cheap to find, and otherwise infinity."""
        return self.whole_trace if self.N <= _LARGEST_INSPECTED else math.inf

    def inverses(self) -> tuple[np.ndarray, np.ndarray]:
        """The `inverses` and `scales` of csrc/api.hpp."""
        factors = np.array(list(self._inverse_factors()))
        inverses = factors.swapaxes(1, 2) @ factors
        half_log_det = -np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(1, keepdims=True)
        scales = np.hstack([np.diagonal(inverses, axis1=1, axis2=2), half_log_det])
        return Problem.of(inverses, None).matrices, scales

    @property
    def regular(self) -> bool:
        """Whether it is certain, with a margin for rounding, that no n-plet is singular."""
        return self.largest_trace * self.threshold < 0.01

    def with_first(self, variables: Sequence[int]) -> tuple["Problem", np.ndarray]:
        """The problem with these variables moved to the front, and each variable's old index."""
        if not variables:
            return self, np.arange(self.N)
        order = np.concatenate([variables, np.delete(np.arange(self.N), variables)])
        return self.of_variables(order.tolist()), order

    def of_variables(self, variables: Sequence[int]) -> "Problem":
        """The problem of these variables, in this order."""
        part = self.matrices[:, variables][:, :, variables]
        return Problem.of(part, self.bias, self.threshold, self.single)

    def without_bias(self) -> "Problem":
        return replace(self, bias=np.zeros_like(self.bias))

    def fingerprint(self) -> np.ndarray:
        """A few projections of each matrix. Unlike a hash they survive the last-bit differences
        between machines, so a job can resume on another node."""
        N = self.N
        probes = np.sin(np.arange(1, N + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0, 7.0]))
        projections = self.matrices[:, :N, :N] @ probes / math.sqrt(N)
        return np.concatenate([projections, np.nan_to_num(self.bias[:, 1:])], axis=2)

    def only(self, datasets: slice | list[int]) -> "Problem":
        return replace(self, matrices=self.matrices[datasets], bias=self.bias[datasets])
