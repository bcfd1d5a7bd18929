"""mne's recordings as tables, read as mne means them. mne itself is not imported here."""

from typing import Any

import numpy as np

from thoi_fast.files.table import Table

_NOT_SIGNALS = ("stim", "chpi", "ias", "syst", "exci")
_NOT_BRAIN = {"eog": "EOG", "ecg": "ECG", "emg": "EMG", "ref_meg": "reference"}
_SHORTEST_RUN = 3


def _continuous(raw: Any, picks: list[int]) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Return the (channels, T) samples outside bad stretches, their times, and where runs begin."""
    values, seconds = raw.get_data(
        picks, reject_by_annotation="omit", return_times=True, verbose="error"
    )
    times, notes = np.rint(seconds * raw.info["sfreq"]).astype(np.int64), raw.annotations
    are_joins = [text.lower() in ("edge boundary", "bad boundary") for text in notes.description]
    onsets = notes.onset[np.array(are_joins, bool)] - raw.first_time
    starts = np.unique(np.rint(onsets * raw.info["sfreq"]).astype(np.int64))
    runs = np.searchsorted(starts, times, "right")
    if not (kept := np.bincount(runs)[runs] >= _SHORTEST_RUN).all():
        values, times = values[:, kept], times[kept]
    return values, times, tuple(starts.tolist())


def _repeated(before: np.ndarray, epoch: np.ndarray, step: float) -> int:
    """Count the first samples of an epoch that the one before, `step` earlier, has too.

    The data must bear it out, since events may be mere numbers. A baseline or trend may differ.
    """
    if not 0 <= (step := round(step)) < epoch.shape[1] - 3:
        return 0
    theirs, ours = np.diff(before[:, step:], 2), np.diff(epoch[:, : epoch.shape[1] - step], 2)
    return (ours.shape[1] + 2) * bool(np.abs(theirs - ours).max() <= 1e-4 * np.abs(ours).max())


def _end_to_end(epochs: Any, picks: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the epochs' samples, each once, and times that skip between epochs."""
    values = epochs.get_data(picks, verbose="error")
    if values.ndim != 3 or not len(values):
        raise ValueError("The recording has no epochs of channels by times. Pass Raw or Epochs.")
    decimation = getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]) / epochs.info["sfreq"]
    steps = np.diff(epochs.events[:, 0]) / decimation
    repeated = [0, *map(_repeated, values[:-1], values[1:], steps)]
    pieces = [epoch[:, count:] for epoch, count in zip(values, repeated, strict=True)]
    gaps = np.repeat(np.arange(len(pieces)), [piece.shape[1] for piece in pieces])
    return np.hstack(pieces), np.arange(len(gaps)) + gaps


def recording_table(recording: Any) -> Table:
    """Return mne's Raw, Epochs or Evoked as one dataset, with its projectors applied.

    Stimulus and system channels, bad channels and stretches annotated as bad are left out.
    """
    kinds, bad = recording.get_channel_types(), set(recording.info["bads"])
    picks = [
        channel
        for channel, name in enumerate(recording.ch_names)
        if kinds[channel] not in _NOT_SIGNALS and name not in bad
    ]
    if not picks:
        raise ValueError("The recording has only stimulus and bad channels.")
    if not all(projector["active"] for projector in recording.info["projs"]):
        recording = recording.copy().apply_proj(verbose="error")
    starts: tuple[int, ...] = ()
    if hasattr(recording, "first_samp"):
        values, times, starts = _continuous(recording, picks)
    elif hasattr(recording, "events"):
        values, times = _end_to_end(recording, picks)
    else:
        values = recording.get_data(picks)
        times = np.arange(values.shape[-1])
    aside = {c: _NOT_BRAIN[kinds[p]] for c, p in enumerate(picks) if kinds[p] in _NOT_BRAIN}
    names = [recording.ch_names[channel] for channel in picks]
    aside = aside if len(aside) < len(picks) else {}
    return Table(values.T, names, times=times, run_starts=starts, aside=aside)


def covariance_table(covariance: Any) -> Table:
    """Return mne's Covariance without its bad channels."""
    matrix = np.diag(covariance.data) if covariance.data.ndim == 1 else covariance.data
    good = [c for c, name in enumerate(covariance.ch_names) if name not in covariance["bads"]]
    return Table(matrix[np.ix_(good, good)], [covariance.ch_names[channel] for channel in good])
