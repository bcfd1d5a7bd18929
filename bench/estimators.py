"""The bias and the spread of each estimator's O-information, on systems with known values."""

import warnings

import numpy as np

import thoi_fast as tf
from bench.harness import Settings

_DRAWS = 100
_ESTIMATORS = {"Copula": {}, "4 neighbours": {"neighbours": 4}, "3 bins": {"discrete": 3}}


def _product(T: int, seed: int) -> np.ndarray:
    x, y, noise = np.random.default_rng(seed).normal(size=(3, T))
    return np.c_[x, y, x * y + noise / 2]


def report(_: Settings) -> None:
    warnings.simplefilter("ignore", tf.ThoiFastWarning)
    print(f"| System | Order | T | True Ω | {' | '.join(_ESTIMATORS)} |\n|---" + "|--:" * 6 + "|")

    def row(name: str, tables: list[np.ndarray], truth: str) -> None:
        values = (
            tf.evaluate(tf.prepare(tables, **options))["o"] for options in _ESTIMATORS.values()
        )
        cells = " | ".join(
            f"{estimates.mean():.2f} ± {estimates.std():.2f}" for estimates in values
        )
        T, order = tables[0].shape
        print(
            f"| {name} | {order} | {T:,} | {truth} | {cells} |".replace("-0.00", "0.00").replace(
                "-", "−"
            )
        )

    for name in ("redundant", "synergistic"):
        for order in (3, 5, 8):
            system = getattr(tf.systems, name)(order, 1.0)
            truth = tf.evaluate(system, covmat_precomputed=True)["o"].item()
            for T in (200, 1000, 5000):
                tables = [tf.systems.sample(system, T, seed) for seed in range(_DRAWS)]
                row(f"Gaussian, {name}", tables, f"{truth:.2f}")
    for T in (200, 1000, 5000):
        row("z = x y + noise", [_product(T, seed) for seed in range(_DRAWS)], "")
