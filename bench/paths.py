"""What other precisions and analyses cost, in plain float64 sweeps of the same n-plets."""

import re
import time
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import thoi_fast as tf
from bench.harness import Job, Settings, best_in_turns, duration
from bench.inputs import samples
from thoi_fast.engine import backend as backends
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.reductions.extremes import Extremes
from thoi_fast.exhaustive.pacing import Pacing
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.support import extension


def _extremes(data: tf.Datasets, threads: int) -> None:
    backend = exact_backend(problem_of(data), threads)
    Runner(backend).run(backend.job(3, data.N, [Extremes("o")]))


def _cases(threads: int) -> dict[str, dict[str, Job]]:
    """The first job of a case is the plain sweep."""

    def sweeps(data: tf.Datasets, *orders: int, **variants: dict[str, Any]) -> dict[str, Job]:
        plain = partial(tf.sweep, data, *orders, threads=threads)
        return {"": plain} | {name: partial(plain, **extra) for name, extra in variants.items()}

    thirty, mixed = tf.prepare(samples(30)), {"precision": "mixed"}
    wide = tf.prepare(samples(200))
    maps = {kind: {"participation": kind} for kind in ("variables", "pairs")}
    noise = np.random.default_rng(0).normal(size=(1000, 28))
    return {
        "N = 30": sweeps(thirty, mixed=mixed) | {"extremes": partial(_extremes, thirty, threads)},
        "N = 28, independent samples": sweeps(tf.prepare(noise), mixed=mixed),
        "N = 28, the identity": sweeps(
            tf.prepare(np.eye(28), covmat_precomputed=True), mixed=mixed
        ),
        "N = 26": sweeps(
            tf.prepare(samples(26)),
            **{"100 bins": {"bins": 100}, "callable": {"metric": lambda values: values[:, 0, 2]}},
        ),
        "N = 27": sweeps(tf.prepare(samples(27)), **maps),
        "N = 200, order 4": sweeps(wide, 4, 4, **maps),
    }


def _sampling(threads: int) -> None:
    count, random = 500_000, np.random.default_rng(0)
    print("\n| Sampled | `nplets_measures`, per n-plet | Sampling | Ratio |\n|---|--:|--:|--:|")
    for N, order in ((1000, 3), (200, 5), (200, 10), (200, 15), (400, 30)):
        data = tf.prepare(samples(N, 2000))
        nplets = extension.unrank(N, order, np.arange(count), key=int(random.integers(99)))
        listed, drawn = best_in_turns(
            partial(tf.nplets_measures, data, nplets, threads=threads),
            partial(tf.sweep, data, order, order, sample=count, seed=0, threads=threads),
        )
        each = f"{duration(listed / count)} | {duration(drawn / count)}"
        print(f"| N = {N:,}, order {order} | {each} | {drawn / listed:.2f} |")


def _dispatch() -> None:
    """The scheduler runs in the client's process, so that process's CPU time is that of both.
    Shards are made tiny, so that idling does not count."""
    from distributed import Client

    data = tf.prepare(samples(28))
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        tf.sweep(samples(27), executor=client)
        tasks, started = client.cluster.scheduler.n_tasks, time.process_time()
        with mock.patch.object(backends, "CALL_SECONDS", 1e-4):
            tf.sweep(data, executor=client)
        each = (time.process_time() - started) / (client.cluster.scheduler.n_tasks - tasks)
    print(f"\nClient and scheduler take {duration(each)} per shard.\n")
    print("| Cores | Work in a shard | Their time per second of work | They are busy |")
    print("|--:|--:|--:|--:|")
    for cores in (32, 320, 5000):
        shard = Pacing(cores, 1e12, adaptive=True).shard_size() / 10
        share = each / shard
        print(f"| {cores:,} | {duration(shard)} | {duration(share)} | {cores * share:.0%} |")


def report(settings: Settings) -> None:
    print("| Case | Plain sweep | Variant | In sweeps | Speed-up |\n|---|--:|---|--:|--:|")
    for name, jobs in _cases(settings.threads).items():
        if not re.search(settings.only, name):
            continue
        plain, *times = best_in_turns(*jobs.values(), seconds=8, turns=3)
        for variant, seconds in zip(list(jobs)[1:], times, strict=True):
            gain = f"{plain / seconds:.2f}" if seconds < plain else ""
            print(f"| {name} | {duration(plain)} | {variant} | {seconds / plain:.2f} | {gain} |")
    if re.search(settings.only, "sampling"):
        _sampling(settings.threads)
    if re.search(settings.only, "cluster"):
        _dispatch()
