"""Counts, extremes, means and squared deviations of the four measures."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, Published, Resumable
from thoi_fast.engine.reductions.screened import Criteria, Screened, ScreenResult
from thoi_fast.support.limits import expect
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import MEASURES, Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

MIN, MAX, MEAN, DEVIATIONS = range(4)
_FROM_TC_AND_O = np.array([[1, 1, 0, 2], [0, -1, 1, -1]])  # the four measures


class Moments(Screened, Resumable, Published):
    name, in_float32 = "moments", "approximate"

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        cells = (datasets, len(plan.orders))
        return {
            "counts": Field((*cells, 2), np.int64),  # regular, synergistic
            "moments": Field((*cells, 4, 4), np.float64, [[np.inf], [-np.inf], [0], [0]]),
        }

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        return {} if known is None else {"known": known["moments"]}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        counts, moments = (np.stack([a[name], b[name]]) for name in ("counts", "moments"))
        return dict(zip(("counts", "moments"), _pooled(counts, moments), strict=True))

    def add_criteria(self, criteria: Criteria, known: Arrays) -> bool:
        keys = np.stack([known["moments"][:, :, MIN], -known["moments"][:, :, MAX]], -1)
        criteria.extremes, criteria.sums = np.maximum(criteria.extremes, keys), True
        return True

    def settle(self, state: Arrays, findings: ScreenResult) -> None:
        (rows, indices, _, measures), sums = findings.measured, findings.sums
        low, high, mean, deviations = state["moments"].transpose(2, 0, 1, 3)
        if "known" in state:
            low[:], high[:] = state["known"][:, :, MIN], state["known"][:, :, MAX]
        np.fmin.at(low, (rows, indices), measures)
        np.fmax.at(high, (rows, indices), measures)
        state["counts"][:] = sums[..., :2]
        a, b = _FROM_TC_AND_O
        count, totals = np.maximum(sums[..., :1], 1), sums[..., 2:4] @ _FROM_TC_AND_O
        mean[:] = (findings.origins @ _FROM_TC_AND_O + totals / count) * (sums[..., :1] > 0)
        squares = sums[..., 4:] @ [a * a, b * b, 2 * a * b]
        # Where all values are equal, their range shows that the difference is only rounding.
        deviations[:] = (squares - totals**2 / count).clip(0, count * (high - low) ** 2 / 4)

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        import torch

        counts, moments = _of_batch(batch)
        old_counts, old_moments = state["counts"][:, batch.index], state["moments"][:, batch.index]
        old_counts[:], old_moments[:] = _pooled(
            torch.cat([old_counts[None], counts]), torch.cat([old_moments[None], moments])
        )

    def resumed(self, stored: Arrays, plan: Plan) -> "Moments":
        if stored["counts"].min() < 0:
            raise ValueError("a count is out of range")
        return self

    @staticmethod
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        cells = (header["datasets"], header["max_order"] - header["min_order"] + 1)
        expect(arrays, "moments", (*cells, 4, 4), np.float64)
        if expect(arrays, "counts", (*cells, 2), np.int64).min() < 0:
            raise ValueError("a count is out of range")


def _pooled(counts: Array, moments: Array) -> tuple[Array, Array]:
    """Pool the disjoint sets of n-plets along the first axis.

    Means are taken about that of the first set, or about the largest if that set is empty, so that
    equal means stay exactly equal.
    """
    xp, total = namespace(moments), counts.sum(0)
    weights, means = xp.asarray(counts[..., :1], dtype=moments.dtype), moments[..., MEAN, :]
    origin = xp.where(weights[0] > 0, means[0], xp.amax(xp.where(weights > 0, means, -math.inf), 0))
    origin = xp.where(total[..., :1] > 0, origin, 0)
    mean = origin + ((means - origin) * weights).sum(0) / weights.sum(0).clip(1)
    deviations = (moments[..., DEVIATIONS, :] + (means - mean) ** 2 * weights).sum(0)
    extremes = [xp.amin(moments[..., MIN, :], 0), xp.amax(moments[..., MAX, :], 0)]
    return total, xp.stack([*extremes, mean, deviations], -2)


def _of_batch(batch: "Batch") -> tuple[Array, Array]:
    """Summarise the batch as one set: counts (1, D, 2) and moments (1, D, 4, 4)."""
    import torch

    values = batch.values
    counts = torch.stack([(batch.tc == batch.tc).sum(1), (values[:, 2] < 0).sum(1)], -1)
    mean = values.nansum(2) / counts[:, :1].clamp(min=1)
    moments = [
        values.nan_to_num(math.inf).amin(2),
        values.nan_to_num(-math.inf).amax(2),
        mean,
        (values - mean[..., None]).square_().nansum(2),
    ]
    return counts[None], torch.stack(moments, 1)[None]


def summary_frame(arrays: Arrays, orders: range, totals: list[int]) -> pd.DataFrame:
    """Return the summary of a result.

    `totals` counts the n-plets of each order, singular or not.
    """
    counts, moments = arrays["counts"], arrays["moments"].reshape(-1, 4, 4)
    datasets = len(counts)
    total, regular = np.tile(totals, datasets), counts[..., 0].ravel()
    columns = {
        "dataset": np.repeat(np.arange(datasets), len(orders)),
        "order": np.tile(orders, datasets),
        "count": total,
        "singular": total - regular,
        "synergistic": counts[..., 1].ravel(),
    }
    moments = np.where(regular[:, None, None] > 0, moments, np.nan)
    std = np.sqrt(moments[:, DEVIATIONS] / regular[:, None])
    kinds = {"min": moments[:, MIN], "max": moments[:, MAX], "mean": moments[:, MEAN], "std": std}
    for index, measure in enumerate(MEASURES):
        columns |= {f"{measure}_{kind}": values[:, index] for kind, values in kinds.items()}
    return pd.DataFrame(columns)


def standard_errors(summary: pd.DataFrame, shares: np.ndarray) -> dict[str, Any]:
    """Return the standard errors of the means, and of the share of synergistic n-plets.

    `shares` says what part of its order each row has seen, since draws are without replacement.
    """
    regular = summary["count"] - summary["singular"]
    factor = np.sqrt((1 - shares) / (regular - 1).where(regular > 1)).where(shares < 1, 0.0)
    synergistic = summary["synergistic"] / regular
    return {
        "sampled": shares < 1,
        "synergistic_se": factor * np.sqrt(synergistic * (1 - synergistic)),
    } | {f"{measure}_se": factor * summary[f"{measure}_std"] for measure in MEASURES}
