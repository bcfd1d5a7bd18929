"""What a long job says, and how it is stopped."""

import json
import threading

import numpy as np
import oracle
import pytest
from filelock import FileLock
from oracle import close
from outputs import save
from processes import HANG_UP, python, wait_until
from series import FRAME

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.exhaustive import forecast
from thoi_fast.support import progress


def test_a_checkpoint_is_locked(tmp_path):
    with FileLock(tmp_path / "c.lock"), pytest.raises(RuntimeError, match="Another job"):
        tf.sweep(FRAME, checkpoint=tmp_path / "c")
    tf.sweep(FRAME, checkpoint=tmp_path / "c")


def test_a_hang_up_saves_the_checkpoint(tmp_path):
    code = """
import sys, thoi_fast.exhaustive.checkpoint as checkpoint
checkpoint.Checkpoint.is_due = property(lambda _: open(sys.argv[1] + ".begun", "w").close())
tf.sweep(np.eye(40), covmat_precomputed=True, checkpoint=sys.argv[1], progress=False)
"""
    with python(code, tmp_path / "c") as child:
        wait_until((tmp_path / "c.begun").exists)
        child.send_signal(HANG_UP)
        assert child.wait() == 128 + HANG_UP
    assert np.load(tmp_path / "c")["0.counts"].sum() > 0


def test_a_sweep_of_years_is_refused_with_ways_out(run):
    save("wide.csv", oracle.samples(58))
    message = run("sweep wide.csv --threads 2", 1).err
    assert all(
        part in message for part in ("years", "--max-order 1", "--sample", "thoi-fast search")
    )
    assert "--max-order" in run("features wide.csv --threads 2", 1).err
    row = json.loads(run("features wide.csv --max-order 3 --format json").out)["features"][0]
    table = oracle.samples(58)
    close(
        [row["whole_o"], row["max_o"]],
        [tf.nplets_measures(table)[0, 0, 2], tf.sweep(table, 3, 3).top(True)["o"][0]],
    )


def test_a_long_job_speaks_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-4)
    for module, name in [
        (forecast, "_WORTH_SAYING"),
        (progress, "_FIRST_LINE"),
        (progress, "_DELAY_SECONDS"),
    ]:
        monkeypatch.setattr(module, name, 0)
    tf.sweep(oracle.samples(20))
    first, second, *_ = capsys.readouterr().err.splitlines()
    assert first.startswith("1,048,365 n-plets will take about") and second.endswith("left.")
    tf.sweep(oracle.samples(20), progress=False)
    assert not capsys.readouterr().err


def test_waiting_for_workers_is_said(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.Client(n_workers=0, **place) as client:
        threading.Timer(0.5, client.cluster.scale, [1]).start()
        tf.sweep(FRAME, executor=client)
    assert capsys.readouterr().err.count("Waiting for dask workers") == 1
