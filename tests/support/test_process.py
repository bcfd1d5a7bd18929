"""Threads, forks, signals, memory caps and hostile arguments."""

import platform
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import IS_WINDOWS, only_linux, python

import thoi_fast as tf
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.planning import planner
from thoi_fast.inputs.datasets import problem_of
from thoi_fast.support import extension, machine


def test_calls_from_several_threads():
    tables = [oracle.samples(17, seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(tf.multi_order_measures, tables))
    assert all(
        result.equals(tf.multi_order_measures(t)) for result, t in zip(results, tables, strict=True)
    )


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no fork")
def test_calls_in_a_forked_child():
    code = """
import multiprocessing
X = np.random.default_rng(0).normal(size=(20_000, 20))
def work(_):
    return tf.sweep(X, threads=2).top().nplet[0], len(tf.multi_order_measures(X, 9, 9, threads=2))
first = work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, range(2)).get(60) == [first] * 2, work(0) == first)
"""
    with python(code) as child:
        assert child.stdout.read() == "True True\n"


@only_linux
@pytest.mark.parametrize("imported", ["import thoi_fast", ""])
def test_a_child_forked_after_torch_used_its_threads(imported):
    code = f"""
import multiprocessing, numpy as np, torch
{imported}
torch.set_num_threads(2)
torch.ones(2**22).exp().sum()
def work(_):
    import thoi_fast as tf
    return int(tf.sweep(np.eye(22), covmat_precomputed=True, threads=2).summary["count"].sum())
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(work, range(2)).get(60))
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output == f"{[2**22 - 1 - 22 - 231] * 2}\n"


@only_linux
def test_threadpool_limits_are_obeyed_without_torch():
    code = """
import os, numpy as np, thoi_fast as tf, threadpoolctl
with threadpoolctl.threadpool_limits(1):
    data = tf.prepare(np.random.default_rng(0).normal(size=(20_000, 22)))
    before = len(os.listdir("/proc/self/task"))
    tf.sweep(data)
    print(len(os.listdir("/proc/self/task")) - before)
"""
    assert subprocess.check_output([sys.executable, "-c", code]) == b"0\n"


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "50000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 16),
        ("3:cpuacct,cpu:/", {"cpu,cpuacct/cpu.cfs_quota_us": "200000"}, 2),
    ],
)
def test_a_control_groups_quota_is_obeyed(membership, files, threads, tmp_path, monkeypatch):
    files = files | {"own": membership, "cpu,cpuacct/cpu.cfs_period_us": "100000"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_processor_quota", machine._processor_quota.__wrapped__)
    monkeypatch.setattr("os.cpu_count", lambda: 16)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("torch.get_num_threads", lambda: 16)
    assert tf.info()["threads"] == threads


def test_ctrl_c_ends_jobs_that_would_run_for_minutes():
    code = """
X = tf.prepare(np.random.default_rng(0).normal(size=(2000, 1000)))
few, nplets = tf.prepare(np.eye(44), covmat_precomputed=True), np.tile(np.arange(300), (100_000, 1))
for job in (lambda: tf.sweep(few), lambda: tf.sweep(X, 5, 5), lambda: tf.nplets_measures(X, nplets),
            lambda: tf.sweep(few, 3, 9, backend="torch"), lambda: tf.greedy(X, 2, repeat=1000)):
    try:
        print("started")
        job()
    except KeyboardInterrupt:
        print("interrupted")
"""
    with python(code) as child:
        for _ in range(5):
            assert child.stdout.readline() == "started\n"
            time.sleep(0.4)
            child.send_signal(signal.SIGINT)
            assert child.stdout.readline() == "interrupted\n"


def test_ctrl_c_ends_one_nplet_of_very_many_neighbours():
    """Each thread would be busy for a minute with the first n-plets that it takes."""
    code = """
X = tf.prepare(np.random.default_rng(0).normal(size=(150_000, 9)), neighbours=4, theiler=1)
for threads in (1, 2):
    try:
        print("started")
        tf.sweep(X, 3, 3, threads=threads)
    except KeyboardInterrupt:
        print("interrupted")
"""
    with python(code) as child:
        for _ in range(2):
            assert child.stdout.readline() == "started\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.stdout.readline() == "interrupted\n"


@only_linux
def test_refusals_under_a_memory_cap():
    code = """
import resource, psutil
X = np.random.default_rng(0).normal(size=(100, 26))
wide = np.broadcast_to(X[:, :1], (100, 20_000))
tf.sweep(X, 3, 8)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
for job in (lambda: tf.multi_order_measures(X), lambda: tf.sweep(X, top=10**6),
            lambda: tf.prepare(wide),
            lambda: tf.sweep([X] * 9, bins=10**6), lambda: tf.greedy(X, repeat=10**6),
            lambda: tf.prepare(np.broadcast_to(X[:1], (10**8, 26)))):
    try:
        job()
    except MemoryError as error:
        print("is available" in str(error))
print(len(tf.sweep(X).summary))
"""
    with python(code) as child:
        assert child.stdout.read().split() == ["True"] * 6 + ["24"]


def test_source_folder_without_the_extension(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(tf.__file__).parent, tmp_path / "thoi_fast", ignore=ignored)
    code = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in str(f)]\n"
    child = subprocess.run(
        [sys.executable, "-c", code + "import thoi_fast; thoi_fast.info()"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "pip install -e ." in child.stderr


def test_choice_of_backend(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(RuntimeError, match='device="cuda"|not installed'):
        tf.nplets_measures(oracle.samples(3), backend="triton")
    with pytest.raises(RuntimeError, match="no GPU"):
        tf.nplets_measures(oracle.samples(3), device="cuda:99")
    monkeypatch.setenv("THOI_FAST_SIMD", "mmx")
    with pytest.raises(ValueError, match="THOI_FAST_SIMD"):
        tf.nplets_measures(oracle.samples(3))


PROBLEM = problem_of(tf.prepare(oracle.samples(12)))
WILD = st.integers(-2, 14) | st.sampled_from([2**31, 2**62, -(2**63), 2**63 - 1])


@settings(max_examples=400)
@given(
    st.sampled_from([(3, 12), (4, 4), (1, 2)]),
    st.integers(0, 70),
    WILD,
    st.integers(0, 6),
    WILD,
    WILD,
)
def test_the_binding_survives_a_corrupt_shard(orders, cell, value, field, other, offset):
    plan = planner.cpu_plan(PROBLEM, *orders)
    work = [plan.table.copy(), 0, plan.units, 0, *orders, True]
    if field == 0 or field == 6:
        work[0].flat[cell % plan.table.size] = value
    else:
        work[field] = other
    out = np.zeros((4096 + 2, 1, 4))
    offsets = np.full(len(plan.orders), offset)
    try:
        exact_backend(PROBLEM)._engine.table(tuple(work), offsets, out[1:-1], 2)
    except (ValueError, RuntimeError, TypeError) as error:
        assert str(error)
    assert not out[[0, -1]].any()


def test_the_binding_checks_arrays():
    engine, native, indices = (
        exact_backend(PROBLEM)._engine,
        extension.load(),
        np.array([[0, 1, 2]]),
    )
    row, lone_group = np.zeros((1, 3)), {"measure": np.array(0), "groups": np.array([0])}
    sizes = {"datasets": np.array(1), "variables": np.array(13)}
    pivots = {"power": np.ones(4), "removed_fourier": np.ones((1, 6)), "pivots": np.empty((3, 2))}
    for call in (
        lambda: engine.listed(indices, None, np.empty((2, 1, 4)), 1),
        lambda: engine.listed(indices, np.array([4]), np.empty((1, 1, 4)), 1),
        lambda: engine.listed(indices, None, np.empty((1, 1, 4), int), 1),
        lambda: engine.local(indices + 10, None, np.empty((1, 1, 8, 4)), 1),
        lambda: engine.local(indices, None, np.empty((1, 1, 9, 4)), 1),
        lambda: engine.toggles(np.zeros((1, 11), bool), 12, None, np.empty((1, 11)), 1),
        lambda: engine.toggles(
            np.zeros((1, 12), bool), 12, ("effect_size", lone_group), np.empty((1, 12)), 1
        ),
        lambda: native.list_nplets(5, 9, np.empty((2, 3), np.int64)),
        lambda: native.unrank_nplets(5, np.array([10]), np.empty((1, 3), np.int64)),
        lambda: native.ranking_keys(np.zeros((1, 3), np.float32), np.empty((1, 3), np.int64)),
        lambda: native.ranking_keys(np.zeros((1, 3)), np.empty((1, 2), np.int64)),
        lambda: native.flat_rows(np.zeros((9, 1)), 0.1),
        lambda: native.score_ranks(row, indices + 1, np.zeros(5), True, row, indices[:, :2].copy()),
        lambda: native.score_ranks(row, indices, np.zeros(3), True, row, indices[:, :2].copy()),
        lambda: extension.run([("spectrum", pivots)]),
        lambda: extension.run([("shared_spectrum", pivots | {"series": row})]),
        lambda: extension.run([("shared_spectrum", pivots | {"series": row[:0]})]),
        lambda: extension.run([("spectral_pivots", pivots | {"power": np.ones(2)})]),
        lambda: extension.run([("spectral_pivots", pivots | {"power": np.r_[1, 1, np.nan, 1]})]),
        lambda: extension.run([("spectral_pivots", pivots | {"power": np.arange(1.0, 9)})]),
        lambda: native.Engine("matrices", sizes | PROBLEM.arrays(), extension.instruction_set()),
        lambda: native.Engine("counting", sizes, extension.instruction_set()),
    ):
        with pytest.raises(ValueError):
            call()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's allocator")
def test_short_calls_do_not_fault_their_memory_in_again():
    code = """
import resource, numpy as np, thoi_fast as tf
tf.evaluate(np.eye(3), covmat_precomputed=True)
faults = []
for _ in range(12):
    blocks = [np.ones(2**17) for _ in range(6)]
    del blocks
    faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
print(faults[-1] - faults[1])
"""
    pages_of_a_block = 256
    assert int(subprocess.check_output([sys.executable, "-c", code])) < pages_of_a_block
