"""What is left of the bias of autocorrelated samples under each correction."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.signal import butter, filtfilt

import thoi_fast as tf
from bench.harness import Settings
from tests import oracle
from tests.series import autoregressive, band_passed

DRAWS = 200


def report(_: Settings) -> None:
    random, system = np.random.default_rng(0), oracle.equicorrelated(30, 0.3)
    mixing, truth = np.linalg.cholesky(system).T, oracle.equicorrelated_measures(30, 0.3)[::2]
    band = butter(2, [0.01, 0.08], "band", fs=0.5)
    cases: dict[str, tuple[Callable[[], np.ndarray], np.ndarray | int]] = {
        "White noise, order 20, T = 200": (lambda: random.normal(size=(200, 20)), 0),
        "Band-passed, order 55, T = 245": (lambda: band_passed(random, 245, 55), 0),
        "the same, with the filter's edges left in": (
            lambda: filtfilt(*band, random.normal(size=(245, 55)), axis=0),
            0,
        ),
        "Band-passed, correlation 0.3, order 30, T = 200": (
            lambda: band_passed(random, 200, 30) @ mixing,
            truth,
        ),
        "AR(0.7), the same": (lambda: autoregressive(random, 200, 30) @ mixing, truth),
    }
    if folder := os.environ.get("THOI_FAST_DATA"):
        people = np.load(Path(folder, "ageing", "ageing.npz"))["X"]
        cases["fMRI, 20 regions of 20 people, T = 159"] = (
            lambda: people[random.choice(len(people), 20, False), :, range(20)].T,
            0,
        )
    warnings.filterwarnings("ignore", "The samples are autocorrelated")
    print('| Series | TC, default | Ω, default | TC, `"spectrum"` | Ω, `"spectrum"` |')
    print("|---|--:|--:|--:|--:|")
    for title, (draw, expected) in cases.items():
        tables, cells = [draw() for _ in range(DRAWS)], []
        for bias in ("independent", "spectrum"):
            errors = tf.nplets_measures(tf.prepare(tables, bias=bias))[0, :, ::2].numpy() - expected
            cells += [f"{column.mean():.3f} ± {column.std():.2f}" for column in errors.T]
        print(f"| {title} | {' | '.join(cells)} |".replace("-0", "−0").replace(" -", " −"))
