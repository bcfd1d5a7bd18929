"""Generated time series and recordings."""

import numpy as np
import oracle
import pandas as pd
from scipy.signal import butter, filtfilt, lfilter

import thoi_fast as tf


def autoregressive(random, length, variables, memory=0.7):
    return lfilter([1], [1, -memory], random.normal(size=(length + 50, variables)), axis=0)[50:]


def band_passed(random, length, variables, band=(0.01, 0.08), rate=0.5):
    """Independent series. By default they have the band and the rate of resting-state fMRI."""
    margin = int(14 * rate / (band[1] - band[0]) + 100.5)
    noise = random.normal(size=(length + 2 * margin, variables))
    return filtfilt(*butter(2, band, "band", fs=rate), noise, axis=0)[margin:-margin]


def eeg(channels=6, length=200, seed=0):
    """Correlated and heavy-tailed, in microvolts."""
    random = np.random.default_rng(seed)
    sources = random.laplace(size=(length, 3)) @ random.normal(size=(3, channels))
    return 8 * random.normal(size=(length, channels)) + 3 * sources


def planted_epochs(seed, trials=120, size=1.0, channels=6, times=40):
    """At 250 Hz from -20 ms, channel 3 follows the sum of 0 and 1 for the 40 ms from 60 ms on."""
    random = np.random.default_rng(seed)
    epochs = lfilter([1], [1, -0.5], random.normal(size=(trials, channels, times + 20)))[..., 20:]
    epochs[:, 3, 20:30] += size * (epochs[:, 0, 20:30] + epochs[:, 1, 20:30])
    return epochs + 5 * np.sin(np.arange(times) / 4)  # an evoked response


def planted_band(seed, size=2.0, length=6000):
    """At 100 Hz, channel 3 follows the sum of 0 and 1 from 19 to 26 Hz, 20 ms later."""
    X = np.random.default_rng(seed).normal(size=(length, 5))
    spectrum = np.fft.rfft(X[:, 0] + X[:, 1]) * (abs(np.fft.rfftfreq(length, 0.01) - 22.5) < 3.5)
    X[:, 3] += size * np.roll(np.fft.irfft(spectrum, length), 2)
    return X


def as_epochs(values, metadata=None):
    import mne

    info = mne.create_info([f"E{channel}" for channel in range(values.shape[1])], 250, "eeg")
    events = np.c_[
        1000 * np.arange(len(values)), np.zeros(len(values)), np.arange(len(values)) % 2 + 1
    ]
    known = {"tmin": -0.02, "event_id": {"left": 1, "right": 2}, "metadata": metadata}
    return mne.EpochsArray(values, info, events.astype(int), verbose="error", **known)


def average_referenced(table):
    return table - table.mean(1, keepdims=True)


def conditioned(N, condition, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(N, N)))[0]
    return basis * np.geomspace(1, condition, N) @ basis.T


FRAME = pd.DataFrame(oracle.samples(5, 80), columns=["=cmd()", "Größe", "s", "d", "e"])


CUBE = np.stack([oracle.samples(5, 50, seed) for seed in range(6)])


def centred(table):
    return table - table.mean(0)


def regressed(table, confounds):
    design = np.c_[np.ones(len(table)), confounds]
    return table - design @ np.linalg.lstsq(design, table)[0]


def study_designs(datasets):
    """Return metadata, and an effect of each kind of linear model. The number is even."""
    random, half = np.random.default_rng(0), datasets // 2
    people = np.repeat(range(datasets), np.resize([2, 1, 3, 2], datasets))[:datasets]
    people = random.permutation(people)
    metadata = {
        "subject": people,
        "age": random.normal(size=datasets)[people],
        "dose": random.normal(size=datasets),
        "motion": random.normal(size=datasets),
    }
    return metadata, {
        "between": tf.Regression("age", "motion", robust=False),
        "between, robust": tf.Regression("age", measure="s"),
        "within": tf.Regression("dose", "motion", robust=False, measure="tc"),
        "within, robust": tf.Regression("dose", "motion"),
        "paired": tf.EffectSize(range(half), range(half, datasets), "dtc"),
        "unpaired": tf.EffectSize(range(half - 1), range(half - 1, datasets), paired=False),
    }


def near_ties():
    """Seven variables that are all but alike, so that float16 cannot tell the n-plets apart."""
    random = np.random.default_rng(0)
    noise = random.normal(size=(8, 7, 7)) * 3e-6
    matrices = [oracle.equicorrelated(7, rho) for rho in random.uniform(0.2, 0.6, 8)]
    matrices = matrices + (noise + noise.swapaxes(1, 2)) * ~np.eye(7, dtype=bool)
    return tf.prepare(matrices, covmat_precomputed=True, metadata={"age": random.normal(size=8)})


def lasting_trials(seed, counts=(40, 40), channels=6, times=8):
    """One person's epochs, whose activity lasts throughout each trial, and random labels."""
    random, size = np.random.default_rng(seed), sum(counts)
    lasting = random.normal(size=(size, channels, 1)) + random.normal(size=(size, 1, 1))
    labels = random.permutation(np.repeat(list("abc"[: len(counts)]), counts))
    return lasting + random.normal(size=(size, channels, times)) / 2, labels


def wandering_trials(seed, size=1.0, trials=200):
    """Unrelated channels, each of whose level wanders over the session."""
    random = np.random.default_rng(seed)
    level = lfilter([0.25], [1, -0.97], random.normal(size=(trials + 300, 6)), axis=0)[300:]
    return random.normal(size=(trials, 6, 3)) + size * level[:, :, None]


def twins(seed, pairs=20):
    """Twins have one age and like covariances. Age has no effect."""
    random, X = np.random.default_rng(seed), []
    for loadings in 0.8 * random.normal(size=(pairs, 2, 6)):
        X += [random.normal(size=(200, 6)) + random.normal(size=(200, 2)) @ loadings for _ in "ab"]
    family = np.repeat(range(pairs), 2)
    return tf.prepare(X, metadata={"family_id": family, "age": random.normal(size=pairs)[family]})


def one_pair(seed, length=600):
    """Two of eight variables correlate at 0.7, so every true O-information is 0."""
    X = np.random.default_rng(seed).normal(size=(length, 8))
    X[:, 1] = 0.7 * X[:, 0] + 0.51**0.5 * X[:, 1]
    return X
