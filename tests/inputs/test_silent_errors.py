"""Samples that would give a wrong number without a word. Any warning that is not expected fails."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from oracle import close
from scipy import interpolate, signal

import thoi_fast as tf
from thoi_fast import hoi

mne = pytest.importorskip("mne")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def tc(data):
    return tf.evaluate(data)["tc"]


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("runs", [None, np.repeat([0, 1], 100)])
def test_a_one_hot_confound_is_a_censored_row(runs):
    X, drift = noise(200, 8) + noise(200, 1, seed=1), np.arange(200.0)
    spikes = np.eye(200)[:, 3:100:4]
    spikes += 0 if runs is None else np.eye(200)[:, 103::4]  # as a column's name recurs in each run
    kept = ~spikes.any(1)
    found = tf.prepare(X, confounds=np.c_[drift, spikes], runs=runs)
    expected = tf.prepare(X[kept], confounds=drift[kept], runs=None if runs is None else runs[kept])
    close(tc(found), tc(expected))
    with pytest.warns(tf.ThoiFastWarning, match="One-hot"):
        tf.windows(X, 50, confounds=np.eye(200)[:, 3:100:4])


def test_interpolated_volumes():
    X, bad = signal.lfilter([1], [1, -0.4], noise(300, 12), axis=0), np.arange(300) % 40 // 7 == 1
    X[bad] = interpolate.interp1d(np.flatnonzero(~bad), X[~bad], "cubic", 0)(np.flatnonzero(bad))
    with pytest.warns(tf.ThoiFastWarning, match="were interpolated"):
        tf.prepare(X.round(4), bias="spectrum")
    X[bad] = np.nan
    assert abs(tc(tf.prepare(X, bias="spectrum", nan="drop"))[0]) < 0.08
    smooth = signal.sosfiltfilt(signal.butter(4, 0.05, output="sos"), noise(2000, 12), axis=0)
    assert not any("interpolated" in text for text in warnings_of(lambda: tf.prepare(smooth)))


def test_a_louder_run_with_other_baselines():
    def runs(seed):
        return np.vstack(
            [k * noise(600, 12, seed=2 * seed + k) + noise(12, seed=99 * k + seed) for k in (1, 2)]
        )

    said = [warnings_of(partial(tf.prepare, runs(seed))) for seed in range(20)]
    assert sum(any("baselines" in text for text in texts) for texts in said) >= 19


@pytest.mark.parametrize("zeros", [np.s_[12:], np.s_[15:, 2:], np.s_[30:180]])
def test_a_scan_that_is_mostly_zeros_draws_one_warning(zeros):
    X = list(noise(3, 200, 20) + 5)
    X[1][zeros] = 0
    (text,) = warnings_of(lambda: tf.prepare(X))
    assert "dataset 1 are zero" in text and "Inspect that recording" in text


def test_drift_and_hum_do_not_leak():
    time = np.arange(30_000)[:, None] / 250
    shared = 30 * np.sin(2 * np.pi * 0.3 * time) + 10 * np.sin(2 * np.pi * 50.4 * time)
    bands = {"alpha": (8, 12), "gamma": (30, 40)}
    with warnings.catch_warnings(action="ignore"):
        assert tc(tf.spectra(noise(30_000, 6) + shared / 3, 250, bands=bands)).abs().max() < 0.05


@pytest.mark.parametrize("options", [{}, {"confounds": noise(30, 2, seed=5)}])
@pytest.mark.parametrize("memory", [0, 0.9])
def test_pooled_times_are_corrected_for_being_alike(memory, options):
    epochs = signal.lfilter([1], [1, -memory], noise(30, 12, 400))[..., 100:]
    with warnings.catch_warnings(action="ignore"):
        assert abs(tc(tf.across_trials(epochs, width=3, bias="spectrum", **options)).mean()) < 0.1


def epochs_of(values, kinds="eeg", **options):
    info = mne.create_info(values.shape[1], 100, kinds)
    return mne.EpochsArray(values, info, verbose="error", **options)


def test_mnes_densities_have_as_many_samples_as_epochs(tmp_path):
    epochs, of = epochs_of(noise(12, 6, 800)), mne.time_frequency
    density = of.csd_fourier(epochs, 2, 48, verbose="error")
    assert abs(tc(tf.spectra(density, T=12)).mean()) < 0.03
    close(tc(tf.prepare(density, T=12)), tc(tf.spectra(density, T=12)))
    for averaged in (density.mean(8, 12), of.csd_morlet(epochs, [10.0], verbose="error")):
        with pytest.warns(tf.ThoiFastWarning, match="means over frequencies or times"):
            tf.spectra(averaged, T=12)


def test_a_baseline_carries_its_dependence_along():
    with pytest.warns(tf.ThoiFastWarning, match="baseline=None"):
        tf.across_trials(epochs_of(noise(40, 3, 30), tmin=-0.1, baseline=(None, 0)))


@pytest.mark.parametrize(("label", "onset"), [("boundary", 2.995), ("New Segment/", 3.0)])
def test_breaks_part_the_runs(label, onset):
    X = noise(3, 700) + 9 * (np.arange(700) >= 300)
    raw = mne.io.RawArray(X, mne.create_info(3, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0, onset], 0, label))
    close(tc(raw), tc(tf.prepare(X.T, runs=np.arange(700) >= 300)))
    assert tf.windows(raw, 2).metadata["time"].tolist() == [0.995, 3.995, 5.995]


def test_channels_of_the_body_are_left_out():
    kinds = ["eeg"] * 3 + ["resp", "gsr", "temperature", "pupil", "bio", "misc"]
    with pytest.warns(tf.ThoiFastWarning, match="respiration and .* channels were left out"):
        assert tf.across_trials(epochs_of(noise(40, 9, 2), kinds)).N == 3
    with pytest.warns(tf.ThoiFastWarning, match="The EOG channels"):
        assert tf.prepare(epochs_of(noise(40, 4, 5), ["misc"] * 3 + ["eog"])).N == 3


def test_labels_tell_the_type_of_a_channel(tmp_path):
    labels = ["EEG Fpz", "Temporal", "T7", "EOG left", "HEOG", "ECG1", "Resp oro-nasal"]
    fields = [("0", 8), ("X", 160), ("01.01.01", 8), ("00.00.00", 8), (256 * 8, 8), ("", 44)]
    fields += [(1, 8), (1, 8), (7, 4), *((label, 16) for label in labels)]
    each = [("", 80), ("uV", 8), (-99, 8), (99, 8), (-9999, 8), (9999, 8), ("", 80), (200, 8)]
    fields += [field for field in [*each, ("", 32)] for _ in labels]
    header = "".join(str(value).ljust(size) for value, size in fields).encode()
    (tmp_path / "x.edf").write_bytes(header + (900 * noise(7, 200)).astype("<i2").tobytes())
    with pytest.warns(tf.ThoiFastWarning, match="EOG and ECG and respiration"):
        assert list(tf.read(tmp_path / "x.edf")) == labels[:3]
    assert list(tf.read(tmp_path / "x.edf", columns=labels)) == labels


def test_objects_keep_their_own_times():
    epochs = epochs_of(noise(40, 3, 8), tmin=-0.04)
    with pytest.warns(tf.ThoiFastWarning, match="tmin.* is ignored"):
        close(tf.across_trials(epochs, tmin=0).metadata["time"], epochs.times)
    times = np.arange(8) * 0.05 - 0.1
    power = mne.time_frequency.EpochsTFRArray(epochs.info, noise(40, 3, 1, 8) ** 2, times, [10.0])
    close(tf.across_trials(power).metadata["time"], times)


def test_epochs_that_are_not_loaded_yet():
    X = noise(6, 5100) * 1e-6
    X[0, 750] = 1
    raw = mne.io.RawArray(X, mne.create_info(6, 100, "eeg"), verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    events = np.c_[np.arange(50) * 100 + 40, np.zeros(50, int), np.ones(50, int)]
    options = {"baseline": None, "reject": {"eeg": 0.01}, "proj": "delayed", "verbose": "error"}
    lazy, whole = (mne.Epochs(raw, events, None, 0, 0.2, preload=p, **options) for p in (0, 1))
    with warnings.catch_warnings(action="ignore"):
        found, expected = (tf.across_trials(epochs, by="event") for epochs in (lazy, whole))
    assert found.T == expected.T == (49,) * 21
    for make in (tf.prepare, tf.across_trials, tf.spectra):
        with pytest.raises(ValueError, match="A power spectrum holds nothing"):
            make(whole.compute_psd(verbose="error"))


def test_messages_name_the_true_cause():
    X = list(noise(8, 100, 6))
    with pytest.raises(ValueError, match="is 0 in every dataset.*initial_order=3"):
        tf.greedy(X, initial_order=2, order=4, metric=tf.EffectSize(range(4), range(4, 8)))
    with pytest.raises(ValueError, match="already prepared"):
        hoi.Oinfo(tf.prepare(X))
    blocks = {name: range(12 * i, 12 * i + 12) for i, name in enumerate("abcdef")}
    (text,) = warnings_of(lambda: tf.prepare(noise(500, 30) @ noise(30, 72), blocks=blocks))
    assert "6 blocks" in text and "rank 30" in text and "3 or more blocks" in text
    table = pd.DataFrame({"group": ["ill", "Ill", "well", "well"] * 2})
    with pytest.warns(tf.ThoiFastWarning, match="'ill', 'Ill', which count as different"):
        effect = tf.Regression("group", levels=("ill", "well"))
        tf.permutation_test(tf.prepare(X, metadata=table), effect, 3, 3, n_permutations=9)
