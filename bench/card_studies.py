"""Tests, maps, samples, lists and searches on a GPU, from prepared data.

Each runs as `device="cuda"` runs it, on our torch backend there, and on the CPU.
Items are n-plets times datasets, or whole searches.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import oracle

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import paper_system, samples, subsets
from bench.studies import COVARIATES, prepared_study

CARD, TORCH, CPU = "the card", "torch backend", "the CPU"


def _case(
    settings: Settings,
    name: str,
    items: int,
    job: Callable[..., Job],
    values: Callable[[Any], Any] | None = None,
    others: tuple[str, ...] = (TORCH, CPU),
) -> Case:
    """`job` takes the keywords that choose where it runs."""
    where = {
        CARD: {"device": settings.device},
        TORCH: {"device": settings.device, "backend": "torch"},
        CPU: {},
    }
    running = {"threads": settings.threads, "progress": False}
    contenders = {who: partial(job, **where[who], **running) for who in (CARD, *others)}
    return Case(name, items, contenders, values, is_released=False)


def _tests(settings: Settings) -> list[Case]:
    def case(people: int, regions: int, order: int, draws: int, *others: str) -> Case:
        def job(**running: Any) -> Job:
            data, effect = prepared_study(regions, people), tf.Regression("age", COVARIATES)
            options = {"n_permutations": draws, "seed": 0} | running
            return partial(tf.permutation_test, data, effect, order, order, **options)

        name = f"{people:,} people, order {order} of {regions}, {draws:,} relabellings"
        items = people * subsets(regions, order, order)
        return _case(settings, name, items, job, lambda test: test.null, others)

    return [
        case(200, 200, 3, 999, TORCH, CPU),
        case(200, 400, 3, 999, TORCH, CPU),
        case(200, 400, 4, 999),
        case(1000, 400, 3, 9999),
    ]


def _sweeps(settings: Settings) -> list[Case]:
    def case(name: str, items: int, N: int, D: int, *orders: int, **options: Any) -> Case:
        def job(**running: Any) -> Job:
            data = tf.prepare([samples(N, 2 * N + 1000, dataset) for dataset in range(D)])
            return partial(tf.sweep, data, *orders, **options, **running)

        return _case(settings, name, items * D, job, lambda result: result.summary)

    effect = tf.EffectSize(range(16), range(16, 32))
    return [
        case("Maps of variables, N = 28", subsets(28), 28, 1, participation="variables"),
        case("Maps of pairs, N = 28", subsets(28), 28, 1, participation="pairs"),
        case("A histogram, N = 28", subsets(28), 28, 1, bins=100),
        case("An effect size, N = 24, D = 32", subsets(24), 24, 32, metric=effect),
        case("1e7 draws of order 10, N = 100", 10**7, 100, 1, 10, 10, sample=10**7, seed=0),
    ]


def _listed(**running: Any) -> Job:
    """The n-plets are already where they will be computed."""
    import torch

    nplets = torch.tensor(oracle.random_nplets(100, 15, 10**6), device=running.get("device"))
    return partial(tf.nplets_measures, tf.prepare(samples(100)), nplets, **running)


def _searches(settings: Settings) -> list[Case]:
    def case(name: str, function: Callable[..., Any], *orders: int, **options: Any) -> Case:
        def job(**running: Any) -> Job:
            data = tf.prepare(paper_system(), covmat_precomputed=True)
            return partial(function, data, *orders, **options, **running)

        return _case(settings, name, 1, job)

    chains = {"repeat": 100, "early_stop": 1000, "seed": 0}
    return [
        case("Greedy, N = 100, to order 30", tf.greedy, 3, 30, repeat=10),
        case("Annealing, order 20, 100 chains", tf.simulated_annealing, 20, **chains),
        case("A search, N = 100, orders 3 to 30", tf.search, 3, 30, seed=0),
    ]


def cases(settings: Settings) -> list[Case]:
    listed = _case(settings, "1e6 listed n-plets of order 15", 10**6, _listed)
    return [*_tests(settings), *_sweeps(settings), listed, *_searches(settings)]
