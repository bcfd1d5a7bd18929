"""The estimator of complex samples, such as wavelet coefficients. It has no copula."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from thoi_fast.estimators import dependence
from thoi_fast.estimators.bias import complex_terms, no_terms
from thoi_fast.estimators.composed import Averaged
from thoi_fast.estimators.contract import (
    FLOAT32_THRESHOLD,
    THRESHOLD,
    Estimator,
    Fit,
    Problem,
    Rearrangement,
    Series,
)
from thoi_fast.estimators.matrices import HermitianProblem
from thoi_fast.estimators.nuisance import EXPLAINED, Nuisance
from thoi_fast.support.limits import real
from thoi_fast.support.methods import Step
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, numbered, setting

_ALIKE = 0.3  # the correlation of successive samples at which they count for a tenth less


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def given_last(matrices: np.ndarray, variables: int) -> np.ndarray:
    """Return the matrices of the first so many variables, given the others."""
    if variables == matrices.shape[-1]:
        return matrices
    scale = np.sqrt(matrices.diagonal(0, -2, -1)[..., None, variables:].real).clip(1e-150)
    shared = matrices[..., :variables, variables:] / scale
    given = matrices[..., variables:, variables:] / scale / scale.swapaxes(-1, -2)
    inverse = np.linalg.pinv(given, EXPLAINED, hermitian=True)
    return matrices[..., :variables, :variables] - shared @ inverse @ adjoint(shared)


def relation_in(table: np.ndarray, spent: int) -> dependence.Dependence | None:
    """Return the linear relations among the columns that need a warning of their own."""
    found = dependence.in_samples(table.real, spent)
    return found and dependence.hidden(found, np.cov(table.real.T), THRESHOLD)


@dataclass(frozen=True)
class Hermitian(Estimator):
    """The estimator for complex samples. Measures are averaged over a third axis of frequencies."""

    chosen_by = "shrinkage"
    centres: ClassVar[bool] = True  # whether the samples' mean is taken out, which costs one

    shrinkage: float = 0.0
    bias: str = "independent"

    def __post_init__(self) -> None:
        object.__setattr__(self, "shrinkage", real("shrinkage", self.shrinkage, 0, 1))
        if self.bias not in ("independent", "none"):
            raise ValueError(
                f"{setting(bias=self.bias)} cannot apply to spectra or complex values. They have a "
                f"bias term of their own, or none with {setting(bias='none')}."
            )

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        return Step(self._estimated("complex covariances", has_lengths), ("Faes et al., 2022",))

    def _estimated(self, source: str, is_correctable: bool) -> str:
        shrunk = f", with coherences shrunk by {self.shrinkage:g}" if self.shrinkage else ""
        is_corrected = self.bias != "none" and is_correctable
        return (
            f"{'With' if is_corrected else 'Without'} a correction for the bias of finitely many "
            f"samples, entropies were estimated for Gaussian variables from {source}{shrunk}"
        )

    def highest_order(self, samples: int) -> int | None:
        return samples - 1

    def transform(self, table: np.ndarray, variables: int) -> Series:
        rows = np.array(table.T, np.complex128, order="C")
        rows /= np.abs(rows).max(1, keepdims=True).clip(1e-300)
        return Series(rows[:variables], rows[variables:])

    def fit(
        self,
        tables: list[np.ndarray],
        nuisances: Sequence[Nuisance],
        names: tuple[str, ...],
        keep_series: bool,
    ) -> Fit:
        N, series, matrices, relations = len(names), [], [], []
        for dataset, (table, nuisance) in enumerate(zip(tables, nuisances, strict=True)):
            transformed = self.transform(table, N)._replace(nuisance=nuisance)
            relations.append(found := relation_in(table[:, :N], nuisance.spent))
            matrices.append(self._matrices(transformed)[0])
            if dataset == 0:
                _warn_if_alike(transformed.values)
            if keep_series:
                relation = found and dependence.Relation.of(table[:, :N], found)
                series.append(transformed._replace(relation=relation))
        dependence.report(relations, names)
        spent = tuple(t.shape[1] - N + n.spent for t, n in zip(tables, nuisances, strict=True))
        lengths = [len(table) - lost for table, lost in zip(tables, spent, strict=True)]
        problem = self._problem(covariances := np.array(matrices), lengths)
        return Fit(problem, tuple(series) if keep_series else None, covariances, spent)

    def fit_covariances(
        self, matrices: list[np.ndarray], names: tuple[str, ...], lengths: Sequence[int] | None
    ) -> Fit:
        for dataset, matrix in enumerate(matrices):
            scale = np.sqrt(matrix.diagonal().real)
            if not (np.abs(matrix - adjoint(matrix)) <= 1e-4 * np.outer(scale, scale)).all():
                raise ValueError(
                    f"The matrix of dataset {numbered(dataset)} is not Hermitian: an entry must be "
                    "the conjugate of its mirror image. If these are samples, leave "
                    f"{keyword('covmat_precomputed')} out."
                )
        whole, spent = np.array(matrices, np.complex128), len(matrices[0]) - len(names)
        covariances = given_last((whole + adjoint(whole)) / 2, len(names))
        free: list[Any] = [count - spent + (not self.centres) for count in lengths or ()]
        free = free or [None] * len(whole)
        is_single = any(matrix.dtype.itemsize < 16 for matrix in matrices)
        problem = self._problem(covariances, free, FLOAT32_THRESHOLD if is_single else THRESHOLD)
        return Fit(problem, None, covariances, (spent,) * len(whole), tuple(free))

    def _matrices(self, series: Series) -> np.ndarray:
        """Return a matrix for each part of a dataset."""
        rows = np.concatenate([series.values, series.covariates])
        rows = np.ascontiguousarray(rows.reshape(*rows.shape[:2], -1).transpose(2, 0, 1))
        rows = rows - rows.mean(2, keepdims=True) if self.centres else rows
        return given_last(rows @ adjoint(rows) / rows.shape[2], len(series.values))

    def _samples(self, series: Series) -> int | None:
        """Return the samples that the bias term is to count, of which a mean takes one."""
        spent = len(series.covariates) + series.nuisance.earlier - (not self.centres)
        return series.values.shape[1] - spent

    @np.errstate(invalid="ignore", divide="ignore")
    def _problem(
        self, matrices: np.ndarray, lengths: Sequence[int | None], threshold: float = THRESHOLD
    ) -> Problem:
        """Shrink the matrices in place."""
        N, terms = matrices.shape[-1], no_terms if self.bias == "none" else complex_terms
        if self.shrinkage:
            matrices *= np.where(np.eye(N, dtype=bool), 1, 1 - self.shrinkage)
        bias = np.array([terms(count and max(count, 2), N) for count in lengths])
        return HermitianProblem.of(matrices, bias, threshold)

    def estimate(self, series: Iterable[Series]) -> Problem:
        parts, lengths = [], []
        for dataset in series:
            parts.append(self._matrices(dataset))
            lengths += [self._samples(dataset)] * len(parts[-1])
        return Averaged.of(self._problem(np.concatenate(parts), lengths), list(map(len, parts)))

    def of_surrogates(
        self, copies: Sequence[tuple[Series, Rearrangement]], original: Problem
    ) -> Problem:
        return self.estimate(
            series._replace(values=rearranged(series, how)) for series, how in copies
        )


@dataclass(frozen=True)
class Densities(Hermitian):
    """mne's cross-spectral densities, from whose samples no mean was taken."""

    centres = False

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {"centred": False}

    def of_checkpoint(self, fit: Fit, identity: dict[str, Any]) -> tuple[Estimator, Fit]:
        if "centred" in identity or "shrinkage" not in identity:
            return self, fit
        whole: Any = fit.problem
        inner, sizes = getattr(whole, "inner", whole), getattr(whole, "sizes", 1)
        if self.bias != "none" and fit.notes[0] is not None:
            warn(
                "The checkpoint was begun with a correction for one sample too few, and is "
                "finished with it. For the right one, give another checkpoint path."
            )
            terms = [complex_terms(max(count - 1, 2), inner.N) for count in fit.notes]
            inner = replace(inner, bias=np.repeat(terms, sizes, axis=0))
        problem = replace(whole, inner=inner) if isinstance(whole, Averaged) else inner
        return Hermitian(self.shrinkage, self.bias), fit._replace(problem=problem)


def rearranged(series: Series, rearrange: Rearrangement) -> Any:
    return (
        rearrange(series.values) if series.relation is None else series.relation.imposed(rearrange)
    )


def _warn_if_alike(values: np.ndarray) -> None:
    """Coefficients of successive times are nearly the same, as long as their wavelets overlap."""
    centred, T = values - values.mean(1, keepdims=True), values.shape[1]
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)

    def correlation(lag: int) -> float:
        return float(
            np.abs(np.einsum("ij,ij->i", centred[:, lag:], centred[:, :-lag].conj())).mean()
        )

    if (first := correlation(1)) > _ALIKE + T**-0.5:
        step = next((lag for lag in range(2, T // 4) if correlation(lag) < _ALIKE / 2), T // 4)
        warn(
            f"Successive complex samples are correlated ({first:.2f}), but are corrected as if "
            f"they were independent. TC's bias is then about {max(step / 2, 1.5):.2g} times what "
            f"is taken out. Keep one time in {step}, or take the samples across trials with a "
            "width of 1.",
            "autocorrelation",
        )
