"""Generated time series and recordings."""

import numpy as np
import oracle
import pandas as pd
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


def conditioned(N, condition, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(N, N)))[0]
    return basis * np.geomspace(1, condition, N) @ basis.T


FRAME = pd.DataFrame(oracle.samples(5, 80), columns=["=cmd()", "Größe", "s", "d", "e"])


CUBE = np.stack([oracle.samples(5, 50, seed) for seed in range(6)])


def centred(table):
    return table - table.mean(0)
