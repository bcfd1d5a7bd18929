"""Tells a file's format from its first bytes, since names mislead, and reads it."""

import gzip
import re
from pathlib import Path

from thoi_fast.files import binary, neuro
from thoi_fast.files.containers import require_room
from thoi_fast.files.decoding import decode_lines, is_text, load_bytes
from thoi_fast.files.delimited import as_lines
from thoi_fast.files.grid import GridOptions, read_grid
from thoi_fast.files.hdf5 import read_hdf5
from thoi_fast.files.labelled import split_lines
from thoi_fast.files.matlab import read_mat
from thoi_fast.files.table import Content, ReadError

_START = 4104
_FIF = b"\0\0\0\x64\0\0\0\x1f"
_RECORDINGS = {
    "edf": rb"0 {7}.{160}\d\d\D\d\d\D\d\d\d\d\D\d\d\D\d\d",
    "bdf": rb"\xffBIOSEMI",
    "fif": re.escape(_FIF),
    "brainvision": rb"(\xef\xbb\xbf)?Brain ?Vision [\w -]*Data Exchange Header",
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or .csv",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed. Unpack it first",
    rb".{344}n[+i]1\0": "a NIfTI image. Extract the series of its regions first",
    rb"%PDF-": "a PDF document. Save the table as .csv",
    rb"Brain ?Vision [\w -]*Marker File": "the markers of a recording. Give its .vhdr file",
}
_COMPANIONS = {".eeg": ".vhdr", ".fdt": ".set"}


def _start(path: Path) -> bytes:
    """A pipe can be read only once, and is taken as text."""
    if not path.is_file():
        return b""
    require_room(path.stat().st_size)
    with open(path, "rb") as file:
        start = file.read(_START)
    if path.name.lower().endswith(".fif.gz") and start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            return file.read(_START)
    return start


def _binary_content(path: Path, variable: str | None, options: GridOptions) -> Content | None:
    start, suffix = _start(path), path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        return binary.read_npy(path)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return binary.read_zip(path, variable, options)
    if start.startswith(b"PAR1") and not start[4:8].decode("latin-1").isprintable():
        return binary.read_parquet(path, options)
    if start[126:128] in (b"IM", b"MI") and start[124:126] in (b"\0\1", b"\1\0", b"\0\2", b"\2\0"):
        if suffix == ".set" and variable is None:
            return neuro.read_recording(path, "eeglab")
        return read_mat(path, variable, hdf5=2 in start[124:126])
    if any(start.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048, 4096)):
        return read_hdf5(path, variable)
    if suffix == ".mat" and b"\0" in start[:4]:  # version 4 has no signature
        return read_mat(path, variable, hdf5=False)
    if start[4:8] == b"n+2\0":
        return neuro.read_cifti(path)
    for kind, signature in _RECORDINGS.items():
        if re.match(signature, start, re.S):
            return neuro.read_recording(path, kind)
    return None


def _require_text(path: Path, content: bytes) -> None:
    for signature, what in _UNSUPPORTED.items():
        if re.match(signature, content[:_START], re.S):
            raise ReadError(f"It is {what}.")
    if is_text(content):
        return
    if companion := _COMPANIONS.get(path.suffix.lower()):
        raise ReadError(f"It holds only the samples of a recording. Give its {companion} file.")
    raise ReadError(
        "It is neither text nor a supported format: .npy, .npz, .mat, HDF5, Parquet, .xlsx, EDF, "
        "BDF, FIF, BrainVision, EEGLAB or CIFTI. Unpack it, or save it as one of these."
    )


def read_content(
    path: Path,
    variable: str | None,
    options: GridOptions,
    delimiter: str | None,
    encoding: str | None,
) -> Content:
    if (found := _binary_content(path, variable, options)) is not None:
        return found
    content = load_bytes(path)
    _require_text(path, content)
    lines = decode_lines(content, encoding, str(path))
    del content
    return read_grid(
        (split_lines if options.labels else as_lines)(lines, delimiter), options, str(path)
    )
