"""Kraskov's estimator beside syntropyx, which has one thread. Items are n-plets."""

from functools import partial

import oracle

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import samples, subsets


def _ours(N: int, T: int, threads: int) -> Job:
    X = samples(N, T)
    return lambda: tf.sweep(tf.prepare(X, neighbours=4), 3, 5, threads=threads, progress=False)


def _peer(N: int, T: int, nplets: list[tuple[int, ...]]) -> Job:
    from syntropy.knn import o_information

    X = samples(N, T)
    rows = ((X - X.mean(0)) / X.std(0)).T.copy()
    return lambda: [o_information(rows, 4, nplet) for nplet in nplets]


def _case(N: int, T: int, share: int, threads: int) -> Case:
    """The peer takes one in `share` of each order's n-plets."""
    counts = {order: round(subsets(N, order, order) / share) for order in (3, 4, 5)}
    nplets = [tuple(nplet) for k, n in counts.items() for nplet in oracle.random_nplets(N, k, n)]
    contenders = {
        "one thread": partial(_ours, N, T, 1),
        "all threads": partial(_ours, N, T, threads),
        "syntropyx": partial(_peer, N, T, nplets),
    }
    items = dict.fromkeys(contenders, subsets(N, 3, 5)) | {"syntropyx": len(nplets)}
    return Case(f"N = {N}, T = {T:,}, orders 3 to 5", items, contenders, is_released=False)


def cases(settings: Settings) -> list[Case]:
    return [_case(12, 1000, 110, settings.threads), _case(7, 10_000, 30, settings.threads)]
