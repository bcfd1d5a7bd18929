"""Windows of time, and datasets whose samples are trials."""

import tracemalloc

import numpy as np
import oracle
import pandas as pd
import pytest
import spectral
from oracle import MEASURES, close
from series import as_epochs, planted_epochs, regressed

import thoi_fast as tf

NPLET = [[0, 1, 3]]


def found(data):
    return tf.evaluate(data, NPLET)[MEASURES]


def test_windows_cross_no_run_or_gap():
    X, runs = oracle.samples(4, 400), np.arange(400) >= 130
    X[300, 0] = np.nan
    data = tf.windows(
        [X, X[:, ::-1]],
        0.6,
        0.4,
        sfreq=100,
        runs=[runs] * 2,
        nan="drop",
        metadata={"age": [20, 70]},
    )
    starts = np.array([0, 40, 130, 170, 210, 301])
    assert list(data.metadata) == ["source", "time", "age", "subject"]
    close(data.metadata["time"], np.tile(starts + 29.5, 2) / 100)
    close(
        found(data.select("age == 20")),
        oracle.of_samples([X[s : s + 60] for s in starts], NPLET)[0],
    )


def test_windows_of_a_raw_recording_skip_what_is_bad():
    import mne

    X = oracle.samples(4, 1000)
    raw = mne.io.RawArray(X.T, mne.create_info(4, 100, "eeg"), verbose="error")
    data = tf.windows(raw.set_annotations(mne.Annotations([2.5], [1.0], ["bad blink"])), 2)
    assert data.metadata["time"].tolist() == [0.995, 4.495, 6.495, 8.495]
    close(found(data).iloc[1], oracle.of_samples([X[350:550]], NPLET)[0, 0])


def test_each_epoch_has_its_own_windows():
    values = oracle.samples(4, 3 * 100).reshape(3, 100, 4)
    data = tf.windows(as_epochs(values.swapaxes(1, 2)), 0.2)
    assert data.metadata.iloc[3].to_dict() == {
        "source": 0,
        "epoch": 1,
        "time": 0.278,
        "event": "right",
    }
    close(found(data), oracle.of_samples(list(values.reshape(6, 50, 4)), NPLET)[0])


def test_confounds_leave_the_whole_run_first():
    X, confound = oracle.samples(4, 300), np.random.default_rng(0).normal(size=(300, 1))
    data = tf.windows(X + 3 * confound, 100, confounds=confound)
    close(found(data), oracle.of_samples(np.split(regressed(X, confound), 3), NPLET)[0])


def test_overlapping_windows_do_not_copy_their_samples():
    X = oracle.samples(4, 21_000)
    tf.windows(X, 20_000)
    tracemalloc.start()
    data = tf.windows(X, 20_000, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.D == 201 and peak < 20 * X.nbytes
    last = tf.surrogate_test(data[-1], n_surrogates=3, seed=0)
    close(last.null, tf.surrogate_test(X[1000:], n_surrogates=3, seed=0).null)


def test_trials_are_the_samples():
    values, facts = planted_epochs(0), pd.DataFrame({"speed": np.linspace(0, 1, 120)})
    data = tf.across_trials([as_epochs(values, facts)] * 2, by="event", metadata={"age": [20, 70]})
    assert list(data.metadata) == ["source", "event", "time", "age", "subject"] and data.D == 160
    chosen = data.select("age == 70 and event == 'right' and time == 0.08")
    close(found(chosen), oracle.of_samples([values[1::2, :, 25]], NPLET)[0])
    labelled = tf.across_trials(values, by=np.arange(120) % 2, sfreq=250, tmin=-0.02)
    close(found(labelled.select("condition == 1 and time == 0.08")), found(chosen))
    cleaned = tf.across_trials(as_epochs(values, facts), confounds="speed")
    close(found(cleaned[7]), found(tf.prepare(values[:, :, 7], confounds=facts)))


def test_pooled_times_do_not_count_the_evoked_response():
    noise = np.random.default_rng(0).normal(size=(300, 4, 40))
    data = tf.across_trials(noise + 5 * np.sin(np.arange(40)), width=10, step=5)
    assert data.T == (3000,) * 7 and data.metadata["time"][1] == 9.5
    close(found(data), 0, 0.004)


def test_a_trial_with_a_gap_is_dropped_at_every_time():
    values = planted_epochs(0)
    values[5, 2, 7] = np.nan
    close(
        found(tf.across_trials(values, nan="drop")),
        found(tf.across_trials(np.delete(values, 5, 0))),
    )


def test_time_frequency_objects():
    epochs, options = (
        as_epochs(planted_epochs(0, times=100)),
        {"n_cycles": 2, "decim": 10, "verbose": "error"},
    )
    for output in ("power", "complex"):
        tfr = epochs.compute_tfr("morlet", [30, 50], output=output, **options)
        data = tf.across_trials(tfr)
        assert list(data.metadata) == ["source", "frequency", "time"] and data.D == 20
        table = tfr.data[:, :, 1, 3]
        of = spectral.entropy(np.cov(table.T)[None], 119)
        expected = (
            oracle.of_samples([table], NPLET)[0, 0]
            if output == "power"
            else spectral.measures(of, NPLET[0])
        )
        close(found(data.select("frequency == 50 and time == 0.1")).iloc[0], expected)
    with pytest.raises(ValueError, match="across_trials"):
        tf.prepare(tfr)


# Some neurons do change their rate midway, by up to two standard deviations. The stored values
# do not allow for that.
@pytest.mark.filterwarnings("ignore:These columns are so discrete", "ignore:The baselines of")
@pytest.mark.parametrize("every", [25, pytest.param(1, marks=pytest.mark.slow)])
def test_the_dynamic_o_information_of_the_spike_data(shared_data, every):
    stored = dict(np.load(shared_data / "spikes" / "spikes.npz"))
    for row in range(0, len(stored["time"]), every):
        time, columns = stored["time"][row], [stored["target"][row], *stored["drivers"][row]]
        epochs = stored["counts"][:, columns, time : time + 2]
        table = tf.dynamic_o(tf.across_trials(epochs, ties="ordinal", bias="none"), 0)
        assert (table["time"] == 1).all()
        first = table.drop_duplicates("order")  # the n-plets of the first drivers
        close(first["dynamic_o"] / np.log(2), stored["d_oinfo_bits"][row], 2e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tf.windows(oracle.samples(4), 0.5), "For seconds, pass sfreq"),
        (lambda: tf.windows(oracle.samples(4), 300), "Lower length"),
        (lambda: tf.sweep(tf.windows(oracle.samples(6), 5)), "raise length"),
        (lambda: tf.windows(tf.prepare(oracle.samples(4)), 50), "already prepared"),
        (lambda: tf.across_trials(oracle.samples(4)), r"\(trials, variables, times\)"),
        (lambda: tf.sweep(tf.across_trials(planted_epochs(0, 5))), "use more trials"),
        (lambda: tf.across_trials(planted_epochs(0), by="side"), "value for each of the 120"),
        (lambda: tf.across_trials(as_epochs(planted_epochs(0)), sfreq=100), "rates differ"),
        (lambda: tf.dynamic_o(tf.across_trials(planted_epochs(0)), 0, lags=40), "Lower lags"),
    ],
)
@pytest.mark.filterwarnings("ignore::thoi_fast.ThoiFastWarning")
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
