"""EEG and MEG recordings through mne, and CIFTI parcel series through nibabel."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from thoi_fast.files.foreign import recording_frame
from thoi_fast.files.formats.containers import require_room
from thoi_fast.files.formats.matlab import read_mat
from thoi_fast.files.table import Content, ReadError, ReadOptions, Table
from thoi_fast.support.warnings import optional

_SUFFIXES = {"edf": ".edf", "bdf": ".bdf", "brainvision": ".vhdr", "eeglab": ".set"}


def reader_of(kind: str) -> Callable[[Path, ReadOptions], Content]:
    """Return the reader of the files that mne's function read_raw_KIND opens."""
    return lambda path, _: _read_recording(path, kind)


def read_eeglab(path: Path, options: ReadOptions) -> Content:
    """It is a MATLAB file, and is read as one if a variable is named."""
    return _read_recording(path, "eeglab") if options.variable is None else read_mat(path, options)


def _read_recording(path: Path, kind: str) -> Table:
    mne = optional("mne", "neuro", "Reading EEG and MEG files")
    if path.suffix.lower() != (suffix := _SUFFIXES.get(kind, path.suffix.lower())):
        raise ReadError(
            f"It is a recording that mne reads only under a name that ends in {suffix}."
        )
    epoched = {"fif": mne.read_epochs, "eeglab": mne.read_epochs_eeglab}.get(kind)
    try:
        recording = getattr(mne.io, f"read_raw_{kind}")(path, verbose="error")
        require_room(8 * len(recording.ch_names) * len(recording))
    except FileNotFoundError as error:
        raise ReadError(f"A file that belongs to it is missing ({error}). Copy that too.") from None
    except (TypeError, ValueError) as error:
        if epoched is None or isinstance(error, ReadError):
            raise
        recording = epoched(path, verbose="error")
    frame = recording_frame(recording)
    return Table(frame.to_numpy(), list(frame.columns), times=frame.index.to_numpy())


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
