"""Warnings that depend on what is asked of the data. Each public function calls them once."""

import numpy as np

from thoi_fast.inputs import spectrum
from thoi_fast.inputs.bias import bias_terms, spectral_terms
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.inputs.labels import Labels
from thoi_fast.inputs.metrics import EffectSize
from thoi_fast.inputs.problem import Problem
from thoi_fast.inputs.undersampling import first_unsupported
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import keyword, listing, numbered, preparing

_NOTABLE_SHIFT = 0.1  # nats of TC
_UNEQUAL = 0.02  # relative difference in the groups' lengths


def warn_if_autocorrelated(data: Datasets, order: int, remedy: str = "") -> None:
    """If autocorrelation adds notably to TC at this order, in the dataset where it adds most."""
    if not data._excerpts or data.T is None or order < 2:
        return
    # To first order each pair of variables adds the sum of the squared autocorrelations over 2T.
    # The lags below `lag` and those above it then add half the notable shift each, at most.
    pairs, rough = order * (order - 1) / 2, {}
    for dataset, rows in data._excerpts.items():
        T = data.T[dataset]
        lag = min(int(_NOTABLE_SHIFT / 2 * T / pairs), rows.shape[1] // 8)
        if lag < 2 or not spectrum.has_faded(rows, lag, (_NOTABLE_SHIFT / pairs) ** 0.5):
            rough[dataset] = pairs * (spectrum.redundancy_factor(rows) - 1) / (2 * T - order)
    if max(rough.values(), default=0) < _NOTABLE_SHIFT / 4:
        return
    dataset = max(rough, key=rough.__getitem__)
    if order >= (T := data.T[dataset]):
        return
    terms = spectral_terms(spectrum.power(data._excerpts[dataset], T), order)
    if (shift := bias_terms(T, order)[order, 0] - terms[order, 0]) > _NOTABLE_SHIFT:
        where = f" in dataset {numbered(dataset)}" if data.D > 1 else ""
        remedy = remedy or preparing(bias="spectrum")
        warn(
            f"The samples are autocorrelated. At order {order} that alone adds about {shift:.2g} "
            f"nats to TC{where}, and can pass for synergy. Pass {remedy} to correct it.",
            "autocorrelation",
        )


def warn_if_undersampled(problem: Problem, order: int) -> None:
    if isinstance(problem, Labels) and (found := first_unsupported(problem, order)):
        where = f"dataset {numbered(found[1])}" if problem.D > 1 else "the data"
        lower = f"Keep {keyword('max_order')} below {found[0]}, or use" if found[0] > 3 else "Use"
        warn(
            f"From order {found[0]} on, the {problem.codes[found[1]].shape[1]:,} samples of "
            f"{where} are too few for the states of some n-plets. Their values are biased, and "
            f"that looks like synergy. {lower} fewer levels or more samples.",
            "undersampling",
        )


def warn_if_ungrouped(data: Datasets, metric: object) -> None:
    if isinstance(metric, EffectSize) and (
        unused := sorted(set(range(data.D)) - {*metric.a, *metric.b})
    ):
        warn(
            f"Of the {data.D} datasets, {listing(unused)} {'is' if len(unused) == 1 else 'are'} in "
            "neither group. If the groups were counted for fewer datasets, they now hold the "
            "wrong ones: check the positions, and pass only the datasets that are compared."
        )


def warn_if_unequal(data: Datasets, effect: EffectSize) -> None:
    if data.T is None:
        return
    a, b = ([data.T[dataset] for dataset in group] for group in (effect.a, effect.b))
    if abs(np.mean(a) - np.mean(b)) > _UNEQUAL * np.mean(a + b):
        warn(
            f"The groups have unequal lengths, {np.mean(a):.0f} and {np.mean(b):.0f} samples on "
            "average. Bias and variance depend on the length, so the labels are not exchangeable "
            f"and that alone can be significant. Cut all series to one length, as "
            f"{preparing(length=min(a + b))} does."
        )


def caution(data: Datasets, order: int, metric: object = None) -> None:
    """`order` is the highest that is asked for."""
    warn_if_autocorrelated(data, order)
    warn_if_undersampled(problem_of(data), order)
    warn_if_ungrouped(data, metric)
