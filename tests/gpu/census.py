"""What a whole call asks of a card, counted on a fake one whose kernels are stand-ins.

A stand-in takes no time, but moves the clock as an H100 might. It leaves the right counts, and as
many close calls as a real sweep, so that the host does all of its own work.
"""

import contextlib
import itertools
import math
import time
from functools import partial
from types import SimpleNamespace
from unittest import mock

import fake_device
import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import thoi_fast as tf
from thoi_fast.engine import runtime
from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.engine.device import pace
from thoi_fast.kernels import launch, linear, screen
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric

_SECONDS_EACH = {"fp64": 20e-12, "fp32": 10e-12}  # of an n-plet in the walk
_SECONDS_IN_A_TEST = 200e-12  # of an n-plet in a dataset
_CALLS_EACH = 70  # of an order


class _Operations(TorchDispatchMode):
    """Counts all but views and allocations. Indexing by a mask has to wait for its size."""

    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, function, _, given=(), named=None):
        name = str(function)
        is_free = function.is_view or "empty" in name or "lift_fresh" in name
        self.counts.operations += not is_free or "lift_fresh" in name
        if name.startswith("aten.index.") and given[1][0] is not None:
            self.counts.waits += given[1][0].dtype == torch.bool
        return function(*given, **(named or {}))


def _close_calls(data):
    random, rows = np.random.default_rng(0), []
    for order in range(3, data.N + 1):
        drawn = random.permuted(np.tile(np.arange(data.N), (_CALLS_EACH, 1)), axis=1)[:, :order]
        nplets = np.unique(np.sort(drawn), axis=0)
        values = exact_measures(data, nplets)[:, 0, [0, 3, 0]] * [1, 1, 0]
        tags = np.full(len(nplets), order - 3 << screen.FLAG_BITS.value)
        rows.append(np.c_[tags, (1 << data.N - 1 - nplets).sum(1), values.view(np.int64)])
    return torch.tensor(np.vstack(rows))


def _counted(call, stand_in):
    """Return the device operations, the waits and the host's seconds of a second call.

    The stand-in gets each kernel's name and arguments, and returns the seconds that it would take.
    """
    counts, clock = SimpleNamespace(operations=0), time.perf_counter

    def run(kernel, programs, *arguments, **constants):
        counts.operations += 1
        with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
            given = dict(zip(kernel.arg_names, arguments, strict=False)) | constants
            counts.delay += stand_in(kernel.__name__, given)

    def timed(counted):
        counts.delay = counts.operations = counts.waits = fake.waits = 0
        started = clock()
        with _Operations(counts) if counted else contextlib.nullcontext():
            call(device="cuda", progress=False)
        return clock() - started

    with (
        fake_device.installed() as fake,
        mock.patch.object(runtime, "triton_problem", lambda device: None),
        mock.patch.object(launch, "run", run),
        mock.patch.object(linear, "run", run),
        mock.patch.object(launch, "multiprocessors", lambda device: 1),
        mock.patch.object(pace, "_measured", {}),
        mock.patch.object(time, "perf_counter", lambda: clock() + counts.delay),
        mock.patch("thoi_fast.engine.device.selfcheck.SelfCheck.counts"),
    ):
        seconds = min(timed(counted=False) for _ in range(4))
        timed(counted=True)
        return counts.operations, counts.waits + fake.waits, seconds


def _append(screen, calls):
    screen.calls[: len(calls)] = calls
    screen.counter[0] = len(calls)


def of_sweep(data, **options):
    """Count a sweep of all orders."""
    calls = _close_calls(data)
    totals = torch.tensor([math.comb(data.N, order) for order in range(3, data.N + 1)])

    def stand_in(_, given):
        if given["redo"]:
            return 0
        if given["size"] == data.N - given["width"]:  # the last shard brings everything
            given["screen"].totals[0, :, 0, 0] = totals
            _append(given["screen"], calls)
        return (given["count"] << given["width"]) * _SECONDS_EACH[str(given["FLOATS"])]

    return _counted(partial(tf.sweep, data, **options), stand_in)


def of_test(data, effect):
    """Count a permutation test of the triplets. Its time is left out: the fake card spends
    seconds on clearing and copying memory."""
    nplets = list(itertools.islice(itertools.combinations(range(data.N), 3), _CALLS_EACH))
    scores = as_metric(effect, Cohort.of(data)).scores(exact_measures(data, nplets))
    tags, values = np.full(len(nplets), data.D << screen.FLAG_BITS.value), np.c_[scores] * [1, 1, 0]
    calls = torch.tensor(np.c_[tags, range(len(nplets)), values.view(np.int64)])

    def stand_in(kernel, given):
        if kernel == "settle":
            given["extremes"][:] = torch.tensor([-5.0, 5.0])
        elif kernel == "score_counts":
            given["counts"][-1] += given["count"]
            given["ranges"][-1] = 4.0
        elif kernel == "offers":
            _append(given["screen"], calls)
            return len(given["scores"]) * data.D * _SECONDS_IN_A_TEST
        return 0

    return _counted(partial(tf.permutation_test, data, effect, 3, 3, seed=0), stand_in)[:2]
