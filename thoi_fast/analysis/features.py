"""The 21 features of the THOI paper."""

from collections.abc import Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.contract import Outcome
from thoi_fast.engine.reductions.moments import DEVIATIONS, MAX, MEAN, MIN, Moments
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.singular import warn_after_sweep
from thoi_fast.inputs.arrays import split_datasets
from thoi_fast.inputs.cleaning import sample_counts
from thoi_fast.inputs.datasets import Data, Datasets, caution, order_range
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.support.limits import integer
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.types import MEASURES, Lengths
from thoi_fast.support.warnings import gathered

_COLUMNS = [f"{kind}_{measure}" for measure in MEASURES for kind in ("whole", "mean", "max", "min")]
_COLUMNS += ["mean_mi", "std_mi", "order_max_o", "order_min_o", "prop_synergistic"]


def _row(counts: np.ndarray, moments: np.ndarray, whole: np.ndarray, N: int) -> list[float]:
    """Return one dataset's features. The sweep's first order is that of the pairs."""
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


@public(keywords=RUNNING)
def features(
    X: Data | Sequence[Datasets],
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    max_order: int | None = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Describe each dataset by 21 features of its n-plets.

    The datasets may differ in every size.

    Parameters
    ----------
    %(X)s
    %(covmat_precomputed)s
    %(T)s
    max_order : int, optional
        The largest n-plets that count. It does not limit ``whole_*``.
    %(running)s

    Returns
    -------
    pandas.DataFrame
        A row for each dataset. For each of tc, dtc, o and s there is ``whole_*`` of the whole
        system, and ``mean_*``, ``max_*`` and ``min_*`` over all n-plets of order 3 or more.
        `mean_mi` and `std_mi` (divided by n) are of the pairs. `order_max_o` and `order_min_o` are
        the orders of the extremes divided by N, and `prop_synergistic` is the share of n-plets with
        negative O-information.

    References
    ----------
    Belloli et al., PLOS ONE 21(5), e0348005 (2026).

    Examples
    --------
    %(one_dataset)s
    >>> tf.features([X, X[:, :4]]).shape
    (2, 21)
    """
    runtime = Runtime.of(**running)
    rows: list[list[float]] = []
    if isinstance(X, Datasets):
        given = [X]
    else:
        prepared = isinstance(X, list | tuple) and any(isinstance(item, Datasets) for item in X)
        given = list(cast(Sequence[Any], X)) if prepared else split_datasets(X)
    counts = [T] if isinstance(X, Datasets) else sample_counts(T, len(given)) or [None] * len(given)
    meter = Progress(runtime.progress if len(given) > 1 else False, len(given), "Features")
    with gathered() as cautions, meter:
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
            outcome = Outcome(engine.problem, job.plan, np.arange(data.N), exact_backend)
            warn_after_sweep(data, outcome, state["counts"][..., 0], len(rows))
            exact = engine if engine.name == "cpu" else exact_backend(engine.problem)
            wholes = exact.evaluate(outcome.originals[None])[0]
            rows += map(_row, state["counts"], state["moments"], wholes, [data.N] * data.D)
            meter.advance(1)
    return pd.DataFrame(rows, columns=_COLUMNS).rename_axis("dataset")
