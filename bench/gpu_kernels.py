"""Resources and accuracy of the Triton kernels, compiled for sm_80. No GPU is needed."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import thoi_fast as tf
from bench.harness import Settings
from bench.inputs import samples


def report(_: Settings) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import oracle
    from gpu.offline import compiling_for, resources

    from thoi_fast.backends.choose import Runtime
    from thoi_fast.inputs.metrics import as_metric
    from thoi_fast.reductions import Moments, TopLists

    with (
        tempfile.TemporaryDirectory() as os.environ["TRITON_CACHE_DIR"],
        compiling_for("sm_80") as launches,
    ):
        started = time.perf_counter()
        backend = Runtime.of("triton").open(tf.prepare(samples(30)))
        job = backend.job(3, 30, [Moments(), TopLists(as_metric("o", 1), 10)])
        reducer = backend.reducer(job)
        add = reducer.add  # nothing really runs, so there are no members to rank
        reducer.add = lambda order, tc, s, _: add(order, tc, s, lambda positions: positions)
        for stage in job.plan.stages:
            backend.reduce_stage(reducer, stage, 0, 1)
        distinct = {launch.compiled.hash: launch for launch in launches}
        print(
            f"A first sweep of 30 variables compiles {len(distinct)} kernels in "
            f"{time.perf_counter() - started:.0f} s.\n"
        )
    del os.environ["TRITON_CACHE_DIR"]

    print(
        "| Kernel | Type | Order | Registers | Spilled bytes | Machine instructions | PTX "
        "instructions run per n-plet | Largest error |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|")

    def row(launch: object, dtype: type, order: object, each: str = "", error: str = "") -> None:
        cells = [launch.name, dtype.__name__, order, *resources(launch.compiled), each, error]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    for dtype in (np.float64, np.float32):
        table = samples(30).astype(dtype)
        with compiling_for("sm_80", execute=True) as launches:
            for order in (3, 8, 12, 16, 24):
                nplets = oracle.random_nplets(30, order, 256)
                error = np.abs(
                    tf.nplets_measures(table, nplets, backend="triton").numpy()
                    - oracle.of_samples([table], nplets)
                ).max()
                row(
                    launches[-1],
                    dtype,
                    order,
                    f"{launches[-1].executed / 256:,.0f}",
                    f"{error:.0e}",
                )
            launches.clear()
            walked, exact = (
                tf.sweep(table, include=range(12), backend=name).summary
                for name in ("triton", "cpu")
            )
            each = sum(launch.executed for launch in launches) / 2**18
            row(
                launches[-1],
                dtype,
                "12 to 30",
                f"{each:,.0f}",
                f"{(walked - exact).filter(like='_').abs().max().max():.0e}",
            )
    for launch in distinct.values():
        if launch.name in ("moments", "scores"):
            row(launch, np.float64, "any")
