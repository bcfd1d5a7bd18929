"""The data of the benchmarks, and the calls that make contenders."""

import importlib
import math
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import thoi_fast as tf
from bench.harness import Job, Settings


def samples(variables: int, length: int = 1000, seed: int = 0) -> np.ndarray:
    """Three common causes and noise."""
    random = np.random.default_rng(seed)
    causes = random.normal(size=(length, 3)) @ random.normal(size=(3, variables))
    return random.normal(size=(length, variables)) + causes / 2


def anesthesia(regions: int = 55, step: int = 1) -> tf.Datasets:
    """Some of the 32 real scans. Without THOI_FAST_DATA, the case is skipped."""
    path = Path(os.environ.get("THOI_FAST_DATA", ""), "anesthesia", "covariances.npz")
    if not path.exists():
        raise ImportError("set THOI_FAST_DATA")
    with np.load(path) as file:
        matrices = np.concatenate([file["Awake"], file["Deep"]])[::step, :regions, :regions]
    return tf.prepare(matrices, covmat_precomputed=True, T=245)


def breast_cancer() -> tf.Datasets:
    from sklearn.datasets import load_breast_cancer

    return tf.prepare(load_breast_cancer().data)


def subsets(variables: int, lowest: int = 3, highest: int | None = None) -> int:
    return sum(math.comb(variables, k) for k in range(lowest, (highest or variables) + 1))


def paper_system() -> np.ndarray:
    kinds = (tf.systems.redundant, tf.systems.synergistic)
    return tf.systems.concatenate(*(kind(20, c) for kind in kinds for c in (0.5, 1)), np.eye(20))


def ours(name: str, arguments: Callable[[], tuple], **options: Any) -> Callable[[], Job]:
    return lambda: partial(getattr(tf, name), *arguments(), **options)


def backends(
    settings: Settings,
    name: str,
    arguments: Callable[[], tuple],
    torch: bool = True,
    **options: Any,
) -> dict[str, Callable[[], Job]]:
    """Our backends: on a GPU, Triton first, then torch there, and the CPU."""
    contenders = {"thoi-fast": ours(name, arguments, device=settings.device, **options)}
    if torch:
        contenders["torch backend"] = ours(
            name, arguments, device=settings.device, backend="torch", **options
        )
    if settings.device != "cpu":
        contenders["thoi-fast, CPU"] = ours(name, arguments, **options)
    return contenders


def thoi(
    path: str, arguments: Callable[[], tuple], folder: str | None = "", **options: Any
) -> Callable[[], Job]:
    """THOI on the CPU. `folder` holds another release of it."""

    def make() -> Job:
        if folder is None:
            raise ImportError("pass --old-thoi")
        sys.path[:0] = [folder] if folder else []
        module, _, name = path.rpartition(".")
        return partial(
            getattr(importlib.import_module(f"thoi.{module}"), name), *arguments(), **options
        )

    return make
