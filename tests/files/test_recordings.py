"""mne's objects and files, read as mne means them."""

import edfio
import mne
import numpy as np
import oracle
import pytest
from oracle import close

import thoi_fast as tf

mne.set_log_level("warning")
EEG = [f"E{channel}" for channel in range(6)]
NOISE = 1e-5 * np.random.default_rng(0).normal(size=(6, 1200))


def raw_of(values=NOISE, **more):
    info = mne.create_info([*EEG, *more], 100, ["eeg"] * 6 + [name.lower() for name in more])
    return mne.io.RawArray(np.vstack([values, *more.values()]), info, first_samp=37)


def both(recording, path):
    recording.save(path, fmt="double")
    return [lambda: recording, lambda: tf.read(path)]


def test_channels_that_are_not_the_brains(tmp_path, run):
    heart = np.random.default_rng(1).laplace(size=1200)
    raw = raw_of(NOISE + 1e-5 * heart, ECG=heart, EMG=heart[::-1])
    for source in both(raw, tmp_path / "a_raw.fif"):
        with pytest.warns(tf.ThoiFastWarning, match="ECG and EMG channels were left out") as caught:
            assert tf.prepare(source()).names == tuple(EEG)
        assert len(caught) == 1
    close(tf.evaluate(tf.prepare(raw, confounds=["ECG", "EMG"]))["tc"], 0, 0.01)
    assert list(tf.read(tmp_path / "a_raw.fif", columns="E0,ECG")) == ["E0", "ECG"]
    assert tf.prepare(raw.copy().pick(["ECG", "EMG"])).N == 2
    assert "Warning" not in run("sweep a_raw.fif --confounds ECG,EMG").err


@pytest.mark.filterwarnings("ignore:.*linearly dependent")
def test_projectors_are_applied(tmp_path):
    pattern = np.linspace(1, 2, 6) / np.linalg.norm(np.linspace(1, 2, 6))
    raw = raw_of(NOISE + 1e-4 * np.outer(pattern, np.sin(np.arange(1200) ** 2)))
    vector = {"nrow": 1, "ncol": 6, "row_names": None, "col_names": EEG, "data": pattern[None]}
    raw.add_proj([mne.Projection(data=vector, desc="artefact")])
    expected = oracle.of_samples([(NOISE - np.outer(pattern, pattern @ NOISE)).T], [range(4)])
    for source in both(raw, tmp_path / "a_raw.fif"):
        close(tf.nplets_measures(source(), [range(4)]), expected, 1e-4)
    assert not raw.info["projs"][0]["active"]


def test_boundaries_are_runs(tmp_path):
    runs = [part + 3e-5 * NOISE[:, [n]] / 1e-5 for n, part in enumerate(np.split(NOISE, 3, axis=1))]
    raw = mne.concatenate_raws([raw_of(run) for run in runs])
    expected = tf.evaluate(tf.prepare(np.hstack(runs).T, runs=np.arange(1200) // 400))["tc"]
    for source in both(raw, tmp_path / "a_raw.fif"):
        close(tf.evaluate(source())["tc"], expected)
    close(expected, 0, 0.01)


@pytest.mark.parametrize("overlap", [0.5, 1.5])
def test_overlapping_epochs_count_each_sample_once(overlap):
    epochs = mne.make_fixed_length_epochs(raw_of(), 2, overlap=overlap, preload=True)
    data = tf.prepare(epochs)
    assert 1100 <= data.T[0] <= 1200
    close(tf.nplets_measures(data), oracle.of_samples([NOISE.T[: data.T[0]]], [range(6)]))
    assert tf.prepare(epochs.apply_baseline((None, None)), bias="spectrum").T == data.T
    with pytest.warns(tf.ThoiFastWarning, match="Successive complex samples"):
        assert np.iscomplexobj(tf.prepare(epochs.apply_hilbert()).covariances)


def test_evoked_responses_and_covariances(tmp_path):
    evoked = [mne.EvokedArray(half, raw_of().info) for half in np.split(NOISE, 2, axis=1)]
    expected = oracle.of_samples(np.split(NOISE.T, 2), [range(6)])
    mne.write_evokeds(tmp_path / "a-ave.fif", evoked)
    for X in (evoked, tf.read(tmp_path / "a-ave.fif")):
        close(tf.nplets_measures(X), expected, 1e-6)
    covariance = mne.Covariance(np.cov(NOISE), EEG, ["E1"], [], 1199)
    covariance.save(tmp_path / "a-cov.fif")
    for X in (covariance, tf.read(tmp_path / "a-cov.fif")):
        data = tf.prepare(X, covmat_precomputed=True)
        close(1e10 * data.covariances[0], 1e10 * np.cov(np.delete(NOISE, 1, 0)))


def test_maxshield(tmp_path):
    raw = raw_of()
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "a_raw.fif")
    with pytest.warns(tf.ThoiFastWarning, match="mne says.*Active Shielding"):
        assert tf.read(tmp_path / "a_raw.fif").shape == (1200, 6)


def test_sensor_positions_draw_no_warning(shared_data):
    with pytest.warns(tf.ThoiFastWarning) as caught:
        tf.read(shared_data / "eeg" / "eeglab_data_epochs_ica.set")
    said = " ".join(str(each.message) for each in caught)
    assert "multiple events" in said and "montage" not in said


def test_awkward_edf_files(tmp_path):
    signals = [
        edfio.EdfSignal(1e6 * row, 100, label=name) for name, row in zip(EEG, NOISE, strict=True)
    ]
    path, note = tmp_path / "a.edf", edfio.EdfAnnotation(1, None, "Augen ge?ffnet")
    content = edfio.Edf(signals, annotations=[note]).to_bytes()
    path.write_bytes(content.replace(b"ge?ffnet", "geöffnet".encode("latin1")))
    assert tf.read(path).shape == (1200, 6)
    path.write_bytes(content[:-3000])
    with pytest.warns(tf.ThoiFastWarning, match="mne says.*file size"):
        assert len(tf.read(path)) < 1200
    edfio.Edf([*signals, edfio.EdfSignal(NOISE[0, :120], 10, label="Slow")]).write(path)
    with pytest.warns(tf.ThoiFastWarning, match="'Slow'.*different rates.*exclude"):
        tf.read(path)
    assert list(tf.read(path, exclude="Slow")) == EEG
