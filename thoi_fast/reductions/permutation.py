"""The lowest and highest effect size under each relabelling of two groups of datasets.

Once an n-plet's values are centred and scaled to unit length, Cohen's d rises with one signed sum
of them: plus for group b, minus for group a. In a paired design the sum has a term for each pair,
its difference, and a swap changes that term's sign.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from thoi_fast.backends.job import Arrays, Field, Outcome, Reduction, expect
from thoi_fast.backends.protocol import spans
from thoi_fast.inputs.metrics import EffectSize, Metric
from thoi_fast.planning.plan import Plan
from thoi_fast.reductions.extremes import NO_RANGE, covering
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import MEASURES

if TYPE_CHECKING:
    from thoi_fast.backends.batch import Batch, Tensors

_SUMS_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class PermutationExtremes(Reduction):
    name, holds_block = "permutation", True

    effect: EffectSize
    signs: np.ndarray  # (relabellings, tables): bit i of table t is set if term 4t + i is added

    @classmethod
    def of(cls, effect: EffectSize, labels: np.ndarray) -> "PermutationExtremes":
        """Rows of `labels` say which of the datasets a + b are in group b."""
        added = labels[:, len(effect.a) :] if effect.paired else labels
        added = np.pad(added, ((0, 0), (0, -added.shape[1] % 4)))
        return cls(effect, added.reshape(len(labels), -1, 4) @ (1 << np.arange(4)))

    @cached_property
    def _terms(self) -> np.ndarray:
        """For each, a dataset and one to subtract from it, or -1."""
        a, b = self.effect.a, self.effect.b
        return np.array(
            list(zip(b, a, strict=True)) if self.effect.paired else [(d, -1) for d in a + b]
        )

    def weight(self, datasets: int) -> float:
        return 0.3 + len(self.signs) * (3 + self.signs.shape[1]) / (160 * datasets)

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {"relabelled": Field((len(self.signs), 2), np.float64, NO_RANGE)}

    def settings(self) -> Arrays:
        metric = np.array([MEASURES.index(self.effect.measure), 0], np.int64)
        return {"metric": metric, "terms": self._terms, "signs": self.signs}

    def hints(self, known: Arrays) -> Arrays:
        return {"known": known["relabelled"]}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"relabelled": covering(a["relabelled"], b["relabelled"])}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        import torch

        sources, known = state["terms"], state["relabelled"]
        bits = state["signs"][..., None] >> torch.arange(4, device=known.device) & 1
        signs = (2 * bits.flatten(1)[:, : len(sources)] - 1).to(known.dtype)
        used = sources.T.flatten() if self.effect.paired else sources[:, 0]
        values = batch.values[used, MEASURES.index(self.effect.measure)]
        values = values - values[:1]
        values -= values.mean(0)
        values /= values.norm(dim=0)  # NaN where the values are all equal, as for a singular n-plet
        terms = values[: len(sources)] - values[len(sources) :] if self.effect.paired else values
        for first, count in spans(0, terms.shape[1], max(1, _SUMS_AT_ONCE // len(signs))):
            sums = signs @ terms[:, first : first + count]
            known[:, 0] = known[:, 0].minimum(sums.nan_to_num(math.inf).amin(1))
            known[:, 1] = known[:, 1].maximum(sums.nan_to_num_(-math.inf).amax(1))

    def resumed(self, stored: Arrays, plan: Plan) -> "PermutationExtremes":
        """The relabellings are those that the run began with, also without a seed."""
        return replace(self, signs=expect(stored, "signs", self.signs.shape, np.int64))

    def publish(self, state: Arrays, outcome: Outcome) -> Arrays:
        """As Cohen's d; -inf and inf for the highest and lowest if no n-plet has one."""
        a, b, sums = len(self.effect.a), len(self.effect.b), state["relabelled"]
        differences = sums * (1 / a + 1 / b) / 2
        within = np.maximum(1 - differences**2 * a * b / (a + b), 1e-300)
        with np.errstate(over="ignore"):
            return {"relabelled": differences / np.sqrt(within / (a + b - 2))}


@dataclass(frozen=True, eq=False)
class ScoreExtremes(Reduction):
    """The same for a formula that only Python knows. Each relabelling is a metric of its own."""

    name, fused = "relabelled_scores", False

    metrics: tuple[Metric, ...]
    labels: np.ndarray

    def weight(self, datasets: int) -> float:
        return 5 * len(self.metrics)

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        return {"relabelled": Field((len(self.metrics), 2), np.float64, NO_RANGE)}

    def settings(self) -> Arrays:
        return {"labels": self.labels}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {"relabelled": covering(a["relabelled"], b["relabelled"])}

    def _cover(self, ranges: Array, measures: Array) -> None:
        xp = namespace(measures)
        for known, metric in zip(ranges, self.metrics, strict=True):
            scores = metric.scores(measures)
            known[0] = xp.minimum(known[0], xp.nan_to_num(scores, nan=math.inf).min())
            known[1] = xp.maximum(known[1], xp.nan_to_num(scores, nan=-math.inf).max())

    def take_rows(self, state: Arrays, index: int, measures: np.ndarray, ranks: np.ndarray) -> None:
        self._cover(state["relabelled"], measures)

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        self._cover(state["relabelled"], batch.values.permute(2, 0, 1))

    def resumed(self, stored: Arrays, plan: Plan) -> "ScoreExtremes":
        if not np.array_equal(stored["labels"], self.labels):
            raise ValueError("it began with other relabellings, since no seed was given")
        return self
