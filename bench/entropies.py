"""hoi's classes, and discrete data."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import samples, subsets

_WITH_Y = ("InfoTot", "RSI", "RedundancyMMI", "SynergyMMI")
_PAIRWISE = ("MI", "TransferEntropy", "AtomsPhiID")
_QUICK = ("MI", "TransferEntropy", "RedundancyMMI")  # even in hoi


def _fit(package: str, name: str, tables: tuple[np.ndarray, ...], **options: Any) -> Job:
    model = getattr(importlib.import_module(f"{package}.metrics"), name)
    return lambda: model(*tables, verbose=False).fit(**options)


def _both(name: str, *tables: np.ndarray, **options: Any) -> dict[str, Callable[[], Job]]:
    packages = {"thoi-fast": "thoi_fast.hoi", "hoi": "hoi"}
    return {who: partial(_fit, path, name, tables, **options) for who, path in packages.items()}


def _bits(variables: int) -> np.ndarray:
    return (samples(variables, 2000) > 0).astype(np.int64)


def _counted(variables: int, highest: int) -> Case:
    def ours() -> Job:
        bits, prepare, sweep = _bits(variables), tf.prepare, tf.sweep
        return lambda: sweep(prepare(bits, discrete=True), 3, highest)

    def bincount() -> Job:
        return partial(np.bincount, np.random.default_rng(0).integers(16, size=2000))

    return Case(
        f"Binary, N = {variables}, orders 3 to {highest}",
        {"thoi-fast": subsets(variables, 3, highest), "one numpy.bincount": 1},
        {"thoi-fast": ours, "one numpy.bincount": bincount},
        rounds=3,
    )


def cases(_: Settings) -> list[Case]:
    x, y = np.split(samples(15), [14], axis=1)
    inputs = dict.fromkeys(("InfoTopo", "DOtot", "RedundancyphiID"), (x,))
    inputs |= dict.fromkeys(_WITH_Y, (x, y)) | dict.fromkeys(_PAIRWISE, (samples(116),))
    return [
        *(
            Case(
                f"{name}, N = {tables[0].shape[1]}",
                1,
                _both(name, *tables),
                np.asarray,
                rounds=3 if name in _QUICK else 1,
            )
            for name, tables in inputs.items()
        ),
        *(
            Case(
                f'Oinfo, "{name}", N = 8',
                1,
                _both("Oinfo", samples(8), method=name),
                np.asarray,
                is_released=False,
            )
            for name in ("knn", "kernel")
        ),
        _counted(20, 20),
        _counted(64, 4),
        Case(
            'Oinfo, "binning", N = 12', 1, _both("Oinfo", _bits(12), method="binning"), np.asarray
        ),
    ]
