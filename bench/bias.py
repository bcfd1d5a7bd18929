"""What is left of the bias of autocorrelated samples under each correction."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import oracle
from scipy.signal import butter, filtfilt
from series import autoregressive, band_passed, regressed

import thoi_fast as tf
from bench.harness import Settings

DRAWS = 200


def _row(
    title: str, tables: Any, expected: np.ndarray | int = 0, order: int = 0, **options: Any
) -> None:
    cells = []
    for bias in ("independent", "spectrum"):
        data = tf.prepare(tables, bias=bias, **options)
        errors = tf.nplets_measures(data, [range(order or data.N)])[0, :, ::2].numpy() - expected
        cells += [f"{column.mean():.3f} ± {column.std():.2f}" for column in errors.T]
    print(f"| {title} | {' | '.join(cells)} |".replace("-0", "−0").replace(" -", " −"))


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
        _row(title, [draw() for _ in range(DRAWS)], expected)

    alpha = [band_passed(random, 30_000, 20, (8, 12), 1000) for _ in range(DRAWS // 10)]
    _row("8 to 12 Hz at 1,000 Hz, order 20, T = 30,000 (20 draws)", alpha)
    sine = 2**0.5 * np.sin(2 * np.pi * np.arange(200) / 40)[:, None]
    rhythm = sine + random.normal(size=(DRAWS, 200, 12))
    truth = oracle.equicorrelated_measures(12, 0.5)[::2]
    _row("A shared sine in white noise, order 12, T = 200", rhythm, truth)
    slow, confounds = ([band_passed(random, 250, n) for _ in range(DRAWS)] for n in (20, 36))
    _row("Band-passed, order 20, T = 250, with 36 such `confounds`", slow, confounds=confounds)
    _row(
        "the same, denoised earlier: `removed=36`",
        list(map(regressed, slow, confounds)),
        removed=36,
    )
    motion = random.normal(size=(DRAWS, 250, 24))
    moved = slow + motion @ random.normal(size=(DRAWS, 24, 20))
    _row("the same, with 24 strong white `confounds`", moved, confounds=motion)
    cosines = np.cos(np.pi * np.outer(np.arange(250) + 0.5, np.arange(1, 7)) / 250)
    drifts = {"confounds": [cosines] * DRAWS, "copula": False}
    _row("the same, with 6 cosines of drift and `copula=False`", slow, **drifts)
    narrow = [band_passed(random, 245, 120, (0.01, 0.0275)) for _ in range(DRAWS)]
    warnings.filterwarnings("ignore", "Variables are linearly dependent")
    _row("0.01 to 0.0275 Hz, order 10 of 120, T = 245", narrow, order=10)
