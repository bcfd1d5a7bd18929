"""Jobs for a GPU, from prepared data: our kernels, our torch backend and THOI there, and the CPU.

Items are n-plets times datasets. Slow contenders get fewer variables, as their names say.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import anesthesia, breast_cancer, ours, samples, subsets, thoi

KERNELS, MIXED, CPU = "kernels", "kernels, mixed", "the CPU"


def _prepared(variables: int, datasets: int = 1) -> tf.Datasets:
    return tf.prepare([samples(variables, 2 * variables + 1000, d) for d in range(datasets)])


def _note(result: Any) -> str:
    return getattr(result, "precision_note", "")


def _sweep(
    settings: Settings, name: str, items: int, data: Callable[[], tf.Datasets], *orders: int
) -> Case:
    def contender(**options: Any) -> Callable[[], Job]:
        return ours("sweep", lambda: (data(), *orders), progress=False, **options)

    contenders = {
        KERNELS: contender(device=settings.device, backend="triton"),
        MIXED: contender(device=settings.device, backend="triton", precision="mixed"),
        CPU: contender(),
        f"{CPU}, mixed": contender(precision="mixed"),
    }
    return Case(name, items, contenders, lambda result: result.summary, note=_note)


def _with_peers(settings: Settings, case: Case) -> Case:
    import torch

    items = dict.fromkeys(case.contenders, subsets(30))
    items |= {"torch backend, N = 24": subsets(24), "THOI, N = 18": subsets(18)}
    case.contenders["torch backend, N = 24"] = ours(
        "sweep", lambda: (_prepared(24),), device=settings.device, backend="torch"
    )
    case.contenders["THOI, N = 18"] = thoi(
        "measures.gaussian_copula.multi_order_measures",
        lambda: (samples(18),),
        device=torch.device(settings.device),
    )
    return Case(case.name, items, case.contenders, note=_note)


def cases(settings: Settings) -> list[Case]:
    def whole(N: int) -> Case:
        return _sweep(settings, f"N = {N}", subsets(N), partial(_prepared, N))

    def one_order(N: int, order: int) -> Case:
        name, data = f"N = {N:,}, order {order}", partial(_prepared, N)
        return _sweep(settings, name, subsets(N, order, order), data, order, order)

    largest = whole(40)
    largest.contenders = {who: largest.contenders[who] for who in (KERNELS, MIXED)}
    return [
        _with_peers(settings, whole(30)),
        whole(34),
        largest,
        *(one_order(*size) for size in [(1000, 3), (400, 4), (100, 6), (55, 8)]),
        _sweep(settings, "Breast cancer, 30 features", subsets(30), breast_cancer),
        _sweep(
            settings,
            "Anesthesia, 25 regions, 11 scans",
            11 * subsets(25),
            partial(anesthesia, 25, 3),
        ),
    ]
