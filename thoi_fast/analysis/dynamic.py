"""The dynamic O-information of Stramaglia et al., Frontiers in Physiology 11, 595736 (2021)."""

import math
from typing import Unpack

import numpy as np
import pandas as pd

from thoi_fast.analysis.entropies import TotalCorrelations, levels
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.inputs.datasets import Data, series_of, variable_indices, warn_singular
from thoi_fast.inputs.metadata import with_axes, with_columns_of
from thoi_fast.inputs.prepare import prepare
from thoi_fast.inputs.resampling import lagged
from thoi_fast.support import extension
from thoi_fast.support.frames import nplets_by_dataset
from thoi_fast.support.limits import count_nplets, integer, require_memory
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.types import Variables
from thoi_fast.support.wording import keyword


@public(keywords=RUNNING)
def dynamic_o(
    X: Data,
    target: int | str,
    min_order: int = 2,
    max_order: int | None = None,
    *,
    lags: int = 1,
    drivers: Variables | None = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Measure whether drivers tell of a target's next value redundantly or in synergy.

    With X and Y0 the last `lags` values of n drivers and of the target Y, it is (1 - n) I(Y; X |
    Y0) plus the sum over j of I(Y; X without j | Y0). Values below zero mean synergy. Lags never
    reach across dropped rows, a gap in a frame's index, or the end of an epoch. After
    `across_trials`, a lag is the step to the dataset before, and the first times have no rows.

    Parameters
    ----------
    %(X)s
    target : int or str
        The variable whose next value is predicted.
    min_order : int
        The fewest drivers in an n-plet.
    max_order : int, optional
        The most drivers in an n-plet. By default it is all of them.
    lags : int
        How many past values count.
    drivers : sequence of int or str, optional
        The variables to choose from. By default they are all but the target.
    %(running)s

    Returns
    -------
    pandas.DataFrame
        A row for each dataset and n-plet of drivers: `dataset`, `order`, `nplet`, `names`, and
        `dynamic_o` in nats. Across trials it also has the metadata, with the `time` of Y.

    References
    ----------
    Stramaglia et al., Frontiers in Physiology 11, 595736 (2021).

    Examples
    --------
    >>> import thoi_fast as tf
    >>> X = tf.systems.sample(tf.systems.independent(4), T=1000, seed=0)
    >>> X[1:, 0] += X[:-1, 1] + X[:-1, 2]
    >>> tf.dynamic_o(X, target=0, max_order=2).nsmallest(1, "dynamic_o")["nplet"].item()
    (1, 2)
    """
    data = prepare(X)
    is_across_trials = series_of(data, "dynamic_o")[0].per_trial
    if len(targets := variable_indices(data, target, "target")) != 1:
        raise ValueError("target must be one variable. Call dynamic_o for each.")
    pool = [v for v in range(data.N) if v not in targets]
    pool = pool if drivers is None else sorted(variable_indices(data, drivers, "drivers"))
    if targets[0] in pool:
        raise ValueError("The target's past is always given, so leave it out of drivers.")
    lags, lowest = integer("lags", lags, 1), integer("min_order", min_order, 1, len(pool))
    highest = len(pool) if max_order is None else integer("max_order", max_order, lowest, len(pool))
    counts = count_nplets(len(pool), lowest, highest)
    size = sum(counts) * (data.D * 60 + 150 + 50 * highest * lags)
    require_memory(
        size, f"{sum(counts):,} n-plets", f"Lower {keyword('max_order')}, or list fewer drivers."
    )

    # The present is variable 0, and the pasts of the target and of each driver follow it.
    variables = [*targets, *np.repeat([*targets, *pool], lags)]
    steps, widest = (
        [0, *range(1, lags + 1)] + [*range(1, lags + 1)] * len(pool),
        1 + (1 + highest) * lags,
    )
    (problem, datasets), runtime = lagged(data, variables, steps, widest), Runtime.of(**running)
    problem.caution(widest)
    correlations, past = TotalCorrelations(runtime.open(problem)), list(range(1, lags + 1))
    wanted = {
        k: extension.list_nplets(len(pool), k, 0, math.comb(len(pool), k))
        for k in range(lowest, highest + 1)
    }
    from_past, parts, below = correlations.mutual([0], past), [], np.empty(0)
    with Progress(runtime.progress, sum(counts), "Dynamic O-information") as meter:
        for order, level in enumerate(levels(wanted, len(pool))):
            columns = 1 + lags * (1 + level.sets[:, :, None]) + np.arange(lags)
            pasts = np.hstack(
                [np.tile(past, (len(columns), 1)), columns.reshape(len(columns), order * lags)]
            )
            transfer = correlations.mutual(pasts, [0]) - from_past
            if order in wanted:
                parts.append(((1 - order) * transfer + below[level.without].sum(1))[level.wanted])
                meter.advance(len(level.wanted))
            below = transfer
    values = np.concatenate(parts)
    nplets = [row for rows in wanted.values() for row in np.array(pool)[rows]]
    if (singular := np.isnan(values)).any():
        row, dataset = np.argwhere(singular)[0]
        warn_singular(data, int(singular.sum()), datasets[dataset], [*targets, *nplets[row]])
    table = nplets_by_dataset(nplets, data.names, len(datasets)).assign(dynamic_o=values.T.ravel())
    table["dataset"] = np.array(datasets)[table["dataset"]]
    return (
        with_columns_of(data.metadata, table)
        if is_across_trials
        else with_axes(data.metadata, table)
    )
