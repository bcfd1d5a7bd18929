"""Error rates and power of each level of a test, with real O-information and made-up designs."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from series import one_pair

import thoi_fast as tf
from bench.designs import PERMUTATIONS, RUNS, Cohorts, Study
from bench.harness import Settings

_LEVELS = ("nplets", "networks", "orders")
_NETWORKS = np.arange(20) // 5  # made up


class _MoreCohorts(Cohorts):
    def __init__(self, folder: str) -> None:
        super().__init__(folder)
        self.halved = tf.prepare([*self.X, *self.X[:, :80]], bias="spectrum")

    def paired(self) -> Study:
        """Two thirds of each scan, in a random order, stand for two conditions."""
        thirds = self.random.permuted(np.tile([0, 2], (30, 1)), axis=1)
        rows = (3 * self._some(30)[:, None] + thirds).ravel()
        return self.thirds.select(rows), {"x": np.tile([0, 1], 30), "subject": rows // 3}

    def shorter(self) -> Study:
        is_short = np.arange(50) < 10
        return self.halved.select(self._some(50) + len(self.age) * is_short), {"x": is_short}

    def planted(self) -> Study:
        """In half of 40 people, one region follows two others."""
        X, is_changed = self.X[self._some(40)].copy(), np.arange(40) < 20
        X /= X.std(1, keepdims=True)
        X[is_changed, :, 17] += 0.3 * (X[is_changed, :, 3] + X[is_changed, :, 9])
        return tf.prepare(X), {"x": is_changed}


def _rates(draw: Callable[[], Study], covariates: Any = ()) -> str:
    found, effect = np.zeros(len(_LEVELS)), tf.Regression("x", covariates)
    for seed in range(RUNS):
        data, metadata = draw()
        data = tf.prepare(data, metadata=metadata, networks=_NETWORKS)
        test = partial(tf.permutation_test, data, effect, 3, 3, n_permutations=PERMUTATIONS, top=1)
        found += [test(level=level, seed=seed).significant > 0 for level in _LEVELS]
    return " | ".join(f"{share:.1%}" for share in found / RUNS)


def _one_pair() -> str:
    tables = [
        tf.surrogate_test(one_pair(seed), 3, 3, n_surrogates=19, top=56, seed=seed).table
        for seed in range(RUNS)
    ]
    rejected, involved = np.mean([t[["p_value", "p_members"]].min() <= 0.05 for t in tables], 0)
    return (
        "With one correlated pair among eight variables, some triplet has a p_value of 0.05 or "
        f"less in {rejected:.1%} of the runs, and such a p_members in {involved:.1%}."
    )


def report(_: Settings) -> None:
    warnings.simplefilter("ignore", tf.ThoiFastWarning)
    print(_one_pair(), end="\n\n")
    if not (folder := os.environ.get("THOI_FAST_DATA")):
        print("The rest needs the ageing data in THOI_FAST_DATA.")
        return
    draw = _MoreCohorts(folder)
    rows: dict[str, tuple[Any, ...]] = {
        "No effect: a continuous score, 60 people": (draw.continuous,),
        "No effect: a diagnosis that depends on age, with age as a covariate": (
            draw.confounded,
            "age",
        ),
        "No effect: two conditions of 30 people": (draw.paired,),
        "No effect: 10 people with half the samples, against 40": (draw.shorter,),
        "Power: the real effect of age, 40 people": (partial(draw.aged, 40),),
        "Power: one planted triplet, 20 people against 20": (draw.planted,),
    }
    print(f"| Some finding at the 5% level, in {RUNS:,} runs | N-plets | Networks | Orders |")
    print("|---|--:|--:|--:|")
    for title, arguments in rows.items():
        print(f"| {title} | {_rates(*arguments)} |", flush=True)
