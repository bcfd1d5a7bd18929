"""Run by test_compiled.py, in a process without TRITON_INTERPRET."""

import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
from cards import KERNELS
from comparisons import assert_as_promised
from series import conditioned, near_ties, study_designs
from sklearn.datasets import load_breast_cancer

import thoi_fast as tf
from gpu.machine_code import disassembled, resources, stores_depend_on
from gpu.offline import compiling_for
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.engine.planning.sampling import Sampling
from thoi_fast.engine.reductions.histogram import HistogramCounts
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.reductions.relabelled import RelabelledExtremes
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.engine.run import State
from thoi_fast.engine.runtime import Runtime
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric

TRITON = {"backend": "triton", "progress": False}


def enqueue(tables, lowest, highest, reductions=(), mixed=False, sampling=None):
    """Launch what a sweep's middle unit needs. Nothing reads the results."""
    backend = Runtime.of(**TRITON).open(tf.prepare(tables))
    job = replace(backend.job(lowest, highest, [Moments(), *reductions], 0, sampling), mixed=mixed)
    backend.start(State.of(job)).add(Shard(job.plan.units // 2, job.plan.units // 2 + 1))


def enqueue_tests(names):
    metadata, effects = study_designs(40)
    data = tf.prepare([oracle.samples(30, 60, seed) for seed in range(40)], metadata=metadata)
    for name in names:
        metric = as_metric(effects[name], Cohort.of(data))
        null = RelabelledExtremes.of(
            metric.relabellings(metric.draws(99, np.random.default_rng(0)))
        )
        enqueue(data, 3, 3, [TopLists(metric, 1), null, ScoreCounts(metric)])


def check_products(compiled, target):
    """A compiler has dropped such a product, and stored zeros in place of its extremes."""
    instruction = {"sm_80": "HMMA", "sm_90": "HGMMA"}[target]
    stores = stores_depend_on(disassembled(compiled)[1], instruction)
    assert len(stores) >= 2 and all(stores), stores


def compiles(target):
    table, wide = oracle.samples(16), oracle.samples(70)
    effect = TopLists(as_metric(tf.EffectSize([0], [1, 2]), Cohort(3)), 1)
    with compiling_for(target) as launches:
        enqueue([table], 3, 16, mixed=True)
        enqueue([wide] * 3, 3, 3, [effect, HistogramCounts.of(range(3))])
        enqueue([wide] * 130, 4, 4, [TopLists(as_metric("o", Cohort(130)), 1)], mixed=True)
        for dtype, order in [(np.float64, 12), (np.float64, 13), (np.float32, 13)]:
            enqueue([wide.astype(dtype)], order, order)
        for order in (3, 40):
            enqueue([wide], order, order, sampling=Sampling(100, 0))
        enqueue_tests(["between, robust", "within", "paired", "unpaired"])
        if target == "sm_90":
            enqueue([oracle.samples(34)], 3, 34)
            for order in range(5, 9):
                enqueue([wide], order, order, mixed=True)
        regular = {launch.compiled.hash: launch for launch in launches}.values()
        enqueue([table[:, [*range(15), 0]]], 3, 16)
    assert {launch.name for launch in launches} == KERNELS
    assert all(each.compiled.asm["hsaco" if target == "gfx942" else "cubin"] for each in launches)
    for launch in regular if target != "gfx942" else ():
        # Before Hopper, the float64 walk keeps ten counters in memory, outside its inner loop.
        allowed = 48 if (target, launch.name) == ("sm_80", "walk") else 0
        assert resources(launch.compiled)[1] <= allowed, (launch.name, resources(launch.compiled))
        assert launch.compiled.metadata.shared <= 99 * 1024  # what the smallest cards have
        if launch.name == "products":
            check_products(launch.compiled, target)


def listed():
    for dtype, tolerance in {np.float64: 1e-10, np.float32: 1e-4}.items():
        tables = [oracle.samples(26, seed=d).astype(dtype) for d in range(2)]
        for order in (2, 12, 13, 24):
            nplets = oracle.random_nplets(26, order, 131)
            found = tf.nplets_measures(tables, nplets, **TRITON)
            oracle.close(found, oracle.of_samples(tables, nplets), tolerance)
        small = [table[:, :13] for table in tables]
        rows = oracle.table(list(map(oracle.covariance, small)), 12, 13, 200)
        oracle.close(tf.multi_order_measures(small, 12, 13, **TRITON)["o"], rows["o"], tolerance)


def swept(X, *orders, least_share=0, **options):
    """Compare with the CPU. A mean over datasets may differ in its last bit."""
    found = tf.sweep(X, *orders, **options, **TRITON)
    true = tf.sweep(X, *orders, **options | {"precision": "double"})
    counts = ["count", "singular", "synergistic"]
    assert found.summary[counts].equals(true.summary[counts])
    oracle.close(*(each.summary.filter(regex="_min|_max") for each in (found, true)), 1e-11)
    oracle.close(found.summary, true.summary, 1e-5 if "precision" in options else 1e-10)
    for order in true.orders:
        for largest in (False, True):
            ours, theirs = (each.top(largest, order) for each in (found, true))
            assert ours["nplet"].equals(theirs["nplet"])
            oracle.close(ours["score"], theirs["score"], 1e-11)
    assert not least_share or float(found.precision_note.split()[2][:-1]) >= least_share
    return found, true


def scans(regions, step):
    """The anesthesia scans if they are there, and otherwise made-up ones."""
    path = Path(os.environ.get("THOI_FAST_DATA", ""), "anesthesia", "covariances.npz")
    if not path.exists():
        return tf.prepare([oracle.samples(regions, seed=seed) for seed in range(32 // step)])
    with np.load(path) as file:
        matrices = np.concatenate([file["Awake"], file["Deep"]])[::step, :regions, :regions]
    return tf.prepare(matrices, covmat_precomputed=True, T=245)


def walks():
    table = oracle.samples(19)
    assert_as_promised(*swept(table))
    swept(table, top=700)
    found, true = swept(table[:, :15], 2, include=[4], participation="pairs", bins=[-1, 0, 0.1, 9])
    oracle.close(found.pairs(), true.pairs())
    assert (found.histogram.counts == true.histogram.counts).all()
    swept([oracle.samples(11, seed=seed) for seed in range(130)])

    assert_as_promised(*swept(load_breast_cancer().data[:, :23], precision="mixed", least_share=90))
    swept(scans(19, 6), precision="mixed", least_share=90, metric=tf.EffectSize([0, 1], [2, 3, 4]))
    swept(np.random.default_rng(0).normal(size=(2000, 16)), precision="mixed")
    # Heads that leave the tail as it is must not share its rounding.
    apart = tf.systems.concatenate(conditioned(9, 30, 0), conditioned(10, 100, 0))
    found, true = swept(apart, 12, covmat_precomputed=True, precision="mixed", least_share=50)
    oracle.close(found.summary, true.summary, 3e-6)


def wide_walks():
    """The last variable is a copy, so that the guarded kernel runs."""
    table = oracle.samples(63, 400)[:, [*range(63), 55]]
    swept(table, 62)
    swept(table, include=range(48))
    # Here the product of the inverse's diagonal is beyond 1e560, and the determinant below 1e-550.
    rho = 1 - 2**-30
    result = tf.sweep(oracle.equicorrelated(64, rho), 62, covmat_precomputed=True, **TRITON)
    expected = [oracle.equicorrelated_measures(order, rho) for order in result.orders]
    oracle.close(result.summary.filter(like="_mean"), expected, 1e-4)


def low_orders():
    swept(oracle.samples(40), 1, 4)
    swept(oracle.samples(30)[:, [*range(30), 3]], 3, 4, include=[7], bins=4)
    swept(oracle.samples(300, 100), 3, 3, top=1000)
    swept(scans(55, 4), 3, 4, precision="mixed", least_share=90)
    swept(np.random.default_rng(0).normal(size=(2000, 45)), 3, 3, precision="mixed")
    swept(oracle.samples(45), 3, 4, sample=5000, seed=0)


def tested(data, effect, *orders, **options):
    options |= {"n_permutations": 129, "seed": 0}
    found = tf.permutation_test(data, effect, *orders, **options, **TRITON)
    true = tf.permutation_test(data, effect, *orders, **options)
    oracle.close(found.null, true.null, 1e-9)
    assert found.significant == true.significant
    assert found.table["nplet"].equals(true.table["nplet"])
    oracle.close(*(each.table.select_dtypes("number") for each in (found, true)), 1e-9)


def people():
    """The ageing scans if they are there, and otherwise made-up ones."""
    path = Path(os.environ.get("THOI_FAST_DATA", ""), "ageing", "ageing.npz")
    if not path.exists():
        X, age = [oracle.samples(20, seed=seed) for seed in range(161)], np.sin(np.arange(161))
    else:
        X, age = (np.load(path)[name] for name in ("X", "age"))
    return tf.prepare(X, metadata={"age": age, "motion": np.cos(np.arange(161) ** 2)})


def studies():
    tested(people(), tf.Regression("age", "motion"), 3, 3)
    tested(scans(12, 1), tf.EffectSize(range(16), range(16, 32)), 3, 12)
    metadata, effects = study_designs(40)
    data = tf.prepare([oracle.samples(11, 60, seed) for seed in range(40)], metadata=metadata)
    tested(data, effects["within"], 3, 4, alternative="less")
    tested(near_ties(), tf.Regression("age"), 3, 4)
    for data in (people().select(range(3)), scans(55, 16)):
        found, true = swept(data, 3, 3, participation="pairs", bins=50)
        oracle.close(found.pairs(dataset=1), true.pairs(dataset=1))
        assert (found.histogram.counts == true.histogram.counts).all()
        swept(data, 7, 8, sample=3000, seed=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tf.ThoiFastWarning)
    if (case := sys.argv[1]) in globals():
        with compiling_for("sm_90", execute=True, keep=False):
            globals()[case]()
    else:
        compiles(case)
    print("checked", case)
