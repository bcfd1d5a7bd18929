"""Bootstrap intervals for given n-plets."""

from typing import Unpack

import numpy as np
import pandas as pd

from thoi_fast.analysis.significance.family import MAX_RESAMPLES
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.inputs.datasets import Data, series_of, stated_metadata
from thoi_fast.inputs.metadata import with_axes
from thoi_fast.inputs.nplets import Nplets, as_nplets
from thoi_fast.inputs.prepare import prepare
from thoi_fast.inputs.resampling import of_rows, resampled_rows
from thoi_fast.support.frames import nplet_columns
from thoi_fast.support.limits import choice, integer, real, require_memory, spans
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES, Measure, NpletsLike, Seed
from thoi_fast.support.warnings import warn

_AT_ONCE = 64


def _warn_if_autocorrelated(parts: list[np.ndarray]) -> None:
    for series in parts:
        centred = series - series.mean(1, keepdims=True)
        lagged = (centred[:, 1:] * centred[:, :-1]).sum(1) / np.square(centred).sum(1)
        if (typical := np.abs(lagged).mean()) > 0.2 + 2 / np.sqrt(series.shape[1]):
            warn(
                f"Successive samples are correlated ({typical:.2f}), so intervals from single rows "
                "are too narrow. Pass a block_length of several times the correlation time, or "
                "block_length=1 to keep single rows."
            )
            return


def _inference(estimates: np.ndarray, draws: np.ndarray, confidence: float) -> np.ndarray:
    """Return the rows low, high and p, from (n-plets, resamples) draws.

    The draws are centred on the estimate. Repeated rows shift all of them, by about the size of the
    finite-sample bias, and would shift a plain percentile interval too.
    """
    result = np.full((3, len(estimates)), np.nan)
    usable = ~np.isnan(estimates) & (np.isnan(draws).mean(1) <= (1 - confidence) / 2)
    if usable.any():
        draws = (
            draws[usable] - np.nanmean(draws[usable], 1, keepdims=True) + estimates[usable, None]
        )
        tails = [(1 - confidence) / 2, (1 + confidence) / 2]
        quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
        result[:2, usable] = quantile(draws, tails, axis=1, method="weibull")
        beyond = np.minimum((draws <= 0).sum(1), (draws >= 0).sum(1))
        result[2, usable] = np.minimum(1, 2 * (beyond + 1) / ((draws == draws).sum(1) + 1))
    return result


@public(keywords=RUNNING)
def bootstrap_ci(
    X: Data,
    nplets: NpletsLike | None = None,
    *,
    measure: Measure = "o",
    confidence: float = 0.95,
    n_resamples: int = 999,
    block_length: int | None = None,
    fdr: bool = False,
    seed: Seed = None,
    **running: Unpack[Running],
) -> pd.DataFrame:
    """Give confidence intervals for listed n-plets, from resampled rows or blocks of rows.

    The n-plets must be chosen beforehand: the intervals do not allow for having picked them from
    the same data.

    Parameters
    ----------
    %(X)s
    %(nplets)s
    %(measure)s
    confidence : float
        The share of intervals that should cover the true value.
    n_resamples : int
        The number of resamples.
    block_length : int, optional
        The samples in a block. For a time series, take several times its correlation time.
        Blocks stay within their runs. Across trials it counts trials, and in spectra segments.
    fdr : bool
        Whether to add `q_value`, by Benjamini and Hochberg over all rows.
    %(seed)s
    %(running)s

    Returns
    -------
    pandas.DataFrame
        A row for each dataset and n-plet: `dataset`, `order`, `nplet`, `names`, the `estimate` and
        its interval from `low` to `high` in nats, and the `p_value` of the measure being zero.

    Examples
    --------
    %(one_dataset)s
    >>> interval = tf.bootstrap_ci(X, [[3, 4, 5]], n_resamples=199, seed=0).iloc[0]
    >>> bool(interval["low"] < interval["estimate"] < interval["high"] < 0)
    True
    """
    data = prepare(X)
    parts = list(series_of(data, "bootstrap_ci"))
    listed, column = as_nplets(nplets, data), MEASURES.index(choice("measure", measure, MEASURES))
    confidence = real("confidence", confidence, 0.5, 0.9999)
    count = integer("n_resamples", n_resamples, round(2 / (1 - confidence)) - 1, MAX_RESAMPLES)
    shortest = min(part.values.shape[1] // (part.per_trial or 1) for part in parts)
    block = (
        1
        if block_length is None
        else integer("block_length", block_length, 1, max(1, shortest // 2))
    )
    require_memory(
        32 * count * listed.size, "The resampled values", "Pass fewer n-plets at a time."
    )
    runtime, random = Runtime.of(**running), generator(seed)
    estimates = to_numpy(listed_measures(data, listed, runtime.open(data), False))[..., column]
    if listed.size == 0:
        raise ValueError("nplets is empty. List at least one n-plet.")

    used, positions = np.unique(listed.padded(listed.indices[0, 0]), return_inverse=True)
    compact = Nplets(positions.reshape(listed.indices.shape), listed.orders)
    if block_length is None:
        rows = slice(None) if len(parts[0].values) > data.N else used  # blocks have more columns
        _warn_if_autocorrelated([part.values[rows].real for part in parts if not part.per_trial])
    members = nplet_columns([listed.row(row) for row in range(listed.size)], data.names)
    frames, draws = [], np.empty((listed.size, count))
    with Progress(runtime.progress, count * data.D, "Bootstrap") as meter:
        for dataset in range(data.D):
            for first, size in spans(0, count, _AT_ONCE):
                drawn = [resampled_rows(parts[dataset], block, random) for _ in range(size)]
                engine = runtime.open(of_rows(data, parts[dataset], used.tolist(), drawn))
                draws[:, first : first + size] = to_numpy(
                    engine.listed(
                        compact, np.dtype(np.float32 if engine.float32 else np.float64), False
                    )
                )[..., column]
                meter.advance(size)
            low, high, p = _inference(estimates[:, dataset], draws, confidence)
            values = {"estimate": estimates[:, dataset], "low": low, "high": high, "p_value": p}
            frames.append(pd.DataFrame({"dataset": dataset} | members | values))
    table = pd.concat(frames, ignore_index=True)
    tested = table["p_value"].notna()
    if (lost := int((~tested & table["estimate"].notna()).sum())) > 0:
        warn(
            f"{lost:,} intervals are NaN: too many resamples were singular. Use lower orders "
            "or more samples."
        )
    if fdr:
        from scipy.stats import false_discovery_control

        table["q_value"] = np.nan
        table.loc[tested, "q_value"] = false_discovery_control(table.loc[tested, "p_value"])
    return with_axes(stated_metadata(data), table)
