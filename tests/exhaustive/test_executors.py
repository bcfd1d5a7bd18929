import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import oracle
import psutil
import pytest
from comparisons import assert_same
from processes import wait_until

import thoi_fast as tf
from thoi_fast.engine import backend as backends
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.planning.plan import Shard
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive import executors, worker
from thoi_fast.exhaustive.pacing import Pacing
from thoi_fast.inputs.datasets import problem_of

TABLES = [oracle.samples(18, seed=seed) for seed in range(3)]
OPTIONS = {"metric": tf.EffectSize([0], [1, 2]), "bins": 5}


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 5e-5)


@pytest.mark.usefixtures("small_shards")
@pytest.mark.parametrize(
    "make",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
)
def test_standard_pools(make):
    with make(2) as pool:
        assert_same(tf.sweep(TABLES, executor=pool, **OPTIONS), tf.sweep(TABLES, **OPTIONS))


@pytest.mark.usefixtures("small_shards")
def test_bare_executor_gets_few_shards_and_the_data_only_when_needed():
    log = SimpleNamespace(flying=0, most=0, payloads=0, submitted=0)

    def submit(function, *arguments):
        log.flying, log.submitted = log.flying + 1, log.submitted + 1
        log.most, log.payloads = (
            max(log.most, log.flying),
            log.payloads + (arguments[-1] is not None),
        )
        if log.submitted == 10:
            worker._opened.clear()  # as if the worker had been replaced
        value = function(*arguments)

        def result():
            log.flying -= 1
            return value

        return SimpleNamespace(result=result)

    assert_same(
        tf.sweep(TABLES, executor=SimpleNamespace(submit=submit, num_workers=1)), tf.sweep(TABLES)
    )
    assert log.submitted > 15 and log.most == 2 and 2 <= log.payloads <= 3


def test_a_workers_error_reaches_the_caller():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        tf.sweep(TABLES, executor=pool, metric=lambda values: 1 / 0)


@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    table = oracle.samples(30)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**settings, local_directory=tmp_path) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            tasks = cluster.scheduler
            wait_until(lambda: tasks.n_tasks > 8)
            psutil.Process(victim).kill()
            killed.append(tasks.n_tasks)

        (killer := threading.Thread(target=kill_midway)).start()
        result = tf.sweep(table, executor=client)
        killer.join()
        assert killed[0] < cluster.scheduler.n_tasks
    assert_same(result, tf.sweep(table))


@pytest.mark.parametrize("workers", [1, 320, 5000])
def test_shards_grow_with_the_cluster(workers):
    """A call is a tenth of a second, and the client hands out a shard in 13 ms."""
    seconds = Pacing(workers, 1e9, adaptive=False).shard_size() / 10
    assert workers / seconds * 0.013 < 0.34


@pytest.mark.slow
def test_an_adaptive_cluster_sees_enough_work_to_grow(tmp_path):
    distributed = pytest.importorskip("distributed")
    backend = exact_backend(problem_of(tf.prepare(oracle.samples(40))), 1)
    job = backend.job(3, 40, [Moments()])
    payload = worker.Payload(backend.problem, job, Runtime.of(threads=1))
    with distributed.Client(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
    ) as client:
        shards = executors.remote_results(client, payload, [Shard(0, job.plan.units)], 0.1, 1)
        next(shards)
        assert client.cluster.scheduler.adaptive_target() > 1
        shards.close()
