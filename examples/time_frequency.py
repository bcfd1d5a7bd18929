"""From mne's epochs to a figure of when, and at which frequency, three channels are synergistic.

The epochs are generated. From 0.2 to 0.5 s, Cz has the sum of the 20 Hz rhythms of C3 and C4.
"""

from pathlib import Path

import mne
import numpy as np

import thoi_fast as tf

mne.set_log_level("error")
random, times = np.random.default_rng(0), np.arange(-0.3, 1, 0.005)
signals = random.normal(size=(150, 6, len(times)))
burst = np.hanning(len(times[(times > 0.2) & (times < 0.5)]))
for channel in (0, 1):
    amplitudes = random.normal(size=(150, 1)) + 1j * random.normal(size=(150, 1))
    rhythm = (amplitudes * np.exp(2j * np.pi * 20 * times[: len(burst)])).real * burst
    signals[:, [channel, 2], 101 : 101 + len(burst)] += rhythm[:, None]
info = mne.create_info(["C3", "C4", "Cz", "Fz", "Pz", "Oz"], 200, "eeg")
epochs = mne.EpochsArray(1e-5 * signals, info, tmin=times[0])

frequencies = np.arange(8, 41, 4)
wavelets = epochs.compute_tfr(
    "morlet", frequencies, n_cycles=frequencies / 4, output="complex", decim=10
)
data = tf.across_trials(wavelets.crop(-0.1, 0.8))
test = tf.surrogate_test(
    data, 3, 3, over=["time", "frequency"], alternative="less", top=1, n_surrogates=199, seed=0
)
print(test)

(ax,) = tf.plot.course(data, [["C3", "C4", "Cz"]], test)
Path("figures").mkdir(exist_ok=True)
ax.figure.savefig("figures/time_frequency.png", dpi=150)
