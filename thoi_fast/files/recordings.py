"""mne's recordings as tables, read as mne means them. mne itself is not imported here."""

from collections.abc import Collection
from typing import Any

import numpy as np

from thoi_fast.files.table import Table
from thoi_fast.support.warnings import note
from thoi_fast.support.wording import function, listing

_NOT_SIGNALS = ("stim", "chpi", "ias", "syst", "exci")
_NOT_BRAIN = {"eog": "EOG", "ecg": "ECG", "emg": "EMG", "ref_meg": "reference"}
_NOT_BRAIN |= {"resp": "respiration", "gsr": "skin conductance", "temperature": "temperature"}
_NOT_BRAIN |= {"pupil": "pupil", "eyegaze": "gaze", "bio": "biological"}
_UNKNOWN = {"misc": "miscellaneous"}  # they are the signals if no channel is of the brain
_BREAKS = ("edge boundary", "bad boundary", "boundary")  # the last is EEGLAB's
_SHORTEST_RUN = 3


def _continuous(raw: Any, picks: list[int]) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Return the (channels, T) samples outside bad stretches, their times, and where runs begin."""
    values, seconds = raw.get_data(
        picks, reject_by_annotation="omit", return_times=True, verbose="error"
    )
    times, notes = np.rint(seconds * raw.info["sfreq"]).astype(np.int64), raw.annotations
    are_joins = [
        text in _BREAKS or text.startswith("new segment")  # BrainVision's
        for text in map(str.lower, notes.description)
    ]
    onsets = notes.onset[np.array(are_joins, bool)] - raw.first_time
    # EEGLAB puts a break halfway between two samples.
    starts = np.unique(np.floor(onsets * raw.info["sfreq"] + 0.51).astype(np.int64))
    starts = starts[(starts > 0) & (starts < raw.n_times)]
    runs = np.searchsorted(starts, times, "right")
    if len(times) < raw.n_times:
        note("Stretches that were annotated as bad were left out")
    if len(starts):
        note("Each stretch between the breaks of a recording was a run")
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


def _signals(recording: Any) -> tuple[Any, list[int], list[str], dict[int, str]]:
    """Return the recording with its projectors applied, and its channels less the stimulus, system
    and bad ones: their indices, their names, and the kinds of those that are not of the brain."""
    kinds, bad = recording.get_channel_types(), set(recording.info["bads"])
    picks = [
        channel
        for channel, name in enumerate(recording.ch_names)
        if kinds[channel] not in _NOT_SIGNALS and name not in bad
    ]
    if not picks:
        raise ValueError("The recording has only stimulus and bad channels.")
    is_due = not all(projector["active"] for projector in recording.info["projs"])
    if is_due and not is_time_frequency(recording):
        recording = recording.copy().apply_proj(verbose="error")
    if bad:
        note(f"Channels that were marked as bad were left out: {listing(sorted(bad), 40)}")
    names = [recording.ch_names[channel] for channel in picks]
    for others in (_NOT_BRAIN | _UNKNOWN, _NOT_BRAIN):
        aside = {c: others[kinds[p]] for c, p in enumerate(picks) if kinds[p] in others}
        if len(aside) < len(picks):
            return recording, picks, names, aside
    return recording, picks, names, {}


def loaded(recording: Any) -> Any:
    """Return epochs without those that are to be rejected. Anything else comes back as it is."""
    if hasattr(recording, "events") and not getattr(recording, "preload", True):
        recording = recording.copy()
        recording.drop_bad(verbose="error")  # mne 1.8 may return None
    return recording


def clock_of(recording: Any) -> dict[str, Any]:
    """The times of a time-frequency object may be decimated without its `info` saying so."""
    times, sfreq = recording.times, recording.info["sfreq"]
    if (
        len(times) > 1
        and abs((step := (times[-1] - times[0]) / (len(times) - 1)) * sfreq - 1) > 1e-3
    ):
        sfreq = 1 / float(step)
    is_baselined = hasattr(recording, "events") and getattr(recording, "baseline", None) is not None
    return {"sfreq": sfreq, "tmin": float(times[0]), "is_baselined": is_baselined}


def is_time_frequency(recording: Any) -> bool:
    return all(hasattr(recording, name) for name in ("ch_names", "freqs", "times"))


def trial_facts(epochs: Any) -> dict[str, list[Any]]:
    """Return the columns of the epochs' metadata, and their `event` by its name."""
    events = {code: name for name, code in epochs.event_id.items()}
    facts = {"event": [events.get(code, str(code)) for code in epochs.events[:, 2].tolist()]}
    return facts | ({} if epochs.metadata is None else epochs.metadata.to_dict("list"))


def cube_of(recording: Any, named: Collection[str] = ()) -> tuple[np.ndarray, list[str]]:
    """Return the values of Epochs or of a time-frequency object, as (trials, channels, tapers,
    frequencies, times), and the names of the channels."""
    recording, picks, names, aside = _signals(recording)
    wanted = [column for column, name in enumerate(names) if name in named]
    kept = Table(np.empty(0), names, aside=aside).without_aside(list(range(len(names))), wanted)
    channels = [picks[column] for column in kept]
    if not is_time_frequency(recording):
        values = recording.get_data(channels, verbose="error")[:, :, None]
    else:
        values = (recording.data if hasattr(recording, "events") else recording.data[None])[
            :, channels
        ]
    return values[:, :, None] if values.ndim == 4 else values, [names[column] for column in kept]


def epoch_tables(epochs: Any) -> list[Table]:
    """Return a table for each epoch, which knows the facts of its trial."""
    epochs, picks, names, aside = _signals(loaded(epochs))
    values, facts = epochs.get_data(picks, verbose="error"), trial_facts(epochs)
    clock = clock_of(epochs)
    trials = (
        {name: column[trial] for name, column in facts.items()} for trial in range(len(values))
    )
    return [
        Table(epoch.T, names, upright=True, aside=aside, clock=clock | {"trial": trial})
        for epoch, trial in zip(values, trials, strict=True)
    ]


def recording_table(recording: Any) -> Table:
    """Return mne's Raw, Epochs or Evoked as one dataset, without the stretches annotated as bad."""
    if is_time_frequency(recording):
        raise ValueError(
            f"A time-frequency object is many datasets. Pass it to {function('across_trials')} or "
            f"{function('windows')}."
        )
    if hasattr(recording, "freqs"):
        raise ValueError(
            "A power spectrum holds nothing of how the channels relate. Pass the recording or the "
            f"epochs themselves to {function('spectra')}."
        )
    recording, picks, names, aside = _signals(loaded(recording))
    starts: tuple[int, ...] = ()
    if hasattr(recording, "first_samp"):
        values, times, starts = _continuous(recording, picks)
    elif hasattr(recording, "events"):
        values, times = _end_to_end(recording, picks)
    else:
        values = recording.get_data(picks)
        times = np.arange(values.shape[-1])
    clock = {"sfreq": recording.info["sfreq"], "tmin": recording.times[0]}
    return Table(values.T, names, times=times, run_starts=starts, aside=aside, clock=clock)


def covariance_table(covariance: Any) -> Table:
    """Return mne's Covariance without its bad channels."""
    matrix = np.diag(covariance.data) if covariance.data.ndim == 1 else covariance.data
    good = [c for c, name in enumerate(covariance.ch_names) if name not in covariance["bads"]]
    return Table(matrix[np.ix_(good, good)], [covariance.ch_names[channel] for channel in good])
