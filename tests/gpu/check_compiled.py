"""Run by test_compiled.py, in a process without TRITON_INTERPRET."""

import sys
from dataclasses import replace

import numpy as np
import oracle
import pytest
import torch
from comparisons import assert_as_promised

import thoi_fast as tf
from gpu.offline import compiling_for, resources
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.engine.reductions.histogram import HistogramCounts
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric

TRITON = {"backend": "triton"}
TOLERANCE = {np.float64: 1e-10, np.float32: 1e-4}


def launch_everything(dtype):
    """Nothing runs, so only what needs no values is enqueued, on torch's meta device."""
    from thoi_fast.engine.triton import screen
    from thoi_fast.engine.triton.matrices import TritonWalks

    def enqueue(D, lowest, highest, reductions, mixed=False, twins=False):
        table = oracle.samples(16)[:, [*range(15), 0 if twins else 15]].astype(dtype)
        backend = TritonWalks(problem_of(tf.prepare([table] * D)), torch.device("meta"), 1)
        job = backend.job(lowest, highest, [Moments(), *reductions])
        criteria, others = job.criteria(job.empty())
        own = screen.Screen(criteria, job.plan, backend.self_check, backend.device, 0)
        rest = backend.reducer(replace(job, reductions=others))
        backend.enqueue(own, rest, Shard(job.plan.units // 2, job.plan.units // 2 + 1), mixed)

    effect = TopLists(as_metric(tf.EffectSize([0], [1, 2]), Cohort(3)), 1)
    enqueue(1, 3, 16, [])
    enqueue(3, 3, 3, [effect, HistogramCounts.of(range(3))])
    if dtype == np.float64:
        enqueue(1, 3, 16, [], mixed=True)
        enqueue(1, 3, 16, [], twins=True)
        enqueue(130, 3, 16, [TopLists(as_metric("o", Cohort(130)), 1)])


def compiles(target):
    with compiling_for(target) as launches:
        for dtype in TOLERANCE if target != "sm_90" else [np.float64]:
            launch_everything(dtype)
    kernels = {"unrolled", "blocked", "walk", "summary", "histogram", "scores", "tighten", "keep"}
    assert {launch.name for launch in launches} == kernels
    assert all(
        launch.compiled.asm["hsaco" if target == "gfx942" else "cubin"] for launch in launches
    )
    if target == "sm_80":
        distinct = {launch.compiled.hash: launch.compiled for launch in launches}.values()
        assert not (spills := [(k.name, resources(k)) for k in distinct if resources(k)[1]]), spills


def computes(dtype):
    tables = [oracle.samples(26, seed=d).astype(dtype) for d in range(2)]
    tolerance = TOLERANCE[dtype]
    with compiling_for("sm_80", execute=True) as launches:
        for order in (2, 12, 13, 24):
            nplets = oracle.random_nplets(26, order, 131)
            oracle.close(
                tf.nplets_measures(tables, nplets, **TRITON),
                oracle.of_samples(tables, nplets),
                tolerance,
            )
            assert order > 12 or resources(launches[-1].compiled)[1] == 0, "registers spill"
        small = [table[:, :13] for table in tables]
        frame = tf.multi_order_measures(small, 12, 13, **TRITON)
        rows = oracle.table(list(map(oracle.covariance, small)), 3, 13, 200)
        assert resources(launches[-2].compiled)[1] == 0, "registers spill"
        oracle.close(frame["o"], rows.query("order >= 12")["o"], tolerance)
        result = tf.sweep(small, **TRITON)
        assert launches[-4].name == "walk" or launches[-5].name == "walk"
        oracle.close(
            result.summary["s_mean"], rows.groupby(["dataset", "order"])["s"].mean(), tolerance
        )
        oracle.close(result.top()["score"], rows.groupby("nplet")["o"].mean().nsmallest(10), 1e-10)

        matrix = oracle.equicorrelated(30, 0.99).astype(dtype)
        result = tf.sweep(matrix, 24, covmat_precomputed=True, include=range(20), **TRITON)
        expected = [
            oracle.equicorrelated_measures(k, float(matrix[0, 1]))[2] for k in result.orders
        ]
        assert launches[-4].name == "walk" or launches[-5].name == "walk"
        oracle.close(result.summary["o_max"], expected, 10 * tolerance)

        if dtype == np.float32:
            return
        mixed = tf.sweep(tables[0][:, :16], precision="mixed", **TRITON)
        assert mixed.precision == "mixed"
        assert_as_promised(mixed, tf.sweep(tables[0][:, :16]))

        singular = [oracle.covariance(tables[0][:, [*range(17), 2]])]
        with pytest.warns(tf.ThoiFastWarning):
            result = tf.sweep(
                singular, 8, covmat_precomputed=True, include=[0, 5, 6], top=2, **TRITON
            )
        oracle.check_sweep(result, oracle.table(singular, 8, 18, None, [0, 5, 6], [2, 17]), 2)


if __name__ == "__main__":
    case = sys.argv[1]
    computes(np.dtype(case).type) if case.startswith("float") else compiles(case)
    print("checked", case)
