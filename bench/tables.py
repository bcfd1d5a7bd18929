"""Functions that return every value."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import oracle
import torch

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import backends, samples, subsets, thoi

_LISTED, _CHECKED = 200_000, 500


def _batched_lapack(matrix: np.ndarray, nplets: torch.Tensor) -> torch.Tensor:
    """The usual torch formulation, in cache-sized chunks and with no checks."""
    scale = np.sqrt(matrix.diagonal())
    correlations, parts = torch.tensor(matrix / np.outer(scale, scale)), []
    identity = torch.eye(nplets.shape[1], dtype=torch.float64)
    for chunk in nplets.split(2**19 // identity.numel()):
        factor = torch.linalg.cholesky_ex(correlations[chunk[:, :, None], chunk[:, None, :]]).L
        inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
        tc, s = -factor.diagonal(0, 1, 2).log().sum(1), inverse.square_().sum(1).log().sum(1) / 2
        parts.append(torch.stack([tc, s - tc, 2 * tc - s, s], -1))
    return torch.cat(parts)[:, None]


def _listed(settings: Settings, order: int) -> Case:
    def arguments() -> tuple[np.ndarray, torch.Tensor]:
        return np.cov(samples(30).T), torch.tensor(
            oracle.random_nplets(30, order, _LISTED)
        ).contiguous()

    given = {"covmat_precomputed": True}
    contenders = backends(settings, "nplets_measures", arguments, **given) | {
        "batched LAPACK in torch": lambda: partial(_batched_lapack, *arguments()),
        "THOI": thoi("measures.gaussian_copula.nplets_measures", arguments, **given),
    }
    return Case(
        f"200,000 listed n-plets, N = 30, order {order}",
        _LISTED,
        contenders,
        lambda result: result[:_CHECKED, 0].cpu(),
        lambda: oracle.measures(arguments()[0], arguments()[1][:_CHECKED]),
    )


def _both(
    settings: Settings,
    name: str,
    items: int,
    path: str,
    arguments: Callable[[], tuple],
    values: Any,
    **more: Any,
) -> Case:
    contenders = backends(settings, path.rpartition(".")[2], arguments) | {
        "THOI": thoi(f"measures.{path}", arguments)
    }
    return Case(name, items, contenders, values, **more)


def _fit(module: str) -> Job:
    import importlib

    model, x = importlib.import_module(module).Oinfo, samples(14)
    return lambda: model(x, verbose=False).fit()


def cases(settings: Settings) -> list[Case]:
    def head(result: torch.Tensor) -> np.ndarray:
        return result[:50].cpu().numpy()

    def masks() -> tuple[np.ndarray, torch.Tensor]:
        return samples(30), torch.tensor(np.random.default_rng(0).random((10_000, 30)) < 0.5).int()

    def quintets() -> tuple[np.ndarray, torch.Tensor]:
        return samples(20), torch.combinations(torch.arange(20), 5)

    listed = "gaussian_copula.nplets_measures"
    return [
        *(_listed(settings, order) for order in (8, 15, 24)),
        _both(
            settings,
            "Full DataFrame, N = 20",
            subsets(20),
            "gaussian_copula.multi_order_measures",
            lambda: (samples(20),),
            lambda frame: frame[oracle.MEASURES][::997],
            note=lambda frame: f"frame: {frame.memory_usage().sum() / 1e6:.0f} MB",
        ),
        _both(
            settings,
            "One triplet, N = 10, T = 1,000",
            1,
            listed,
            lambda: (samples(10), [[0, 1, 2]]),
            head,
        ),
        _both(
            settings,
            "Whole system, N = 64, T = 100,000",
            1,
            listed,
            lambda: (samples(64, 100_000),),
            head,
        ),
        _both(
            settings, "Whole system, N = 300, T = 1,000", 1, listed, lambda: (samples(300),), head
        ),
        _both(
            settings,
            "10,000 masks, N = 30",
            10_000,
            "gaussian_copula_hot_encoded.nplets_measures_hot_encoded",
            masks,
            head,
        ),
        _both(
            settings,
            "Local, N = 20, order 5, T = 1,000",
            subsets(20, 5, 5),
            "gaussian_copula_local.local_nplets_measures",
            quintets,
            head,
        ),
        Case(
            "Oinfo, N = 14, all orders",
            subsets(14, 2),
            {"thoi-fast": partial(_fit, "thoi_fast.hoi"), "hoi": partial(_fit, "hoi.metrics")},
            np.asarray,
        ),
        _features(settings),
    ]


def _features(settings: Settings) -> Case:
    """THOI gets one system of each size, and its time is scaled to all 920."""

    def systems(count: int) -> list[np.ndarray]:
        return [samples(5 + seed % 16, 500, seed) for seed in range(count)]

    def with_thoi() -> Job:
        from thoi.measures.gaussian_copula import multi_order_measures

        tables = systems(16)
        return lambda: [len(multi_order_measures(table, 2)) for table in tables]

    def with_ours() -> Job:
        return partial(tf.features, systems(920), device=settings.device)

    work = {
        who: sum(subsets(5 + seed % 16, 2) for seed in range(n))
        for who, n in [("thoi-fast", 920), ("THOI, 16 systems", 16)]
    }
    return Case(
        "Features of 920 systems, N = 5 to 20",
        work,
        dict(zip(work, [with_ours, with_thoi], strict=True)),
    )
