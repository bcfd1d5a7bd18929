"""`thoi-fast check`: every kernel of a device against the CPU, and their times."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from thoi_fast.analysis.significance.permutation import permutation_test
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.sweep import sweep
from thoi_fast.exhaustive.tables import listed_measures
from thoi_fast.inputs.nplets import Nplets
from thoi_fast.inputs.prepare import prepare
from thoi_fast.metrics.effect_size import EffectSize
from thoi_fast.metrics.registry import Effect
from thoi_fast.metrics.regression import Regression
from thoi_fast.support.random import permutations
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import BackendName

_WALKED, _EXTENDED, _NPLETS = 21, 60, 1000  # variables of the walks and of the low orders; n-plets
_MANY = 130  # datasets, which the lanes of a warp then share out
_DRAWS = 999  # of a permutation test
_TIMED = {"the device": 28, "the device, mixed": 28, "the CPU": 28, "plain torch there": 22}

Case = Callable[..., np.ndarray]


def _samples(variables: int, seed: int = 0) -> np.ndarray:
    random = np.random.default_rng(seed)
    causes = random.normal(size=(400, 3)) @ random.normal(size=(3, variables))
    return random.normal(size=(400, variables)) + causes / 2


def _listed(table: np.ndarray, order: int, **running: Any) -> np.ndarray:
    data = prepare(table)
    indices = permutations(np.random.default_rng(order), _NPLETS, data.N)[:, :order].copy()
    return to_numpy(listed_measures(data, Nplets(indices), Runtime.of(**running).open(data), False))


def _swept(X: Any, highest: int | None = None, **options: Any) -> np.ndarray:
    result = sweep(X, 3, highest, progress=False, **options)
    parts: list[Any] = [result.summary, result.top()["score"], result.top(True)["score"]]
    if result.histogram is not None:
        parts += [result.histogram.counts, result.pairs()]
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])


def _null(X: Any, effect: Effect, **running: Any) -> np.ndarray:
    test = permutation_test(
        X, effect, 3, 3, n_permutations=_DRAWS, seed=0, progress=False, **running
    )
    return np.append(test.null, test.table.select_dtypes("number"))


def _cases() -> dict[str, tuple[Case, float]]:
    """Return the cases, each with its tolerance. Counts must be equal.

    An effect size magnifies rounding by d over the groups' spread. With eight datasets in a group
    that is below 1e4, where with two it has no bound.
    """
    one, wide, low = _samples(_WALKED), _samples(70), _samples(_EXTENDED)
    few, group = (
        [_samples(_WALKED - 2, seed) for seed in range(2)],
        [_samples(6, s) for s in range(16)],
    )
    twins, low_twins = (np.c_[table[:, :-1], table[:, 2]] for table in (one, low))
    effect, edges = EffectSize(range(8), range(8, 16)), np.linspace(-1, 3, 30)
    places = np.arange(len(group))
    study = prepare(
        group, metadata={"subject": places // 2, "age": places // 2, "dose": places % 3}
    )
    return {
        **{f"listed, order {k}": (partial(_listed, wide, k), 1e-10) for k in (3, 8, 14, 70)},
        "listed, float32": (partial(_listed, wide.astype(np.float32), 8), 1e-4),
        "walk": (partial(_swept, one), 1e-10),
        "walk, mixed": (partial(_swept, one, precision="mixed"), 1e-5),
        "walk, singular": (partial(_swept, twins), 1e-10),
        "walk, 40 variables": (partial(_swept, wide[:, :40], include=range(40 - _WALKED)), 1e-10),
        "walk, two datasets": (partial(_swept, few), 1e-10),
        "low orders": (partial(_swept, low_twins, 4), 1e-10),
        "low orders, mixed": (partial(_swept, low, 4, precision="mixed"), 1e-5),
        "sample": (partial(_swept, wide, 3, sample=_NPLETS, seed=0), 1e-10),
        "effect size": (partial(_swept, group, 3, metric=effect), 1e-9),
        "many datasets": (partial(_swept, [_samples(3, seed) for seed in range(_MANY)]), 1e-10),
        "histogram and pairs": (partial(_swept, low, 3, bins=edges, participation="pairs"), 1e-10),
        "test of two groups": (partial(_null, group, effect), 1e-9),
        "test between subjects": (partial(_null, study, Regression("age")), 1e-9),
        "test within subjects": (partial(_null, study, Regression("dose")), 1e-9),
    }


def _difference(case: Case, running: dict[str, Any]) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*singular")
        found, true = case(**running), case()
    return float(np.where(np.isnan(found) & np.isnan(true), 0, np.abs(found - true)).max())


def _timings(running: dict[str, Any]) -> Iterator[str]:
    ways = [running, running | {"precision": "mixed"}, {}, running | {"backend": "torch"}]
    for (name, N), way in zip(_TIMED.items(), ways, strict=True):
        data, best = prepare(_samples(N)), math.inf
        for _ in range(2):  # the first may compile
            started = time.perf_counter()
            sweep(data, progress=False, **way)
            best = min(best, time.perf_counter() - started)
        yield f"{name:<24}{best / 2**N * 1e9:9.2f} ns per n-plet   ({N} variables, {best:.2f} s)"


def report(device: str, backend: BackendName, show: Callable[[str], None]) -> bool:
    """Shows lines as they come, and returns whether all was right."""
    running: dict[str, Any] = {"device": device, "backend": backend}
    engine, passed = Runtime.of(**running).open(prepare(_samples(3))), True
    running["backend"] = engine.name  # "auto" would leave such small jobs to the processor
    show(f"Backend {engine.name} on {device}. The largest differences from the CPU:")
    for name, (case, allowed) in _cases().items():
        try:
            difference = _difference(case, running)
            right = difference <= (1e-2 if device.startswith("mps") else allowed)
            verdict = f"{difference:9.1e}  {'ok' if right else 'FAILED'}"
        except Exception as error:  # the report is for whatever goes wrong
            right, verdict = False, f"FAILED  {type(error).__name__}: {error}"
        show(f"{name:<24}{verdict}")
        passed &= right
    if passed:
        show("\nA sweep of all orders on")
        for line in _timings(running):
            show(line)
    return passed
