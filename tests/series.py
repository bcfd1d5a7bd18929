"""Generated time series and recordings."""

import numpy as np
from scipy.signal import butter, filtfilt, lfilter


def autoregressive(random, length, variables, memory=0.7):
    return lfilter([1], [1, -memory], random.normal(size=(length + 50, variables)), axis=0)[50:]


def band_passed(random, length, variables):
    """Independent series with 0.01 to 0.08 Hz at a sample every 2 s, as in resting-state fMRI."""
    noise = random.normal(size=(length + 400, variables))
    return filtfilt(*butter(2, [0.01, 0.08], "band", fs=0.5), noise, axis=0)[200:-200]


def eeg(channels=6, length=200, seed=0):
    """Correlated and heavy-tailed, in microvolts."""
    random = np.random.default_rng(seed)
    sources = random.laplace(size=(length, 3)) @ random.normal(size=(3, channels))
    return 8 * random.normal(size=(length, channels)) + 3 * sources


def average_referenced(table):
    return table - table.mean(1, keepdims=True)
