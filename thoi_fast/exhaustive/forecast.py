"""Before a long job: how long it will take, and a refusal of what would never end."""

import math
from dataclasses import replace

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.job import Job
from thoi_fast.support.limits import TooLargeError
from thoi_fast.support.progress import HOUR, YEAR, say, time_text
from thoi_fast.support.wording import function, option, setting

_WORTH_SAYING = 20  # seconds
_WORTH_TIMING = 1  # seconds by the estimate, which a card with slow float64 can miss by far
_WORTH_ADVISING, _NOTABLE_GAIN = 120, 1.5


def _seconds(backend: Backend, job: Job) -> float:
    return backend.sweep_cost(job) / (backend.threads if backend.name == "cpu" else 1)


def _within_an_hour(backend: Backend, job: Job, repeats: float) -> int | None:
    plan, highest = job.plan, None
    for order in plan.orders:
        lower = replace(job, plan=backend.plan(plan.min_order, order, plan.fixed, False))
        if repeats * _seconds(backend, lower) > HOUR:
            break
        highest = order
    return highest


def _quicker_ways(backend: Backend, job: Job, repeats: int, seconds: float) -> str:
    """Say what would beat a GPU's time. Most cards are many times slower in float64."""
    mixed, ways = replace(job, mixed=True), []
    if backend.why_not_mixed(job) is not None and backend.why_not_mixed(mixed) is None:
        ways.append((setting(precision="mixed"), repeats * (backend.timed_cost(mixed) or math.inf)))
    processor, plan = exact_backend(backend.problem, backend.threads), job.plan
    on_processor = (
        job
        if plan.sampled
        else processor.job(plan.min_order, plan.max_order, job.reductions, plan.fixed)
    )
    ways.append((setting(device="cpu"), repeats * _seconds(processor, on_processor)))
    return "".join(
        f" With {way} it would take about {time_text(other)}."
        for way, other in ways
        if _NOTABLE_GAIN * other < seconds
    )


def forecast(
    backend: Backend,
    job: Job,
    progress: bool | None,
    resumable: bool = False,
    repeats: int = 1,
    remote: bool = False,
) -> None:
    """A GPU here is timed on a shard. Other times come from the planner's constants, and can be off
    by a factor of two or three."""
    estimate = seconds = repeats * _seconds(backend, job)
    timed = backend.timed_cost(job) if not remote and estimate > _WORTH_TIMING else None
    if timed is not None:
        seconds = repeats * timed
    if seconds < _WORTH_SAYING:
        return
    count, times = sum(job.plan.counts), repeats * job.datasets
    work = f"{count:,} n-plets" if count < 1e15 else f"{count:.2g} n-plets"
    work += (
        f", {times:,} times over," if times > 1 else ""
    ) + f" will take about {time_text(seconds)}"
    if seconds > YEAR and not resumable:
        order = (
            None
            if job.plan.sampled
            else _within_an_hour(backend, job, repeats * seconds / estimate)
        )
        lower = f"With {setting(max_order=order)} it takes under an hour. " if order else ""
        raise TooLargeError(
            f"{work}. {lower}{function('sweep')} also takes {option('sample')}, a number of random "
            f"n-plets of each order, and {function('search')} finds the best without visiting all. "
            f"To sweep them all the same, pass {option('checkpoint')} or {option('executor')}."
        )
    if progress is not False:
        advised = timed is not None and seconds > _WORTH_ADVISING
        advice = _quicker_ways(backend, job, repeats, seconds) if advised else ""
        say(f"{work}{' on one worker' if remote else ''}.{advice}")
