"""EEG and MEG recordings through mne, and CIFTI parcel series through nibabel."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from thoi_fast.files.formats.containers import require_room
from thoi_fast.files.formats.matlab import read_mat
from thoi_fast.files.recordings import covariance_table, epoch_tables, recording_table
from thoi_fast.files.table import Content, ReadError, ReadOptions, Table
from thoi_fast.support.warnings import optional, warn
from thoi_fast.support.wording import option

_SUFFIXES = {"edf": ".edf", "bdf": ".bdf", "brainvision": ".vhdr", "eeglab": ".set"}
_LABELS = {  # how the labels of other channels begin, as in "EOG left" and "ECG1"
    "eog": "[hvlr]?[ _-]?eog",
    "ecg": "e[ck]g",
    "emg": "emg",
    "resp": "resp(iration)?|airflow",
    "gsr": "gsr|eda",
    "temperature": "temp(erature)?",
    "bio": "s[ap]o2|pleth|pulse|ppg",
    "misc": "event|marker|light|sound",
}
_IRRELEVANT = re.compile("naming conventions|Not setting positions? of")


def reader_of(kind: str) -> Callable[[Path, ReadOptions], Content]:
    """Return the reader of the files that mne's function read_raw_KIND opens."""
    return lambda path, options: _read_recording(path, kind, options)


def read_eeglab(path: Path, options: ReadOptions) -> Content:
    """Read an EEGLAB file. If a variable is named, it is read as a plain MATLAB file."""
    return (
        _read_recording(path, "eeglab", options)
        if options.variable is None
        else read_mat(path, options)
    )


@contextmanager
def _passing_on_warnings(path: Path) -> Iterator[None]:
    """Pass on what mne says of a file, but not of its name or of its sensors' positions."""
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        redirect_stdout(StringIO()),
    ):
        yield
    texts = (str(each.message) for each in caught if each.category is RuntimeWarning)
    for text in dict.fromkeys(text for text in texts if not _IRRELEVANT.search(text)):
        warn(f"mne says of {path}: {' '.join(text.split())}", f"mne: {text[:24]}")


def _fif(mne: Any, path: Path) -> Any:
    """Return whichever of Raw, Epochs, a list of Evoked or a Covariance the file holds."""
    readers = (
        lambda: mne.io.read_raw_fif(path, allow_maxshield=True),
        lambda: mne.read_epochs(path),
        lambda: mne.read_evokeds(path, allow_maxshield=True),
        lambda: mne.read_cov(path),
    )
    errors = []
    for read in readers:
        try:
            if (found := read()) != []:
                return found
        except (TypeError, ValueError) as error:
            errors.append(error)
    raise errors[0]


def _upsampled(raw: Any) -> list[str]:
    """Return the channels of an EDF or BDF file that have fewer samples than the others."""
    extras = raw._raw_extras[0]
    return np.array(raw.ch_names)[extras["n_samps"][extras["sel"]] < extras["max_samp"]].tolist()


def _typed_by_label(recording: Any) -> Any:
    """Only FIF stores each channel's type. In other formats mne takes nearly all for EEG."""
    kinds = dict(zip(recording.ch_names, recording.get_channel_types(), strict=True))
    found = {
        name: kind
        for name in kinds
        for kind, pattern in _LABELS.items()
        if kinds[name] == "eeg" and re.match(f"(?i)({pattern})(?![a-z]{{2}})", name)
    }
    return recording.set_channel_types(found, on_unit_change="ignore") if found else recording


def _opened(mne: Any, path: Path, kind: str) -> Any:
    if kind == "fif":
        return _fif(mne, path)
    read = getattr(mne.io, f"read_raw_{kind}")
    if kind in ("edf", "bdf"):
        return read(path, encoding="latin1")  # the standard has UTF-8, but many devices do not
    try:
        return read(path)
    except (TypeError, ValueError):
        if kind != "eeglab":
            raise
        return mne.read_epochs_eeglab(path)


def _read_recording(path: Path, kind: str, options: ReadOptions) -> Content:
    mne = optional("mne", "neuro", "Reading EEG and MEG files")
    if path.suffix.lower() != (suffix := _SUFFIXES.get(kind, path.suffix.lower())):
        raise ReadError(
            f"It is a recording that mne reads only under a name that ends in {suffix}."
        )
    with _passing_on_warnings(path), mne.use_log_level("warning"):
        try:
            found = _opened(mne, path, kind)
        except FileNotFoundError as error:
            message = f"A file that belongs to it is missing ({error}). Copy that too."
            raise ReadError(message) from None
        found = found if kind == "fif" else _typed_by_label(found)
        if isinstance(found, mne.Covariance):
            return covariance_table(found)
        if isinstance(found, list):  # an Evoked for each condition
            tables = [recording_table(evoked) for evoked in found if evoked.kind == "average"]
            return tables[0] if len(tables) == 1 else tables
        require_room(8 * len(found.ch_names) * len(found))
        if (options.trials or options.epochs) and hasattr(found, "events"):
            return epoch_tables(found)
        table = recording_table(found)
    slow = _upsampled(found) if kind in ("edf", "bdf") else []
    doubt = (
        "was upsampled by mne, since the file's channels have different rates, so its samples are "
        f"far from independent. Leave it out with {option('exclude')}"
    )
    table.doubts = {c: doubt for c, name in enumerate(table.names or ()) if name in slow}
    return table


def read_cifti(path: Path, options: ReadOptions) -> Table:
    nibabel = optional("nibabel", "neuro", "Reading CIFTI files")
    image = nibabel.load(path)
    if not isinstance(image, nibabel.Cifti2Image):
        raise ReadError("It is a NIfTI image. Extract the series of its regions first.")
    axes = [image.header.get_axis(axis) for axis in range(image.ndim)]
    parcels = [isinstance(axis, nibabel.cifti2.ParcelsAxis) for axis in axes]
    if len(axes) != 2 or not any(parcels):
        raise ReadError(
            "It is a CIFTI file without parcels. Make a .ptseries.nii of it first, as with "
            "wb_command -cifti-parcellate."
        )
    require_room(8 * int(np.prod(image.shape)))
    values = np.asarray(image.dataobj).copy()
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return Table(values if parcels[1] else values.T, list(map(str, axes[parcels[1]].name)))
