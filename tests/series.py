"""Generated time series and recordings."""

import numpy as np
import oracle
import pandas as pd
from scipy.signal import butter, filtfilt, lfilter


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
