"""What the best n-plet of one half of the data is worth in the other half."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Unpack

import numpy as np
import pandas as pd

from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.inputs.datasets import (
    Data,
    Datasets,
    caution,
    order_range,
    require_samples,
)
from thoi_fast.inputs.prepare import as_datasets, prepare
from thoi_fast.inputs.resampling import halves_in_time
from thoi_fast.metrics.contract import Cohort, ComparingMetric, Metric
from thoi_fast.metrics.contrast import trial_contrasts
from thoi_fast.metrics.registry import MetricLike, as_metric
from thoi_fast.searching.objective import Objective
from thoi_fast.searching.search import search_orders
from thoi_fast.support.display import Ranking
from thoi_fast.support.frames import nplet_columns
from thoi_fast.support.limits import integer, real
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator
from thoi_fast.support.types import Lengths, Seed
from thoi_fast.support.warnings import once_each


def _halves(
    data: Datasets, metric: Metric, random: np.random.Generator
) -> list[tuple[Datasets, Metric]]:
    if not isinstance(metric, ComparingMetric):
        return [(half, metric) for half in halves_in_time(data, random)]
    if (units := metric.cohort.units).overlap:
        with suppress(ValueError):  # too few windows are left, and the warning below must do
            datasets, thinned = metric.apart(random)
            return _halves(data.select(datasets), thinned, random)
    units.caution()
    return [(data.select(half.datasets), half.metric) for half in metric.halves(random)]


@public(keywords=RUNNING)
def replicate(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    metric: MetricLike = "o",
    largest: bool = False,
    splits: int = 20,
    effort: float = 0.1,
    seed: Seed = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Find the best n-plet in a random half of the data, and score it in the other half.

    The best of many n-plets is partly the luckiest, so its score flatters it. The held-out score is
    what a new study of half the size should expect. A metric that compares datasets splits the
    subjects, into halves that are alike in the effect. Any other splits each run in time, and one
    person's conditions are split by their trials. No sample is in both halves, even if windows
    overlap.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    %(metric)s
    %(largest)s
    splits : int
        The number of random splits.
    effort : float
        The effort of each `search`, which visits every n-plet of the orders that are cheap.
    %(seed)s
    %(running)s

    Returns
    -------
    pandas.DataFrame
        A row for each `order`. `found` is the mean best score, `held_out` the mean score of the
        same n-plets in the other half, and `se` the standard error of that, which allows for the
        splits' sharing their data. `nplet` and `names` are of the one that was found most often,
        and `share` says in what share of the splits.

    References
    ----------
    Nadeau and Bengio, Machine Learning 52, 239 (2003), for the standard error.

    Examples
    --------
    %(one_dataset)s
    >>> row = tf.replicate(X, 3, 3, seed=0).iloc[0]
    >>> row["nplet"], bool(row["held_out"] + 2 * row["se"] < 0)
    ((3, 4, 5), True)
    """
    is_raw = not covmat_precomputed and not isinstance(X, Datasets)
    data = prepare(X, T=T) if is_raw else as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    count, effort = integer("splits", splits, 2, 10_000), real("effort", effort, 1e-6)
    runtime = Runtime.of(**running)
    cohort = Cohort.of(data, runtime.device)
    if (contrasts := trial_contrasts(metric, cohort, [list(range(data.D))])) is None:
        scoring = as_metric(metric, cohort)
    else:
        data, scoring = data.select(contrasts.parts[0]), contrasts.metrics[0]
    caution(data, highest)
    scoring.caution()
    orders = range(lowest, highest + 1)
    return replicated(data, scoring, orders, largest, count, effort, runtime, generator(seed))


def summary(
    found: Sequence[float], held_out: Sequence[float], chosen: Sequence[Any], splits: int
) -> pd.Series:
    """Sum up the splits, of which some may have chosen nothing.

    `choice` is what they chose most often, and `share` how often.
    """
    (choice, times), scores = Counter(chosen).most_common(1)[0], pd.Series(held_out)
    error = scores.std() * np.sqrt(1 + 1 / splits)
    means = {"found": np.mean(found), "held_out": scores.mean(), "se": error}
    return pd.Series(means | {"share": times / splits, "choice": choice})


def replicated(
    data: Datasets,
    scoring: Metric,
    orders: range,
    largest: bool,
    count: int,
    effort: float,
    runtime: Runtime,
    random: np.random.Generator,
) -> pd.DataFrame:
    frames, lowest, highest = [], orders[0], orders[-1]
    with once_each(), Progress(runtime.progress, count, "Splits") as meter:
        for _ in range(count):
            (first, choosing), (second, judging) = _halves(data, scoring, random)
            require_samples(second, highest)
            objective = Objective.of(first, choosing, largest, runtime)
            best = search_orders(objective, lowest, highest, effort, random, False)
            if len(best):
                measures = exact_measures(second, best["nplet"].tolist(), runtime.threads)
                frames.append(pd.DataFrame(best).assign(held_out=judging.scores(measures)))
            meter.advance(1)
    if not frames:
        raise ValueError("No n-plet of these orders has a score in half of the data.")
    table = pd.DataFrame(
        summary(rows["score"].tolist(), rows["held_out"].tolist(), rows["nplet"].tolist(), count)
        for _, rows in pd.concat(frames).groupby("order")
    )
    members = nplet_columns(table.pop("choice").tolist(), data.names)
    return Ranking({"order": members.pop("order")} | dict(table.astype(float).items()) | members)
