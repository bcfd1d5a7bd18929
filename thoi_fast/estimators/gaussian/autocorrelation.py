"""The warning that autocorrelated samples were corrected as if they were independent."""

from collections.abc import Sequence

import numpy as np

from thoi_fast.estimators.bias import bias_terms, spectral_terms
from thoi_fast.estimators.gaussian import spectrum
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import numbered, preparing

_NOTABLE_SHIFT = 0.1  # nats of TC


def warn_if_autocorrelated(
    excerpts: dict[int, np.ndarray], lengths: Sequence[int], order: int
) -> None:
    """Warn if it adds notably to TC at this order, in the dataset where it adds most."""
    if not excerpts or order < 2:
        return
    # To first order each pair of variables adds the sum of the squared autocorrelations over 2T.
    # The lags below `lag` and those above it then add half the notable shift each, at most.
    pairs, guesses = order * (order - 1) / 2, {}
    for dataset, rows in excerpts.items():
        T = lengths[dataset]
        lag = min(int(_NOTABLE_SHIFT / 2 * T / pairs), rows.shape[1] // 8)
        if lag < 2 or not spectrum.has_faded(rows, lag, (_NOTABLE_SHIFT / pairs) ** 0.5):
            guesses[dataset] = pairs * (spectrum.redundancy_factor(rows) - 1) / (2 * T - order)
    if max(guesses.values(), default=0) < _NOTABLE_SHIFT / 4:
        return
    dataset = max(guesses, key=guesses.__getitem__)
    if order >= (T := lengths[dataset]):
        return
    terms = spectral_terms(spectrum.power(excerpts[dataset], np.empty((0, T))), order)
    if (shift := bias_terms(T, order)[order, 0] - terms[order, 0]) > _NOTABLE_SHIFT:
        where = f" in dataset {numbered(dataset)}" if len(lengths) > 1 else ""
        remedy = preparing(bias="spectrum")
        warn(
            f"The samples are autocorrelated. At order {order} that alone adds about {shift:.2g} "
            f"nats to TC{where}, and can pass for synergy. Pass {remedy} to correct it.",
            "autocorrelation",
        )
