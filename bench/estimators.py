"""The bias and the spread of each estimator's O-information, on systems with known values."""

import warnings

import numpy as np

import thoi_fast as tf
from bench.harness import Settings

_DRAWS, _SAMPLES = 100, 1000
_ESTIMATORS = {"Copula": {}, "4 neighbours": {"neighbours": 4}, "3 bins": {"discrete": 3}}


def _product(T: int, seed: int) -> np.ndarray:
    x, y, noise = np.random.default_rng(seed).normal(size=(3, T))
    return np.c_[x, y, x * y + noise / 2]


def report(_: Settings) -> None:
    warnings.simplefilter("ignore", tf.ThoiFastWarning)
    print(f"| System | Order | True Ω | {' | '.join(_ESTIMATORS)} |\n|---" + "|--:" * 5 + "|")

    def row(name: str, tables: list[np.ndarray], truth: str) -> None:
        values = (
            tf.evaluate(tf.prepare(tables, **options))["o"] for options in _ESTIMATORS.values()
        )
        cells = " | ".join(f"{each.mean():z.2f} ± {each.std():.2f}" for each in values)
        print(f"| {name} | {tables[0].shape[1]} | {truth} | {cells} |".replace("-", "−"))

    for name in ("redundant", "synergistic"):
        for order in (3, 5, 8):
            system = getattr(tf.systems, name)(order, 1.0)
            truth = tf.evaluate(system, covmat_precomputed=True)["o"].item()
            tables = [tf.systems.sample(system, _SAMPLES, seed) for seed in range(_DRAWS)]
            row(f"Gaussian, {name}", tables, f"{truth:.2f}")
    row("z = x y + noise", [_product(_SAMPLES, seed) for seed in range(_DRAWS)], "")
