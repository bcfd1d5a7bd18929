"""The 21 features of the THOI paper."""

from collections.abc import Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from thoi_fast.backends.choose import Running, Runtime, shows_running
from thoi_fast.backends.counting import exact_backend
from thoi_fast.backends.job import Outcome
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.singular import warn_after_sweep
from thoi_fast.inputs.arrays import split_datasets
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.cleaning import sample_counts
from thoi_fast.inputs.datasets import Data, Datasets, order_range
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.reductions.moments import DEVIATIONS, MAX, MEAN, MIN, Moments
from thoi_fast.support.limits import integer
from thoi_fast.support.progress import Progress
from thoi_fast.support.types import MEASURES, Lengths
from thoi_fast.support.warnings import gathered

_COLUMNS = [f"{kind}_{measure}" for measure in MEASURES for kind in ("whole", "mean", "max", "min")]
_COLUMNS += ["mean_mi", "std_mi", "order_max_o", "order_min_o", "prop_synergistic"]


def _row(counts: np.ndarray, moments: np.ndarray, whole: np.ndarray, N: int) -> list[float]:
    """Of one dataset. The sweep's first order is that of the pairs."""
    regular, higher = counts[1:, 0], moments[1:]
    total = regular.sum() or np.nan
    mean = regular @ higher[:, MEAN] / total
    extremes = np.array([higher[:, MAX].max(0), higher[:, MIN].min(0)])
    orders = (3 + np.array([higher[:, MAX, 2].argmax(), higher[:, MIN, 2].argmin()])) / N
    if not regular.any():
        extremes[:], orders[:] = np.nan, np.nan
    mi = [np.nan, np.nan]
    if pairs := counts[0, 0]:
        mi = [moments[0, MEAN, 0], np.sqrt(moments[0, DEVIATIONS, 0] / pairs)]
    return [*np.array([whole, mean, *extremes]).T.flat, *mi, *orders, counts[1:, 1].sum() / total]


@shows_running
def features(
    X: Data | Sequence[Datasets],
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    max_order: int | None = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """A row of 21 features for each dataset. The datasets may differ in every size.

    For each of tc, dtc, o and s: `whole_*` of the whole system, and `mean_*`, `max_*` and `min_*`
    over all n-plets of order 3 or more. Then `mean_mi` and `std_mi` (divided by n) of the pairs,
    `order_max_o` and `order_min_o`, the orders of the extremes divided by N, and
    `prop_synergistic`, the share of those n-plets with negative O-information. `max_order` limits
    the n-plets, but not `whole_*`.
    """
    runtime = Runtime.of(**running)
    rows: list[list[float]] = []
    if isinstance(X, Datasets):
        given = [X]
    else:
        prepared = isinstance(X, list | tuple) and any(isinstance(item, Datasets) for item in X)
        given = list(cast(Sequence[Any], X)) if prepared else split_datasets(X)
    counts = [T] if isinstance(X, Datasets) else sample_counts(T, len(given)) or [None] * len(given)
    bar = Progress(runtime.progress if len(given) > 1 else False, len(given), "Features")
    with gathered() as cautions, bar:
        for index, (item, count) in enumerate(zip(given, counts, strict=True)):
            cautions.item = f"item {index} of X" if len(given) > 1 else ""
            try:
                data = as_datasets(item, covmat_precomputed, count)
                order_range(data, 3, None)
                highest = (
                    data.N if max_order is None else min(integer("max_order", max_order, 3), data.N)
                )
                engine = runtime.open(data)
                job = engine.job(2, highest, [Moments()])
                forecast(engine, job, runtime.progress)
            except ValueError as error:
                raise type(error)(f"In item {index} of X: {error}") from None
            caution(data, data.N)
            job, state = Runner(engine, runtime.progress if len(given) == 1 else False).run(job)
            outcome = Outcome(engine.problem, job.plan, np.arange(data.N))
            warn_after_sweep(data, outcome, state["counts"][..., 0], len(rows))
            exact = engine if engine.name == "cpu" else exact_backend(engine.problem)
            wholes = exact.evaluate(outcome.originals[None])[0]
            rows += map(_row, state["counts"], state["moments"], wholes, [data.N] * data.D)
            bar.advance(1)
    return pd.DataFrame(rows, columns=_COLUMNS).rename_axis("dataset")
