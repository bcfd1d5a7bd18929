"""Run by test_compiled.py, in a process without TRITON_INTERPRET."""

import sys

import numpy as np
import oracle
import pytest

import thoi_fast as tf
from gpu.offline import compiling_for, resources

TRITON = {"backend": "triton"}
TOLERANCE = {np.float64: 1e-10, np.float32: 1e-4}


def launch_everything(dtype):
    """Outputs hold whatever was in memory, so only launches that need no values are made."""
    import torch

    from thoi_fast.backends.choose import Runtime
    from thoi_fast.inputs.metrics import as_metric
    from thoi_fast.reductions import HistogramCounts, Moments, TopLists

    problem = tf.prepare([oracle.samples(16, seed=d).astype(dtype) for d in range(3)])._problem
    backend = Runtime.of("triton").open(problem)
    for order in (3, 13):
        backend.ranked_pair(order, 0, 5, 1)
        backend.listed_pair(torch.arange(order)[None], False)
    for metric, per_dataset, top in [
        ("o", False, 0),
        ("o", False, 1),
        ("o", True, 1),
        (tf.EffectSize([0], [1, 2]), False, 1),
    ]:
        lists = TopLists(as_metric(metric, 3), top, per_dataset)
        job = backend.job(3, 16, [Moments(), lists, HistogramCounts.of(range(3))])
        backend.reducer(job).add(3, *backend.ranked_pair(3, 0, 5, 1), lambda positions: positions)
    reducer = backend.reducer(job)
    reducer.add = lambda *_: None
    backend.reduce_stage(reducer, job.plan.stages[2], 0, 1)


def compiles(target):
    with compiling_for(target) as launches:
        for dtype in TOLERANCE:
            launch_everything(dtype)
    kernels = {"unrolled", "blocked", "walk", "moments", "histogram", "scores"}
    assert {launch.name for launch in launches} == kernels
    assert all(
        launch.compiled.asm["hsaco" if target == "gfx942" else "cubin"] for launch in launches
    )


def computes(dtype):
    tables = [oracle.samples(26, seed=d).astype(dtype) for d in range(2)]
    tolerance = TOLERANCE[dtype]
    with compiling_for("sm_80", execute=True) as launches:
        for order in (2, 7, 12, 13, 24):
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
        assert launches[-1].name == "walk"
        oracle.close(
            result.summary["s_mean"], rows.groupby(["dataset", "order"])["s"].mean(), tolerance
        )
        oracle.close(result.top()["score"], rows.groupby("nplet")["o"].mean().nsmallest(10), 1e-10)

        matrix = oracle.equicorrelated(30, 0.99).astype(dtype)
        result = tf.sweep(matrix, 24, covmat_precomputed=True, include=range(20), **TRITON)
        expected = [
            oracle.equicorrelated_measures(k, float(matrix[0, 1]))[2] for k in result.orders
        ]
        assert launches[-1].name == "walk"
        oracle.close(result.summary["o_max"], expected, 10 * tolerance)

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
