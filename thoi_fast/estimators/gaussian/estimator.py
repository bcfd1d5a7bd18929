"""The Gaussian estimator: the covariance of each dataset's normal scores, and its bias terms."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from thoi_fast.estimators import dependence
from thoi_fast.estimators.bias import bias_terms, no_terms
from thoi_fast.estimators.contract import (
    FLOAT32_THRESHOLD,
    THRESHOLD,
    Estimator,
    Fit,
    Problem,
    Rearrangement,
    Series,
)
from thoi_fast.estimators.copula import copula_scores, covariance
from thoi_fast.estimators.gaussian import autocorrelation, conditioning, spectrum, steps
from thoi_fast.estimators.gaussian.indefinite import warn_if_indefinite
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.estimators.nuisance import (
    Nuisance,
    basis_of,
    is_indicator,
    require_unexplained,
    residuals,
)
from thoi_fast.estimators.spectral.hermitian import Hermitian
from thoi_fast.support.blas import one_thread
from thoi_fast.support.limits import choice, real, spans
from thoi_fast.support.machine import default_threads
from thoi_fast.support.methods import Step
from thoi_fast.support.pool import on_threads
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing, preparing, setting

_VALUES_FOR_A_THREAD = 2**15  # with fewer in a dataset, threads would only wait for the GIL
_PRODUCTS_FOR_A_THREAD = 2**19
_ROUNDED_TERMS = 0.05  # the share by which rounding may move those of series without any noise
_KEPT_VALUES = 2**19  # of the excerpts, where the series themselves are let go


class _Examined(NamedTuple):
    series: Series | None
    spent: int
    coarse: np.ndarray  # marks the variables that are too discrete for the copula
    relations: dependence.Dependence | None
    joins: steps.Steps | None
    excerpt: np.ndarray | None  # if its autocorrelation may need a warning


@dataclass(frozen=True)
class Gaussian(Estimator):
    """The Gaussian estimator. Its series have the covariates partialled out, and their basis."""

    chosen_by = "copula"
    reads_covariance = True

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
        return {"bias": self.bias} | ({"spectral term": 4} if self.bias == "spectrum" else {})

    def method(self, has_samples: bool, has_lengths: bool) -> Step:
        model = "for Gaussian variables" + (" from covariance matrices" if not has_samples else "")
        if has_samples and self.copula:
            model = f"through a Gaussian copula of the {self.ties} ranks"
        shrunk = f", with correlations shrunk by {self.shrinkage:g}" if self.shrinkage else ""
        correction = {
            "independent": "With a correction for the bias of finitely many independent samples",
            "spectrum": "With a correction for the bias of autocorrelated samples by each "
            "dataset's power spectrum",
            "none": "Without a correction for bias",
        }[self.bias if has_lengths else "none"]
        text = f"{correction}, entropies were estimated {model}{shrunk}"
        return Step(text, ("Ince et al., 2017",))

    def as_begun(
        self, problem: Problem, identity: dict[str, Any], fingerprint: np.ndarray
    ) -> tuple[Problem, dict[str, Any]]:
        """A checkpoint holds its spectral terms, so it is finished with those."""
        is_spectral = identity.get("bias") == self.bias == "spectrum"
        if not is_spectral or fingerprint.shape != problem.fingerprint().shape:
            return problem, self.identity
        current = cast(MatrixProblem, problem)
        begun = current.with_bias_of(fingerprint)
        stated = {name: identity[name] for name in self.identity if name in identity}
        is_same = np.allclose(begun.bias, current.bias, _ROUNDED_TERMS, 1e-9, equal_nan=True)
        if stated == self.identity:  # terms that differ by more than rounding are of other data
            return begun if is_same else current, stated
        if is_same and stated.get("spectral term") == 3:  # most data has the same terms under it
            return begun, stated
        warn(
            f"The checkpoint was begun under an earlier form of {setting(bias='spectrum')}, and is "
            "finished under it. That form is less exact for narrow bands, shared rhythms, "
            "covariates, pooled times and many runs. For the present one, give another checkpoint "
            "path."
        )
        return begun, stated

    def for_complex(self) -> Estimator:
        return Hermitian(self.shrinkage, self.bias)

    @property
    def ranks_covariates(self) -> bool:
        return self.copula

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

    @np.errstate(invalid="ignore", divide="ignore")
    def _problem(
        self, covariances: np.ndarray, bias: np.ndarray | None, *rest: Any
    ) -> MatrixProblem:
        """Shrink the covariances in place. A resampled variable that is constant gives NaN."""
        if self.shrinkage:
            covariances *= np.where(
                np.eye(covariances.shape[-1], dtype=bool), 1, 1 - self.shrinkage
            )
        return MatrixProblem.of(covariances, bias, *rest)

    def _basis(self, covariates: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        """Return orthonormal rows for the scores of (T, C) covariates. Indicators have no ranks."""
        if not covariates.shape[1]:
            return np.empty((0, len(covariates)))
        ranked = self._scores(covariates)[0]
        return basis_of(np.where(is_indicator(covariates)[:, None], covariates.T, ranked), nuisance)

    def _independent_terms(self, series: Series) -> np.ndarray:
        """Each covariate, and each direction of the nuisance, costs one sample."""
        N, T = series.values.shape
        return self._terms(max(T - len(series.covariates) - series.nuisance.spent, 2), N)

    def _bias(self, datasets: Iterable[Series], variables: int) -> np.ndarray:
        if self.bias == "spectrum":
            return np.array(spectrum.spectral_terms(datasets, variables))
        return np.array([self._independent_terms(series) for series in datasets])

    def _examine(
        self, table: np.ndarray, nuisance: Nuisance, names: tuple[str, ...], dataset: int
    ) -> tuple[_Examined, np.ndarray]:
        """Return what one dataset shows, and its covariance."""
        N = len(names)
        raw, basis = table[:, :N], self._basis(table[:, N:], nuisance)
        if len(basis):  # a global signal makes its regions dependent
            raw = residuals(raw.T.astype(np.float64), basis_of(table[:, N:].T, nuisance)).T
        # This comes first, so that the scores can take over its memory.
        in_samples = dependence.in_samples(raw, spent := len(basis) + nuisance.spent)
        scores, coarse = self._scores(table[:, :N])
        if len(basis):
            scores, before = residuals(scores, basis), scores.var(1)
            require_unexplained(before, scores.var(1), names, dataset)
        matrix = covariance(scores, self.copula)
        found = dependence.hidden(in_samples, matrix, THRESHOLD)
        series = Series(scores, basis, nuisance, found and dependence.Relation.of(raw, found))
        is_white = autocorrelation.is_white(scores, matrix)
        joins = None if is_white else steps.find(raw, scores)
        is_doubtful = self.bias == "independent" and not (is_white or joins)
        excerpt = spectrum.excerpt(scores) if is_doubtful else None
        return _Examined(series, spent, coarse, found, joins, excerpt), matrix

    def fit(
        self,
        tables: list[np.ndarray],
        nuisances: Sequence[Nuisance],
        names: tuple[str, ...],
        keep_series: bool,
    ) -> Fit:
        """Each thread takes one dataset at a time, so only those need be in memory as scores."""
        D, N = len(tables), len(names)
        covariances, examined = np.empty((D, N, N)), {}

        def take(dataset: int) -> Series:
            found, covariances[dataset] = self._examine(
                tables[dataset], nuisances[dataset], names, dataset
            )
            is_kept = dataset % (1 + D * tables[0].size // _KEPT_VALUES) == 0
            examined[dataset] = (
                found
                if keep_series
                else found._replace(series=None, excerpt=found.excerpt if is_kept else None)
            )
            return cast(Series, found.series)

        # Of smaller datasets, spare threads take just the spectra, which pays up to twice the size.
        are_large = tables[0].size >= _VALUES_FOR_A_THREAD * (2 if self.bias == "spectrum" else 1)
        if are_large and D >= default_threads() > 1:
            bias = np.vstack(list(on_threads(lambda d: self._bias([take(d)], N), range(D), True)))
        else:
            with nullcontext() if are_large or D == 1 else one_thread():
                bias = self._bias(map(take, range(D)), N)
        series, spent, coarse, relations, joins, excerpts = zip(
            *(examined[dataset] for dataset in range(D)), strict=True
        )
        steps.report({dataset: found for dataset, found in enumerate(joins) if found}, D)
        _warn_if_discrete(list(compress(names, reduce(np.logical_or, coarse).tolist())))
        dependence.report(relations, names)
        float32 = all(table.dtype == np.float32 for table in tables)
        problem = self._problem(covariances, bias, THRESHOLD, float32)
        return Fit(problem, series if keep_series else None, covariances, spent, excerpts)

    def refit(
        self, tables: list[np.ndarray], nuisances: Sequence[Nuisance], names: tuple[str, ...]
    ) -> Problem:
        """Tables of one length are ranked as the columns of one wide table."""
        N, lengths = len(names), np.array(list(map(len, tables)))
        if tables[0].shape[1] > N or self.bias == "spectrum":
            return super().refit(tables, nuisances, names)
        covariances = np.empty((len(tables), N, N))

        def fill(datasets: np.ndarray) -> None:
            wide = np.hstack([tables[dataset] for dataset in datasets])
            scores = self._scores(wide)[0].reshape(len(datasets), N, -1)
            scores -= scores.mean(2, keepdims=True)
            covariances[datasets] = scores @ scores.swapaxes(1, 2)

        batches = [
            batch
            for length in np.unique(lengths)
            for same in [np.flatnonzero(lengths == length)]
            for batch in np.array_split(same, min(len(same), 1 + len(same) * length * N // 2**16))
        ]
        list(on_threads(fill, batches, lengths.sum() * N > 2**18))
        free = np.maximum(lengths - [nuisance.spent for nuisance in nuisances], 2)
        counts, places = np.unique(free, return_inverse=True)
        bias = np.array([self._terms(count, N) for count in counts.tolist()])[places]
        return self._problem(covariances, bias)

    def fit_covariances(
        self, matrices: list[np.ndarray], names: tuple[str, ...], lengths: Sequence[int] | None
    ) -> Fit:
        if self.bias == "spectrum":
            raise ValueError(
                f"{setting(bias='spectrum')} needs the samples, which covariance matrices no "
                "longer hold."
            )
        N, are_float32 = len(names), [matrix.dtype == np.float32 for matrix in matrices]
        whole = [half + half.T for half in (np.multiply(m, 0.5, dtype=float) for m in matrices)]
        partial, ranks = zip(
            *(conditioning.partial_covariance(m, len(m) - N) for m in whole), strict=True
        )
        covariances = np.array(partial)
        for dataset, matrix in enumerate(whole if len(whole[0]) > N else ()):
            require_unexplained(
                matrix.diagonal()[:N], covariances[dataset].diagonal(), names, dataset
            )
        threshold = FLOAT32_THRESHOLD if any(are_float32) else THRESHOLD
        free = [max(lengths[d] - rank, 2) if lengths else None for d, rank in enumerate(ranks)]
        doubtful = {
            d: matrix for d, matrix in enumerate(covariances) if dependence.is_doubtful(matrix)
        }
        relations: list[dependence.Dependence | None] = [None] * len(covariances)
        for dataset, matrix in doubtful.items():
            found = dependence.in_covariance(matrix, free[dataset])
            relations[dataset] = dependence.hidden(found, matrix, threshold)
        dependence.report(relations, names)
        others = {dataset: matrix for dataset, matrix in doubtful.items() if not relations[dataset]}
        warn_if_indefinite(others, self.shrinkage, len(covariances))
        bias = np.array([self._terms(samples, N) for samples in free])
        return Fit(
            self._problem(covariances, bias, threshold, all(are_float32)), None, covariances, ranks
        )

    def caution(self, fit: Fit, lengths: Sequence[int], order: int) -> None:
        excerpts = {dataset: rows for dataset, rows in enumerate(fit.notes) if rows is not None}
        autocorrelation.warn_if_autocorrelated(excerpts, lengths, order)

    def estimate(self, series: Sequence[Series]) -> Problem:
        """Take the samples as independent, less one for each covariate."""
        bias = [self._independent_terms(dataset) for dataset in series]
        return self._problem(
            np.array([covariance(dataset.values) for dataset in series]), np.array(bias)
        )

    def of_surrogates(
        self, copies: Sequence[tuple[Series, Rearrangement]], original: Problem
    ) -> Problem:
        """Estimate surrogates. Rotating a variable keeps its spectrum, and with it the bias.

        Each copy then loses the same directions in time as the data, and obeys the same relation.
        """

        def copy(series: Series, rearrange: Rearrangement) -> np.ndarray:
            if series.relation is None:
                scores = series.nuisance.removed_from(rearrange(series.values))
            else:
                raw = series.relation.imposed(rearrange)
                scores = self._scores(series.nuisance.removed_from(raw).T)[0]
            return residuals(scores, series.covariates)

        def fill(span: tuple[int, int]) -> None:
            for index in range(span[0], sum(span)):
                covariances[index] = covariance(copy(*copies[index]), self.copula)

        covariances, values = np.empty((len(copies), original.N, original.N)), copies[0][0].values
        pieces = spans(0, len(copies), -(-len(copies) // default_threads()))
        list(on_threads(fill, pieces, values.size * original.N >= _PRODUCTS_FOR_A_THREAD))
        bias = np.tile(original.arrays()["bias"], (len(copies) // original.D, 1, 1))
        return self._problem(covariances, bias)

    def of_parts(self, parts: Sequence[Series]) -> Problem:
        """What was removed from a whole dataset is only counted, in proportion."""
        counted = (Series(part.values, part.covariates[:0], part.nuisance) for part in parts)
        covariances = np.array([covariance(part.values) for part in parts])
        return self._problem(covariances, self._bias(counted, covariances.shape[1]))

    def of_resamples(self, copies: Iterable[Series]) -> Problem:
        """Rank anew, with average ranks for repeated rows whatever `ties` was.

        Ordinal ranks would break those ties alike in every variable, and so invent dependence.
        """
        averaging = replace(self, ties="average")
        covariances = [covariance(averaging._scores(copy.values.T)[0]) for copy in copies]
        return self._problem(np.array(covariances), None)

    def local_samples(self, fit: Fit, values: np.ndarray) -> np.ndarray:
        values -= values.mean(2, keepdims=True)
        values /= np.sqrt(np.einsum("dii->di", np.asarray(fit.covariances)))[..., None]
        return values

    @property
    def local_means_match(self) -> bool:
        return not self.shrinkage


def _warn_if_discrete(names: list[str]) -> None:
    if names:
        warn(
            "These columns are so discrete (few distinct values, or mostly one) that the Gaussian "
            f"copula is a rough model of them: {listing(names)}. To count their states instead, "
            f"pass {preparing(discrete=True)}, or a number of bins to cut all into.",
            "discrete",
        )
