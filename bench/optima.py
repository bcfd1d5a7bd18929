"""What `search` finds at default effort, for five seeds."""

import os
import time
from pathlib import Path
from typing import Any

import nitime
import numpy as np
import pandas as pd

import thoi_fast as tf
from bench.harness import Settings
from bench.inputs import paper_system


def report(settings: Settings) -> None:
    def row(title: str, data: tf.Datasets, largest: bool, found: Any, **options: Any) -> None:
        outcomes, times = [], []
        for seed in range(5):
            started = time.perf_counter()
            best = tf.search(data, largest=largest, seed=seed, device=settings.device, **options)
            times.append(time.perf_counter() - started)
            outcomes.append(found(best.set_index("order")))
        counts = "; ".join(
            f"{text} ({n} of 5)" for text, n in pd.Series(outcomes).value_counts().items()
        )
        print(
            f"| {title} | {'highest' if largest else 'lowest'} | {counts} | {max(times):.0f} s |",
            flush=True,
        )

    print("| Data | Direction | Found | Slowest run |\n|---|---|---|--:|")
    paper = tf.prepare(paper_system(), covmat_precomputed=True)
    fmri = tf.prepare(
        tf.read(Path(nitime.__path__[0], "data", "fmri_timeseries.csv"), exclude="0-2"),
        bias="spectrum",
    )
    exact = tf.sweep(fmri, top=1)
    for largest in (False, True):
        row(
            "Paper's system, orders 20 and 40",
            paper,
            largest,
            lambda best: f"{best.score[20]:.6f}, {best.score[40]:.6f}",
        )
        truth = [exact.top(largest, order)["nplet"][0] for order in exact.orders]
        row(
            "nitime, 28 regions",
            fmri,
            largest,
            lambda best, truth=truth: (
                f"the optimum at {(best.nplet == pd.Series(truth, best.index)).sum()} of 26 orders"
            ),
        )
        if folder := os.environ.get("THOI_FAST_DATA"):
            states = np.load(Path(folder, "anesthesia", "covariances.npz"))
            data = tf.prepare([*states["Awake"], *states["Deep"]], covmat_precomputed=True, T=245)
            pick = pd.Series.max if largest else pd.Series.min
            effect = tf.EffectSize(range(16), range(16, 32))
            row(
                "Anesthesia, d",
                data,
                largest,
                lambda best, pick=pick: f"{pick(best.score):.6f}",
                metric=effect,
            )
