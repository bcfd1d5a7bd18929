"""What a whole call asks of a card, counted on a fake one whose walk is a stand-in.

The stand-in takes no time, but moves the clock as an H100 would. It leaves the right counts, and as
many close calls as a real sweep, so that the host does all of its own work.
"""

import contextlib
import math
import time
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
from thoi_fast.kernels import launch, screen

_SECONDS_EACH = {"fp64": 20e-12, "fp32": 10e-12}  # of an n-plet in the walk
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


def census(data, **options):
    """Return the device operations, the waits and the host's seconds of a second `sweep(data)`."""
    counts, calls, clock = SimpleNamespace(operations=0), _close_calls(data), time.perf_counter
    totals = torch.tensor([math.comb(data.N, order) for order in range(3, data.N + 1)])

    def stand_in(kernel, programs, *arguments, **constants):
        given = dict(zip(kernel.arg_names, arguments, strict=False))
        counts.operations += 1
        if given["redo"]:
            return
        counts.delay += (given["count"] << given["width"]) * _SECONDS_EACH[str(constants["FLOATS"])]
        if given["size"] == data.N - given["width"]:  # the last shard brings everything
            with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
                given["screen"].totals[0, :, 0, 0] = totals
                given["screen"].calls[: len(calls)] = calls
                given["screen"].counter[0] = len(calls)

    def call(counted):
        counts.delay = counts.operations = counts.waits = fake.waits = 0
        started = clock()
        with _Operations(counts) if counted else contextlib.nullcontext():
            tf.sweep(data, device="cuda", progress=False, **options)
        return clock() - started

    with (
        fake_device.installed() as fake,
        mock.patch.object(runtime, "triton_problem", lambda device: None),
        mock.patch.object(launch, "run", stand_in),
        mock.patch.object(launch, "multiprocessors", lambda device: 1),
        mock.patch.object(pace, "_measured", {}),
        mock.patch.object(time, "perf_counter", lambda: clock() + counts.delay),
        mock.patch("thoi_fast.engine.device.selfcheck.SelfCheck.counts"),
    ):
        seconds = min(call(counted=False) for _ in range(6))
        call(counted=True)
        return counts.operations, counts.waits + fake.waits, seconds
