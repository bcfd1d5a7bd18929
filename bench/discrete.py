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
            both = [tf.prepare(tables, discrete=True, bias=b) for b in ("independent", "none")]
            means = [tf.nplets_measures(d, list(map(range, _ORDERS)))[..., 2].mean(1) for d in both]
            cells = [f"{a:.3f} ({b:.3f})" for a, b in zip(*means, strict=True)]
            first = [
                first_unsupported(series_of(data, ""), data is both[0], _ORDERS[-1])
                for data in both
            ]
            orders = [found[0] if found else "none" for found in first]
            print(f"| {levels} | {T:,} | {' | '.join(cells)} | {orders[0]} ({orders[1]}) |")
