"""Triton's reductions: cutoffs, close calls, overflow and the self-check."""

import numpy as np
import oracle
import pytest
import torch
from comparisons import assert_as_promised
from series import conditioned

import thoi_fast as tf
from thoi_fast.engine import backend as backends

pytest.importorskip("triton")

from thoi_fast.engine.torch import backend as tensors
from thoi_fast.engine.triton import backend as gpu
from thoi_fast.engine.triton import screen
from thoi_fast.kernels import launch

TRITON = {"backend": "triton", "device": "cuda" if torch.cuda.is_available() else "cpu"}
TABLES = [oracle.samples(9, seed=seed) for seed in range(3)]
ROWS = oracle.table(list(map(oracle.covariance, TABLES)), 3, 9, 200)


@pytest.fixture
def sorted_shards(monkeypatch):
    shards, reduce = [], tensors.TensorBackend.reduce
    monkeypatch.setattr(
        tensors.TensorBackend, "reduce", lambda *given: shards.append(given[2]) or reduce(*given)
    )
    return shards


@pytest.mark.parametrize(
    ("options", "precision"),
    [({"per_dataset": True}, "double"), ({"metric": tf.EffectSize([2], [0, 1])}, "mixed")],
)
def test_results_are_the_cpus_own(options, precision, monkeypatch, sorted_shards):
    monkeypatch.setattr(gpu, "_FIRST_VALUES", 1)
    result = tf.sweep(TABLES, top=2, precision=precision, **options, **TRITON)
    assert result.precision == precision and not sorted_shards
    assert_as_promised(result, tf.sweep(TABLES, top=2, **options))


@pytest.mark.slow
def test_cutoffs_carry_over_shards_and_datasets_are_split(monkeypatch):
    monkeypatch.setattr(backends, "CALL_SECONDS", 1e-6)
    monkeypatch.setattr(launch, "SCRATCH_BYTES", 100_000)
    oracle.check_sweep(tf.sweep(TABLES, top=3, **TRITON), ROWS, 3)


def test_many_datasets_share_a_program(monkeypatch):
    monkeypatch.setattr(launch, "_WIDE", 2)
    tables, effect = [t[:, :5] for t in TABLES], tf.EffectSize([0, 2], [1])
    assert_as_promised(
        tf.sweep(tables, 4, metric=effect, **TRITON), tf.sweep(tables, 4, metric=effect)
    )


@pytest.mark.slow
def test_an_overflow_loses_nothing(monkeypatch, sorted_shards):
    monkeypatch.setattr(screen, "CAPACITY", 20)
    result = tf.sweep(TABLES[0], top=3, precision="mixed", **TRITON)
    assert sorted_shards and result.precision == "double"
    oracle.check_sweep(result, ROWS.query("dataset == 0"), 3)


def test_a_full_buffer_stops_counting():
    """Its int32 counter would otherwise wrap in a long shard, and point before the buffer."""

    def calls(appended):
        tags = torch.full((8, 2), screen.screen.PICKED.value, device=TRITON["device"])
        counter = tags.new_tensor([appended, 0], dtype=torch.int32)
        return launch.Calls(tags, tags.new_zeros((8, 3), dtype=torch.float64), counter, 8)

    new, kept = calls(8), calls(0)
    for _ in range(5):
        launch.keep(new, new.values.new_zeros(10), kept)
    assert kept.counter[0] == 16
    launch.keep(kept, new.values.new_zeros(10), last := calls(0))
    assert last.counter[1] == 1


@pytest.mark.slow
def test_ill_conditioned_data_leaves_float32():
    data = tf.prepare(conditioned(9, 1e5, 0), covmat_precomputed=True)
    result = tf.sweep(data, precision="mixed", **TRITON)
    assert result.precision == "double" and "ill-conditioned" in result.precision_note
    assert_as_promised(result, tf.sweep(data))


def test_ties_and_zeros_are_settled_as_on_the_cpu():
    matrix = tf.systems.concatenate(oracle.equicorrelated(5, 0.3), np.eye(4))
    result = tf.sweep(matrix, 2, covmat_precomputed=True, **TRITON)
    assert_as_promised(result, tf.sweep(matrix, 2, covmat_precomputed=True))


@pytest.mark.parametrize("capacity", [screen.CAPACITY, 1])
@pytest.mark.parametrize("fault", [1e-6, np.nan])
@pytest.mark.slow
def test_a_wrong_device_stops_the_sweep(monkeypatch, capacity, fault):
    monkeypatch.setattr(screen, "CAPACITY", capacity)
    upload = tensors.TensorBackend.array
    monkeypatch.setattr(
        tensors.TensorBackend,
        "array",
        lambda self, values: upload(
            self, values + fault if values is self.problem.bias else values
        ),
    )
    with pytest.raises(RuntimeError, match="cannot be trusted.*thoi-fast check"):
        tf.sweep(TABLES[0], **TRITON)
