"""Memory grows with the data, limits are met before the work, and nothing is left behind."""

import pickle
import tracemalloc

import filelock
import numpy as np
import oracle
import pytest
from oracle import close
from scipy.signal import lfilter

import thoi_fast as tf

pytestmark = pytest.mark.filterwarnings("ignore::thoi_fast.ThoiFastWarning")


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_many_subjects_with_two_sessions():
    """A matrix of subjects by datasets would take 256 MB."""
    random = np.random.default_rng(0)
    X = random.normal(size=(8000, 9, 3))
    table = {"subject": np.arange(8000) // 2, "x": random.normal(size=8000)}
    data = tf.prepare(X.swapaxes(1, 2) @ X, covmat_precomputed=True, metadata=table)
    assert peak_of(lambda: tf.permutation_test(data, tf.Regression("x"), n_permutations=9))[1] < 4e7


def test_many_runs_with_confounds():
    def prepared(runs):
        random = np.random.default_rng(0)
        X = lfilter([1], [1, -0.6], random.normal(size=(runs * 100, 30)), axis=0)
        options = {"confounds": random.normal(size=(runs * 100, 24)), "bias": "spectrum"}
        return tf.evaluate(tf.prepare(X, runs=np.arange(runs * 100) // 100, **options))["tc"][0]

    (few, small), (many, large) = (peak_of(lambda runs=runs: prepared(runs)) for runs in (40, 400))
    assert large < 11 * small and abs(many) < 0.002 and abs(few) < 0.02  # of biases 0.012 and 0.12


def test_limits_are_met_before_the_work():
    with pytest.raises(ValueError, match="268,435,456 samples, and with discrete the limit"):
        tf.prepare(np.broadcast_to(np.int8([0, 1, 1]), (2**28, 3)), discrete=True)
    for options, message in [({}, "Raise resolution"), ({"lags": 2}, "number of frequencies")]:
        with pytest.raises(ValueError, match=message):
            tf.spectra(oracle.samples(3, 500), 100, resolution=1e-7, **options)


def test_cut_datasets_can_be_pickled():
    X = np.random.default_rng(0).normal(size=(12, 3, 3000))
    for data in (tf.windows(X[0].T, 500), tf.across_trials(X).select("time > 2997")):
        copy = pickle.loads(pickle.dumps(data))
        close(
            *(tf.surrogate_test(d, over="time", n_surrogates=3, seed=0).null for d in (data, copy))
        )


def test_a_killed_job_on_a_file_system_without_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)
    (lock := tmp_path / "state.lock").write_text("1\nanother host\n")
    (tmp_path / ".state.0123abcd.part").touch()
    with pytest.raises(RuntimeError, match=r"If that job was killed, delete .*state\.lock"):
        tf.sweep(oracle.samples(5), checkpoint=tmp_path / "state")
    lock.unlink()
    tf.sweep(oracle.samples(5), checkpoint=tmp_path / "state")
    assert [file.name for file in tmp_path.iterdir()] == ["state"]


def test_the_transformer_declares_its_input():
    tags = pytest.importorskip("sklearn.utils").get_tags(tf.NpletFeatures()).input_tags
    assert tags.three_d_array and not tags.two_d_array
    assert (
        tf.NpletFeatures(top=1).fit([oracle.samples(5, 50, s) for s in range(3)]).n_features_in_
        == 5
    )
