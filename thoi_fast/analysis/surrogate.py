"""Family-wise tests against independently time-shifted variables."""

from typing import Unpack

import numpy as np

from thoi_fast.analysis import significance
from thoi_fast.analysis.significance import MAX_RESAMPLES, Significance
from thoi_fast.engine.reductions.extremes import Extremes
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.sweep import sweep
from thoi_fast.inputs.datasets import Data, order_range
from thoi_fast.inputs.prepare import as_samples
from thoi_fast.inputs.resampling import rotated
from thoi_fast.support.limits import MAX_TOP, choice, integer, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator
from thoi_fast.support.types import MEASURES, Alternative, Measure, Seed
from thoi_fast.support.warnings import answered

_AT_ONCE = 16


def _across_orders(
    scores: np.ndarray, columns: np.ndarray, null: np.ndarray, sides: tuple[bool, ...]
) -> np.ndarray:
    """Return p-values against each surrogate's most extreme order, with all on one scale.

    The data count as one more draw in that scale, which keeps the test exact.
    """
    extremity = significance.extremity(scores, scores, sides)
    observed = np.full(null.shape[1], -np.inf)
    np.maximum.at(observed, columns, extremity)
    draws = np.ma.masked_invalid(np.vstack([null, observed]))
    centre = np.ma.median(draws, axis=0)
    spread = np.ma.masked_equal(np.ma.median(abs(draws - centre), axis=0), 0)
    highest = ((draws[:-1] - centre) / spread).max(1).filled(-np.inf)
    standard = ((extremity - centre[columns]) / spread[columns]).filled(-np.inf)
    return significance.p_values(standard, highest, (True,))


@public(keywords=RUNNING)
def surrogate_test(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    n_surrogates: int = 999,
    measure: Measure = "o",
    alternative: Alternative = "two-sided",
    top: int = 10,
    seed: Seed = None,
    **running: Unpack[Running],
) -> Significance:
    """Test one dataset against copies in which each variable is rotated in time at random.

    The null hypothesis is that all variables are independent of one another, each keeping its own
    values and autocorrelation. It is not "no interaction beyond pairs": ordinary correlations are
    enough to reject it. The copies are rotated within runs, lose the same confounds as the data,
    and obey any linear relation among its variables, such as an average reference.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    n_surrogates : int
        The number of rotated copies.
    %(measure)s
    %(alternative)s
    top : int
        The most n-plets of each order that the table has.
    %(seed)s
    %(running)s

    Returns
    -------
    Significance
        The most extreme n-plets. `p_value` is family-wise within each order, and `p_corrected`
        across all the orders tested. The null has a column for each order.

    Examples
    --------
    %(one_dataset)s
    >>> test = tf.surrogate_test(X, max_order=3, n_surrogates=99, alternative="less", seed=0)
    >>> test.table["nplet"][0], test.table["p_value"][0].item()
    ((3, 4, 5), 0.01)
    """
    data, _ = as_samples(X, "surrogate_test")
    if data.D != 1:
        raise ValueError(f"surrogate_test takes one dataset, not {data.D}. Test each on its own.")
    lowest, highest = order_range(data, min_order, max_order)
    sides = significance.directions(alternative)
    choice("measure", measure, MEASURES)
    count, top = (
        integer("n_surrogates", n_surrogates, 1, MAX_RESAMPLES),
        integer("top", top, 1, MAX_TOP),
    )
    runtime, random = Runtime.of(**running), generator(seed)
    data, tie = significance.in_float64(data, runtime)
    engine = runtime.open(data)
    forecast(
        engine, engine.job(lowest, highest, [Extremes(measure)]), runtime.progress, repeats=count
    )
    with answered("persistence"):
        result = sweep(data, lowest, highest, top=top, metric=measure, **running)

    null = np.empty((count, highest - lowest + 1))
    with Progress(runtime.progress, count, "Surrogates") as meter:
        for first, size in spans(0, count, _AT_ONCE):
            engine = runtime.open(rotated(data, size, random))
            job = engine.job(lowest, highest, [Extremes(measure)])
            extremes = Runner(engine).run(job)[1]["extremes"]
            null[first : first + size] = significance.extremity(
                extremes[..., 0], extremes[..., 1], sides
            )
            meter.advance(size)

    table = significance.most_extreme(significance.top_frames(result, sides), sides, top)
    table = table.sort_values("order", kind="stable", ignore_index=True)
    p, scores = np.empty(len(table)), table["score"].to_numpy()
    for order, draws in enumerate(null.T, lowest):
        rows = table["order"].to_numpy() == order
        p[rows] = significance.p_values(scores[rows], draws, sides, tie)
    corrected = np.maximum(
        p, _across_orders(scores, table["order"].to_numpy() - lowest, null, sides)
    )
    found = int((corrected <= significance.LEVEL).sum())
    return Significance(table.assign(p_value=p, p_corrected=corrected), null, found)
