"""The bias of the O-information of independent discrete variables, whose true value is zero."""

import warnings

import numpy as np

import thoi_fast as tf
from bench.harness import Settings
from thoi_fast.estimators.counting.undersampling import first_unsupported
from thoi_fast.inputs.datasets import series_of

_ORDERS = (3, 4, 6, 8, 10)


def report(_: Settings) -> None:
    warnings.filterwarnings("ignore", "From order")
    print(f"| Levels | T | {' | '.join(f'Order {k}' for k in _ORDERS)} | Warning from order |")
    print("|--:" * (len(_ORDERS) + 3) + "|")
    for levels in (2, 3, 5):
        for T in (200, 2000, 20_000):
            tables = np.random.default_rng(0).integers(levels, size=(40, T, _ORDERS[-1]))
            data = tf.prepare(tables, discrete=True)
            means = tf.nplets_measures(data, list(map(range, _ORDERS)))[..., 2].mean(1)
            cells = " | ".join(f"{mean:z.3f}" for mean in means.tolist()).replace("-", "−")
            first = first_unsupported(series_of(data, ""), True, _ORDERS[-1])
            print(f"| {levels} | {T:,} | {cells} | {first[0] if first else 'none'} |")
