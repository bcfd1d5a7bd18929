"""Before a long job: how long it will take, and a refusal of what would never end."""

from dataclasses import replace

from thoi_fast.backends.job import Job
from thoi_fast.backends.protocol import Backend
from thoi_fast.support.limits import TooLargeError
from thoi_fast.support.progress import HOUR, YEAR, say, time_text
from thoi_fast.support.wording import function, option, setting

_WORTH_SAYING = 20  # seconds


def _seconds(backend: Backend, job: Job) -> float:
    return backend.sweep_cost(job) / (backend.threads if backend.name == "cpu" else 1)


def _within_an_hour(backend: Backend, job: Job, repeats: int) -> int | None:
    plan, highest = job.plan, None
    for order in plan.orders:
        lower = replace(job, plan=backend.plan(plan.min_order, order, plan.fixed, False))
        if repeats * _seconds(backend, lower) > HOUR:
            break
        highest = order
    return highest


def forecast(
    backend: Backend,
    job: Job,
    progress: bool | None,
    resumable: bool = False,
    repeats: int = 1,
    remote: bool = False,
) -> None:
    """The time comes from the planner's constants, so it can be off by a factor of two or three."""
    if (seconds := repeats * _seconds(backend, job)) < _WORTH_SAYING:
        return
    count, times = sum(job.plan.counts), repeats * job.datasets
    work = f"{count:,} n-plets" if count < 1e15 else f"{count:.2g} n-plets"
    work += f", {times:,} times over," * (times > 1) + f" will take about {time_text(seconds)}"
    if seconds > YEAR and not resumable:
        order = None if job.plan.sampled else _within_an_hour(backend, job, repeats)
        lower = f"With {setting(max_order=order)} it takes under an hour. " if order else ""
        raise TooLargeError(
            f"{work}. {lower}{function('sweep')} also takes {option('sample')}, a number of random "
            f"n-plets of each order, and {function('search')} finds the best without visiting all. "
            f"To sweep them all the same, pass {option('checkpoint')} or {option('executor')}."
        )
    if progress is not False:
        say(f"{work}{' on one worker' * remote}.")
