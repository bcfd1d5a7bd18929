"""Times each contender in a fresh process, so that its memory is its own."""

import math
import multiprocessing
import os
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

REPEAT_SECONDS = 3.0
RELEASE = "the release"

Job = Callable[[], Any]


@dataclass(frozen=True)
class Settings:
    device: str
    threads: int
    old_thoi: str | None
    only: str  # a regular expression that case names must contain
    released: str | None = None  # a folder with a release, which then is the only other contender
    rounds: int = 1  # the least number of turns that the contenders of each case take


@dataclass
class Case:
    """Each contender does its imports and set-up, and returns the job to time. The first is ours.

    `items` is the work that a job does (n-plets, moves or systems), or per contender if they
    differ. `values` picks numbers from a job's result to compare with `reference`'s, or else ours.
    """

    name: str
    items: int | dict[str, int]
    contenders: dict[str, Callable[[], Job]]
    values: Callable[[Any], Any] | None = None
    reference: Callable[[], Any] | None = None
    note: Callable[[Any], str] | None = None
    versus: str | None = None  # an earlier case that our time is compared with
    rounds: int = 1  # the contenders take turns this often, so that drift meets them alike
    is_released: bool = True  # whether the latest release can run our contender


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    values: np.ndarray | None
    note: str


def _megabytes(name: str) -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split(name)[1].split()[0]) * 1024 / 1e6


def _time_here(
    cases: Callable[[Settings], list[Case]], settings: Settings, index: int, who: str
) -> Timing:
    import torch

    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # the peers' progress bars
    torch.set_num_threads(settings.threads)
    case = cases(settings)[index]
    job = case.contenders[who]()
    if (reset := Path("/proc/self/clear_refs")).exists():
        reset.write_text("5")
    before, times, first = _megabytes("VmRSS:"), [], None
    end = time.perf_counter() + REPEAT_SECONDS
    while not times or time.perf_counter() < end or (len(times) < 2 and times[0] < 20):
        started = time.perf_counter()
        result = job()
        if settings.device != "cpu":
            torch.cuda.synchronize()
        times.append(time.perf_counter() - started)
        if first is None:
            peak = _megabytes("VmHWM:") - before
            values = None if case.values is None else np.array(case.values(result), float)
            first = peak, values, case.note(result) if case.note else ""
        del result
    return Timing(min(times), *first)


def measure(
    cases: Callable[[Settings], list[Case]], settings: Settings, index: int, who: str
) -> Timing:
    """The best time of as many runs as fit in a few seconds, and the first run's peak memory."""
    variables = {"THOI_FAST_RELEASED": os.path.abspath(settings.released or "")}
    variables = variables if who == RELEASE else {}
    who = next(iter(cases(settings)[index].contenders)) if who == RELEASE else who
    with (
        mock.patch.dict(os.environ, variables),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(_time_here, cases, settings, index, who).result()


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9), ("ps", 1e-12)):
        if seconds >= scale or unit == "ps":
            return f"{seconds / scale:,.{max(0, 2 - int(np.log10(seconds / scale)))}f} {unit}"
    raise AssertionError


def print_table(cases: Callable[[Settings], list[Case]], settings: Settings) -> dict[str, float]:
    """Returns our seconds per item in each case."""
    print("| Case | Contender | Time | Per item | Ratio | Peak MB | Largest error | Note |")
    print("|---|---|--:|--:|--:|--:|--:|---|")
    ours: dict[str, float] = {}
    for index, case in enumerate(cases(settings)):
        if not re.search(settings.only, case.name) or (settings.released and not case.is_released):
            continue
        first = next(iter(case.contenders))
        contenders = [first, RELEASE] if settings.released else list(case.contenders)
        expected = None if case.reference is None else case.reference()
        timings: dict[str, Timing] = {}
        for who in contenders * max(case.rounds, settings.rounds):
            try:
                timing = measure(cases, settings, index, who)
            except ImportError as error:
                print(f"| {case.name} | {who} | | | | | | skipped: {error} |", flush=True)
                continue
            timings[who] = min(timings.get(who, timing), timing, key=lambda t: t.seconds)
        for place, (who, timing) in enumerate(timings.items()):
            title = "" if place else case.name
            items = case.items
            items = items if isinstance(items, int) else items[first if who == RELEASE else who]
            each = timing.seconds / items
            ours.setdefault(case.name, each)
            factor = each / ours[case.name]
            ratio = f"{factor:,.{2 if factor < 10 else int(factor < 100)}f}" if place else ""
            error = "" if expected is None else f"{np.abs(timing.values - expected).max():.0e}"
            expected = timing.values if expected is None else expected
            note = timing.note
            if case.versus in ours and not place:
                note = (
                    f"{each / ours[case.versus]:.2f} times “{case.versus}” per item. {note}".strip()
                )
            cells = [
                title,
                who,
                duration(timing.seconds),
                duration(each),
                ratio,
                f"{timing.megabytes:,.0f}",
                error,
                note,
            ]
            print("| " + " | ".join(cells) + " |", flush=True)
    return ours


def best_in_turns(*jobs: Job, seconds: float = REPEAT_SECONDS, turns: int = 2) -> list[float]:
    """The best time of each job, in this process. They alternate, so drift meets them alike."""
    best, end = [math.inf] * len(jobs), time.perf_counter() + seconds
    while (turns := turns - 1) >= 0 or time.perf_counter() < end:
        for index, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            best[index] = min(best[index], time.perf_counter() - started)
    return best
