"""Sweeps. Items are n-plets times datasets."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import oracle

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import anesthesia, backends, breast_cancer, ours, samples, subsets, thoi

HEADLINE = "N = 30"


def _error(result: Any) -> str:
    if not isinstance(result, tf.SweepResult) or len(result.names) != 30:
        return ""
    best = [
        result.top(largest, order).iloc[0] for largest in (False, True) for order in result.orders
    ]
    truth = [oracle.of_samples([samples(30)], [row["nplet"]])[0, 0, 2] for row in best]
    error = np.abs(np.subtract([row["score"] for row in best], truth)).max()
    return f"extremes within {error:.0e} of the oracle"


def _share(result: tf.SweepResult) -> str:
    return result.precision_note


def _on_cluster() -> Job:
    import atexit

    from distributed import Client

    client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    atexit.register(client.shutdown)
    tf.sweep(samples(27), executor=client)  # the workers start
    return partial(tf.sweep, samples(32), executor=client)


def cases(settings: Settings) -> list[Case]:
    def case(
        name: str, N: int, lowest: int = 3, highest: int | None = None, D: int = 1, **options: Any
    ) -> Case:
        def arguments() -> tuple[Any, ...]:
            return [samples(N, 2000 if N > 500 else 1000, d) for d in range(D)], lowest, highest

        contenders = backends(settings, "sweep", arguments, torch=False, **options)
        return Case(name, D * subsets(N, lowest, highest), contenders, versus=HEADLINE)

    def precisions(name: str, items: int, data: Callable[[], tf.Datasets], *orders: int) -> Case:
        """These start from prepared data."""
        contenders = {
            who: ours(
                "sweep", lambda: (data(), *orders), precision=precision, device=settings.device
            )
            for who, precision in {"thoi-fast": "double", "mixed precision": "mixed"}.items()
        }
        return Case(name, items, contenders, lambda result: result.summary, note=_share, rounds=2)

    def people() -> tf.Datasets:
        return tf.prepare([samples(200, 600, dataset) for dataset in range(100)])

    def duplicated() -> tuple[np.ndarray]:
        return (samples(27)[:, [*range(27), 5]],)

    contenders = backends(settings, "sweep", lambda: (samples(30),), torch=False)
    contenders["mixed precision"] = ours(
        "sweep", lambda: (samples(30),), precision="mixed", device=settings.device
    )
    items = dict.fromkeys(contenders, subsets(30))
    items |= {"torch backend, N = 20": subsets(20), "THOI, N = 18": subsets(18)}
    contenders["torch backend, N = 20"] = ours(
        "sweep", lambda: (samples(20),), backend="torch", device=settings.device
    )
    contenders["THOI, N = 18"] = thoi(
        "measures.gaussian_copula.multi_order_measures", lambda: (samples(18),)
    )
    local = ours("sweep", lambda: (samples(32),), threads=2)
    return [
        Case(HEADLINE, items, contenders, note=_error, rounds=3),
        precisions(
            "Anesthesia, 25 regions, 11 scans", 11 * subsets(25), partial(anesthesia, 25, 3)
        ),
        precisions("Anesthesia, 32 scans, orders 3 to 5", 32 * subsets(55, 3, 5), anesthesia, 3, 5),
        precisions("Breast cancer, 30 features", subsets(30), breast_cancer),
        precisions("N = 200, D = 100, order 3", 100 * subsets(200, 3, 3), people, 3, 3),
        case("N = 30, order 15", 30, 15, 15),
        case("N = 200, order 4", 200, 4, 4),
        case("N = 1,000, order 3", 1000, 3, 3),
        case(
            "N = 55, D = 32, orders 3 to 5, EffectSize",
            55,
            3,
            5,
            32,
            metric=tf.EffectSize(range(16), range(16, 32)),
        ),
        case("N = 100, orders 96 to 100", 100, 96),
        Case(
            "N = 28, a column duplicated",
            subsets(28),
            backends(settings, "sweep", duplicated, torch=False),
            versus=HEADLINE,
        ),
        case("N = 24", 24),
        case("N = 34", 34),
        Case(
            "N = 32",
            subsets(32),
            {"two threads": local, "two dask workers": _on_cluster},
            lambda result: result.summary,
            rounds=2,
        ),
    ]
