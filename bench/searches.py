"""Greedy and annealing on the paper's 100-variable system."""

from typing import Any

from bench.harness import Case, Settings
from bench.inputs import backends, paper_system, samples, thoi

GIVEN = {"covmat_precomputed": True}


def _annealer(settings: Settings, name: str, title: str, iterations: int, *order: int) -> Case:
    """Items are moves. THOI runs fewer iterations, each of which costs the same."""

    def arguments() -> tuple[Any, ...]:
        return paper_system(), *order

    options = GIVEN | {"repeat": 100, "early_stop": 1000}
    contenders = backends(settings, name, arguments, torch=False, **options)
    items = dict.fromkeys(contenders, 100 * 1000) | {"THOI": 100 * (iterations + 1)}
    contenders["THOI"] = thoi(
        f"heuristics.{name}.{name}", arguments, max_iterations=iterations, **options
    )
    return Case(title, items, contenders)


def cases(settings: Settings) -> list[Case]:
    def arguments() -> tuple[Any, ...]:
        return samples(100), 3, 30

    old = {"THOI 0.2.38": thoi("heuristics.greedy.greedy", arguments, settings.old_thoi)}
    return [
        Case(
            "Greedy, N = 100, to order 30, repeat 10",
            1,
            backends(settings, "greedy", arguments, torch=False) | old,
            lambda result: result[1].cpu(),
        ),
        _annealer(settings, "simulated_annealing", "Annealing, order 10, 100 chains", 1000, 10),
        _annealer(settings, "simulated_annealing", "Annealing, order 20, 100 chains", 1000, 20),
        _annealer(
            settings, "simulated_annealing_multi_order", "Annealing over orders, 100 chains", 3
        ),
        Case(
            "Greedy, N = 100, all orders, repeat 10,000",
            1,
            backends(
                settings, "greedy", lambda: (paper_system(),), torch=False, repeat=10_000, **GIVEN
            ),
            note=lambda result: f"lowest Ω {result[1].min():.6f}",
        ),
    ]
