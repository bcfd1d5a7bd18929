"""The Gaussian estimator: the covariance of each dataset's normal scores, and its bias terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from thoi_fast.estimators.contract import (
    FLOAT32_THRESHOLD,
    THRESHOLD,
    Estimator,
    Fit,
    Problem,
    Series,
)
from thoi_fast.estimators.gaussian import conditioning, dependence, spectrum
from thoi_fast.estimators.gaussian.autocorrelation import warn_if_autocorrelated
from thoi_fast.estimators.gaussian.bias import bias_terms, given_terms, no_terms, spectral_terms
from thoi_fast.estimators.gaussian.copula import copula_scores, covariance
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.support.limits import choice, real
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing, preparing, setting


@dataclass(frozen=True)
class Gaussian(Estimator):
    """Its series have the covariates partialled out, and keep an orthonormal basis of those."""

    chosen_by = "copula"

    copula: bool = True
    ties: Literal["average", "ordinal"] = "average"
    shrinkage: float = 0.0
    bias: Literal["independent", "spectrum", "none"] = "independent"

    def __post_init__(self) -> None:
        choice("ties", self.ties, ("average", "ordinal"))
        choice("bias", self.bias, ("independent", "spectrum", "none"))
        object.__setattr__(self, "shrinkage", real("shrinkage", self.shrinkage, 0, 1))

    @property
    def identity(self) -> dict[str, Any]:
        return {"bias": self.bias}

    def highest_order(self, samples: int) -> int:
        return samples - 1

    def _scores(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (N, T) scores of a table, and which are too discrete for the copula."""
        if self.copula:
            return copula_scores(table, self.ties)
        rows = np.array(table.T, np.float64, order="C")
        # Measures ignore scale, so a variable whose square would leave the float range is rescaled.
        exponent = np.frexp(np.abs(rows).max(1, keepdims=True))[1]
        rows = np.ldexp(rows, np.where(np.abs(exponent) > 300, -exponent, 0), out=rows)
        return rows, np.zeros(len(rows), bool)

    def _terms(self, samples: int | None, variables: int) -> np.ndarray:
        """Return the bias terms of independent samples."""
        return (no_terms if self.bias == "none" else bias_terms)(samples, variables)

    def _problem(
        self, covariances: np.ndarray, bias: np.ndarray | None, *rest: Any
    ) -> MatrixProblem:
        """Shrink the covariances in place. A resampled variable that is constant gives NaN."""
        if self.shrinkage:
            covariances *= np.where(
                np.eye(covariances.shape[-1], dtype=bool), 1, 1 - self.shrinkage
            )
        with np.errstate(invalid="ignore", divide="ignore"):
            return MatrixProblem.of(covariances, bias, *rest)

    def fit(self, tables: list[np.ndarray], names: tuple[str, ...], keep_series: bool) -> Fit:
        """Take one dataset at a time, so that only one need be in memory as scores."""
        D, N = len(tables), len(names)
        covariances, bias = np.empty((D, N, N)), np.empty((D, N + 1, 2))
        kept, spent, relations, excerpts, discrete = [], [], [], [], np.zeros(N, bool)
        for dataset, table in enumerate(tables):
            relations.append(dependence.in_samples(_raw_residuals(table, N)))
            scores, coarse = self._scores(table)
            discrete |= coarse[:N]
            basis = np.empty((0, len(table)))
            if len(scores) > N:
                basis = conditioning.basis_of(
                    scores[N:] * (np.ptp(table[:, N:], axis=0) > 0)[:, None]
                )
                scores, before = conditioning.residuals(scores[:N], basis), scores[:N].var(1)
                conditioning.require_unexplained(before, scores.var(1), names, dataset)
            matrix = covariances[dataset] = covariance(scores)
            if self.bias == "spectrum":
                power = spectrum.power(spectrum.excerpt(scores), len(table))
                terms = spectral_terms(power, N + len(basis))
            else:
                terms = self._terms(len(table), N + len(basis))
            bias[dataset] = given_terms(terms, len(basis))
            is_doubtful = self.bias == "independent" and not spectrum.is_white(scores, matrix)
            excerpts.append(spectrum.excerpt(scores) if is_doubtful else None)
            spent.append(len(basis))
            if keep_series:
                kept.append(Series(scores, basis))
        _warn_if_discrete([names[variable] for variable in np.flatnonzero(discrete)])
        dependence.report(relations, covariances, THRESHOLD, names)
        float32 = all(table.dtype == np.float32 for table in tables)
        problem = self._problem(covariances, bias, THRESHOLD, float32)
        return Fit(problem, tuple(kept) or None, covariances, tuple(spent), tuple(excerpts))

    def fit_covariances(
        self, matrices: list[np.ndarray], names: tuple[str, ...], lengths: Sequence[int] | None
    ) -> Fit:
        if self.bias == "spectrum":
            raise ValueError(
                f"{setting(bias='spectrum')} needs the samples, which covariance matrices no "
                "longer hold."
            )
        N, are_float32 = len(names), [matrix.dtype == np.float32 for matrix in matrices]
        whole = [own / 2 + own.T / 2 for own in (m.astype(np.float64) for m in matrices)]
        partial, ranks = zip(
            *(conditioning.partial_covariance(m, len(m) - N) for m in whole), strict=True
        )
        covariances = np.array(partial)
        for dataset, matrix in enumerate(whole if len(whole[0]) > N else ()):
            conditioning.require_unexplained(
                matrix.diagonal()[:N], covariances[dataset].diagonal(), names, dataset
            )
        threshold = FLOAT32_THRESHOLD if any(are_float32) else THRESHOLD
        free = [max(lengths[d] - rank, 2) if lengths else None for d, rank in enumerate(ranks)]
        relations = list(map(dependence.in_covariance, covariances, free))
        dependence.report(relations, covariances, threshold, names)
        bias = np.array([self._terms(samples, N) for samples in free])
        return Fit(
            self._problem(covariances, bias, threshold, all(are_float32)), None, covariances, ranks
        )

    def caution(self, fit: Fit, lengths: Sequence[int], order: int) -> None:
        excerpts = {dataset: rows for dataset, rows in enumerate(fit.notes) if rows is not None}
        warn_if_autocorrelated(excerpts, lengths, order)

    def estimate(self, series: Sequence[Series]) -> Problem:
        """Take the samples as independent, less one for each covariate."""
        bias = [
            self._terms(own.values.shape[1] - len(own.covariates), len(own.values))
            for own in series
        ]
        return self._problem(np.array([covariance(own.values) for own in series]), np.array(bias))

    def of_surrogates(self, copies: Iterable[Series], original: Problem) -> Problem:
        """Rotation keeps each variable's spectrum, and with it the bias."""
        covariances = [
            covariance(conditioning.residuals(own.values, own.covariates)) for own in copies
        ]
        return self._problem(np.array(covariances), original.arrays()["bias"])

    def of_resamples(self, copies: Iterable[Series]) -> Problem:
        """Rank anew, with average ranks for repeated rows whatever `ties` was.

        Ordinal ranks would break those ties alike in every variable, and so invent dependence.
        """
        averaging = replace(self, ties="average")
        covariances = [covariance(averaging._scores(own.values.T)[0]) for own in copies]
        return self._problem(np.array(covariances), None)

    def local_samples(self, fit: Fit, values: np.ndarray) -> np.ndarray:
        values -= values.mean(2, keepdims=True)
        values /= np.sqrt(np.einsum("dii->di", np.asarray(fit.covariances)))[..., None]
        return values

    @property
    def local_means_match(self) -> bool:
        return not self.shrinkage


def _raw_residuals(table: np.ndarray, variables: int) -> np.ndarray:
    """Return the raw variables given the covariates: a global signal makes its regions dependent.
    """
    if variables == table.shape[1]:
        return table
    columns = table.T.astype(np.float64)
    return conditioning.residuals(columns[:variables], conditioning.basis_of(columns[variables:])).T


def _warn_if_discrete(names: list[str]) -> None:
    if names:
        warn(
            "These columns are so discrete (few distinct values, or mostly one) that the Gaussian "
            f"copula is a rough model of them: {listing(names)}. To count their states instead, "
            f"pass {preparing(discrete=True)}, or a number of bins to cut all into.",
            "discrete",
        )
