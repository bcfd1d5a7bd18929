"""Saved results and checkpoints."""

import errno
import json
import os
import random
import shutil
import signal
import time
import zipfile
from pathlib import Path

import numpy as np
import oracle
import pytest
from comparisons import assert_same
from processes import python, wait_until

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.engine.cpu.backend import CpuBackend
from thoi_fast.exhaustive import archive

TABLES = [oracle.samples(14, seed=seed) for seed in range(2)]
STORED = Path(__file__).parents[1] / "stored"
SYSTEM = tf.systems.concatenate(
    tf.systems.redundant(7, 0.5), tf.systems.synergistic(6, 0.7)
) + np.diag(np.arange(13) / 8)
STORED_CALL = {"covmat_precomputed": True, "T": 100, "top": 3, "bins": 6, "include": [2]}


@pytest.mark.parametrize(
    "options", [{}, {"top": 0}, {"per_dataset": True, "bins": 5, "include": [3]}]
)
def test_save_and_load(tmp_path, options):
    result = tf.sweep(TABLES, **options)
    result.save(tmp_path / "result")
    assert os.listdir(tmp_path) == ["result"]
    assert_same(tf.SweepResult.load(tmp_path / "result"), result)


def rewritten(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["thoi-fast.json"] = json.dumps(json.loads(members["thoi-fast.json"]) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("a,b\n1,2\n"), "not a thoi-fast result"),
        (lambda path: np.savez(path, x=np.zeros(9)), "not a thoi-fast result"),
        (lambda path: rewritten(path, version=99), "newer release"),
        (lambda path: rewritten(path, format="thoi-fast checkpoint"), "is a thoi-fast checkpoint"),
        (lambda path: rewritten(path, max_order=9), "damaged"),
        (lambda path: rewritten(path, top="3"), "damaged"),
    ],
)
def test_load_names_the_cause(tmp_path, spoil, message):
    tf.sweep(TABLES).save(path := tmp_path / "result.npz")
    spoil(path)
    with pytest.raises(ValueError, match=message):
        tf.SweepResult.load(path)


def test_a_flipped_bit_is_caught_or_harmless(tmp_path):
    result, flips = tf.sweep(TABLES, 3, 4, top=1), random.Random(0)
    result.save(path := tmp_path / "result")
    content = path.read_bytes()
    for _ in range(200):
        spoiled = bytearray(content)
        spoiled[flips.randrange(len(content))] ^= 1 << flips.randrange(8)
        path.write_bytes(spoiled)
        try:
            loaded = tf.SweepResult.load(path)
        except ValueError as error:
            assert str(path) in str(error)
        else:
            assert loaded.summary.equals(result.summary)


@pytest.fixture
def shard_log(monkeypatch):
    """Cuts sweeps into small shards, lists them, and interrupts at the count in `stop_at`."""

    class Log(list):
        stop_at = None

    log, reduce = Log(), CpuBackend.reduce

    def logged(backend, job, shard, known):
        if len(log) == log.stop_at:
            raise KeyboardInterrupt
        log.append(("histogram" in job.fields, shard))
        return reduce(backend, job, shard, known)

    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-6)
    monkeypatch.setattr(CpuBackend, "reduce", logged)
    return log


def test_resuming_repeats_no_shard(tmp_path, shard_log):
    expected, total = tf.sweep(TABLES, bins=7), len(shard_log)
    shard_log.clear()
    for shard_log.stop_at in (2, total // 2, total - 2):
        with pytest.raises(KeyboardInterrupt):
            tf.sweep(TABLES, bins=7, checkpoint=tmp_path / "state")
    shard_log.stop_at = None
    for _ in range(2):
        assert_same(tf.sweep(TABLES, bins=7, checkpoint=tmp_path / "state"), expected)
        assert len(shard_log) == len(set(shard_log)) == total
        assert os.listdir(tmp_path) == ["state"]


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (TABLES[::-1], {}, "other data"),
        ([TABLES[0], TABLES[1][1:]], {}, "other data"),
        (TABLES, {"top": 3}, "top was 10"),
        (TABLES, {"max_order": 5}, "max_order"),
        (TABLES, {"bins": [0, 1]}, "bins"),
        (TABLES, {"backend": "torch"}, "backend"),
        (TABLES, {"metric": lambda values: values[:, 1, 2]}, "other scores"),
    ],
)
def test_the_wrong_checkpoint_is_refused_and_kept(tmp_path, tables, options, message):
    def metric(values):
        return values[:, 0, 2]

    metric.__qualname__ = "<lambda>"
    tf.sweep(TABLES, metric=metric, checkpoint=(path := tmp_path / "state"))
    content = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        tf.sweep(tables, checkpoint=path, **{"metric": metric} | options)
    assert path.read_bytes() == content
    path.write_bytes(content[:-50])
    with pytest.raises(ValueError, match="damaged"):
        tf.sweep(TABLES, metric=metric, checkpoint=path)
    assert path.read_bytes() == content[:-50] and os.listdir(tmp_path) == ["state"]


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("0.edges", lambda edges: np.array([1.0, 0.0])),
        ("0.edges", lambda edges: edges[None]),
        ("0.ranks", lambda ranks: ranks - 10**6),
        ("0.keys", lambda keys: np.zeros_like(keys)),
        ("0.stages", lambda stages: stages[1:]),
        ("0.done", lambda done: done[:, ::-1]),
    ],
)
def test_a_checkpoint_that_contradicts_itself(tmp_path, name, spoil):
    with archive.opened(STORED / "checkpoint-1.npz", "checkpoint") as (header, arrays):
        arrays[name] = spoil(arrays[name])
    archive.write(tmp_path / "state", "checkpoint", header, arrays)
    with pytest.raises(ValueError, match="state is truncated or damaged"):
        tf.sweep(SYSTEM, checkpoint=tmp_path / "state", **STORED_CALL)


def test_a_full_disk_loses_nothing(tmp_path, shard_log, monkeypatch):
    result, shard_log.stop_at = tf.sweep(TABLES), len(shard_log) + 3
    result.save(tmp_path / "result")
    with pytest.raises(KeyboardInterrupt):
        tf.sweep(TABLES, checkpoint=tmp_path / "state")
    before, shard_log.stop_at = {path: path.read_bytes() for path in tmp_path.iterdir()}, None

    def full(_):
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        result.save(tmp_path / "result")
    with pytest.raises(OSError, match="No space left"):
        tf.sweep(TABLES, checkpoint=tmp_path / "state")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_killed_at_random_moments(tmp_path):
    code = """
import sys, thoi_fast.exhaustive.checkpoint as checkpoint
checkpoint.SAVE_SECONDS = 0.05
tf.sweep(np.load(sys.argv[1]), checkpoint=sys.argv[2], threads=1)
"""
    np.save(tmp_path / "x.npy", table := oracle.samples(30))
    path, delays, finished = tmp_path / "state", random.Random(0), [0]
    for number in (None, signal.SIGTERM, None, None):
        stamp = path.stat().st_mtime_ns if path.exists() else None
        with python(code, tmp_path / "x.npy", path) as child:
            wait_until(lambda stamp=stamp: path.exists() and path.stat().st_mtime_ns != stamp)
            time.sleep(delays.uniform(0, 0.2))
            child.send_signal(number) if number else child.kill()
            assert child.wait() in ([143] if number else [-9, 1])
        with np.load(path) as state:
            finished.append(state["0.counts"][..., 0].sum())
    assert (np.diff(finished) > 0).all() and finished[-1] < 2**30 - 466
    assert_same(tf.sweep(table, checkpoint=path), tf.sweep(table))


def test_files_of_format_version_1_still_open(tmp_path):
    rows = oracle.table([SYSTEM], 3, 13, 100, include=[2])
    shutil.copy(STORED / "checkpoint-1.npz", tmp_path / "state")
    resumed = tf.sweep(SYSTEM, checkpoint=tmp_path / "state", **STORED_CALL)
    for result in (tf.SweepResult.load(STORED / "result-1.npz"), resumed):
        oracle.check_sweep(result, rows, 3)
        assert result.histogram.counts.sum() == len(rows)


STORED_CALL_2 = STORED_CALL | {"participation": "pairs", "sample": 500, "seed": 0}


def test_files_of_format_version_2_still_open(tmp_path):
    """The checkpoint stopped within a sampled order of its second pass."""
    shutil.copy(STORED / "checkpoint-2.npz", tmp_path / "state")
    resumed = tf.sweep(SYSTEM, checkpoint=tmp_path / "state", **STORED_CALL_2)
    fresh, rows = tf.sweep(SYSTEM, **STORED_CALL_2), oracle.table([SYSTEM], 3, 5, 100, include=[2])
    for result in (tf.SweepResult.load(STORED / "result-2.npz"), resumed):
        assert result.sampled == (6, 7, 8)
        oracle.check_maps(result, rows, pairs=False)
        oracle.close(result.summary, fresh.summary)
        oracle.close(result.pairs(order=7), fresh.pairs(order=7))


def test_results_of_format_version_3_still_open():
    result = tf.SweepResult.load(STORED / "result-3.npz")
    oracle.check_sweep(result, oracle.table([SYSTEM], 3, 13, 100, include=[2]), 3)
    assert result.metadata.to_dict("list") == {"subject": ["01"], "age": [31.5]}


def test_checkpoints_of_format_version_3_still_open(tmp_path):
    """It is of a test without a seed, which had drawn its relabellings and done some shards."""
    systems = [SYSTEM + np.eye(13) * np.sin(d) ** 2 + np.cos(d) ** 2 / 4 for d in range(9)]
    data = tf.prepare(systems, covmat_precomputed=True, T=100, metadata={"x": range(9)})
    shutil.copy(STORED / "checkpoint-3.npz", tmp_path / "state")
    draws = np.load(tmp_path / "state")["0.relabellings"]
    test = tf.permutation_test(
        data, tf.Regression("x"), 3, 5, n_permutations=19, checkpoint=tmp_path / "state"
    )
    values = oracle.table(systems, 3, 5, 100)["o"].to_numpy().reshape(9, -1).T
    model = values, np.arange(9.0), np.empty((9, 0)), np.arange(9), True
    oracle.close(
        test.null, [np.abs(oracle.regression(*model, draw)[0]).max() for draw in draws], 1e-8
    )
