"""The numbers that kernels work on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from thoi_fast.inputs.bias import bias_terms

# An n-plet is singular unless each pivot is above the threshold and the trace of its inverse is
# below the reciprocal. Covariances given in float32 cannot resolve less than the second value.
THRESHOLD = 1e-12
SINGLE_THRESHOLD = 1e-6

ROW_MULTIPLE = 8  # the widest vector of doubles
_LARGEST_INSPECTED = 512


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
        T: Sequence[int] | None,
        threshold: float = THRESHOLD,
        single: bool = False,
    ) -> "Problem":
        D, N, _ = covariances.shape
        matrices = np.zeros((D, N + 1, (N // ROW_MULTIPLE + 1) * ROW_MULTIPLE))
        scale = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        correlations = matrices[:, :N, :N]
        np.multiply(scale[:, :, None], scale[:, None, :], out=correlations)
        np.divide(covariances, correlations, out=correlations)
        matrices[:, np.arange(N), np.arange(N)] = 1
        bias = np.array([bias_terms(samples, N) for samples in T or [None] * D])
        return cls(matrices, bias, threshold, single)

    @property
    def D(self) -> int:
        return self.matrices.shape[0]

    @property
    def N(self) -> int:
        return self.matrices.shape[1] - 1

    @cached_property
    def largest_trace(self) -> float:
        """A bound on the trace of any n-plet's inverse: that of the whole system, or infinity."""
        if self.N > _LARGEST_INSPECTED:
            return math.inf
        largest = 0.0
        for matrix in self.matrices[:, : self.N, : self.N]:
            factor, failed = lapack.dpotrf(matrix, lower=True)
            if failed or factor.diagonal().min() ** 2 <= self.threshold:
                return math.inf
            largest = max(largest, float(np.square(lapack.dtrtri(factor, lower=True)[0]).sum()))
        return largest

    @property
    def regular(self) -> bool:
        """Whether it is certain, with a margin for rounding, that no n-plet is singular."""
        return self.largest_trace * self.threshold < 0.01

    def with_first(self, variables: Sequence[int]) -> tuple["Problem", np.ndarray]:
        """The problem with these variables moved to the front, and the old index of each new one."""
        if not variables:
            return self, np.arange(self.N)
        order = np.concatenate([variables, np.delete(np.arange(self.N), variables)])
        matrices = np.zeros_like(self.matrices)
        matrices[:, : self.N, : self.N] = self.matrices[:, order[:, None], order]
        return replace(self, matrices=matrices), order

    def leading(self, count: int) -> "Problem":
        """The problem of the first `count` variables."""
        if count == self.N:
            return self
        smaller = Problem.of(self.matrices[:, :count, :count], None, self.threshold, self.single)
        return replace(smaller, bias=np.ascontiguousarray(self.bias[:, : count + 1]))

    def only(self, datasets: slice | list[int]) -> "Problem":
        return replace(self, matrices=self.matrices[datasets], bias=self.bias[datasets])
