"""The table of file formats. A format is told from a file's first bytes, since names mislead."""

import gzip
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from thoi_fast.files.formats import binary, hdf5, matlab, neuro
from thoi_fast.files.formats.containers import require_room
from thoi_fast.files.table import Content, ReadError, ReadOptions
from thoi_fast.files.text.decoding import decode_lines, is_text, load_bytes
from thoi_fast.files.text.delimited import as_lines
from thoi_fast.files.text.grid import read_grid
from thoi_fast.files.text.labelled import split_lines

_START = 4104


class FileFormat(NamedTuple):
    name: str
    signature: bytes  # a regular expression for the start of the file
    read: Callable[[Path, ReadOptions], Content]
    suffix: str = ""  # that the file must have too, if its signature proves too little


_MATLAB = rb".{124}(\x00[\x01\x02]|[\x01\x02]\x00)(IM|MI)"
FORMATS = (  # the first that matches reads the file
    FileFormat(".npy", rb"\x93NUMPY", binary.read_npy),
    FileFormat(".npz, .xlsx", rb"PK(\x03\x04|\x05\x06)", binary.read_zip),
    FileFormat("Parquet", rb"PAR1.{0,3}[^ -~\xa1-\xff]", binary.read_parquet),
    FileFormat("EEGLAB", _MATLAB, neuro.read_eeglab, ".set"),
    FileFormat(".mat", _MATLAB, matlab.read_mat),
    FileFormat("HDF5", rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n", hdf5.read_hdf5),
    FileFormat(".mat", rb".{0,3}\x00", matlab.read_mat, ".mat"),  # version 4 has no signature
    FileFormat("CIFTI", rb".{4}n\+2\x00", neuro.read_cifti),
    FileFormat("EDF", rb"0 {7}.{160}\d\d\D\d\d\D\d\d\d\d\D\d\d\D\d\d", neuro.reader_of("edf")),
    FileFormat("BDF", rb"\xffBIOSEMI", neuro.reader_of("bdf")),
    FileFormat("FIF", rb"\x00\x00\x00\x64\x00\x00\x00\x1f", neuro.reader_of("fif")),
    FileFormat(
        "BrainVision",
        rb"(\xef\xbb\xbf)?Brain ?Vision [\w -]*Data Exchange Header",
        neuro.reader_of("brainvision"),
    ),
)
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


def _require_text(path: Path, content: bytes) -> None:
    for signature, what in _UNSUPPORTED.items():
        if re.match(signature, content[:_START], re.S):
            raise ReadError(f"It is {what}.")
    if is_text(content):
        return
    if companion := _COMPANIONS.get(path.suffix.lower()):
        raise ReadError(f"It holds only the samples of a recording. Give its {companion} file.")
    names = ", ".join(dict.fromkeys(form.name for form in FORMATS))
    raise ReadError(
        f"It is neither text nor a supported format: {names}. "
        "Unpack it, or save it as one of these."
    )


def read_content(path: Path, options: ReadOptions) -> Content:
    """Read the file by the first format that it matches, and otherwise as text."""
    start = _start(path)
    for form in FORMATS:
        if form.suffix in ("", path.suffix.lower()) and re.match(form.signature, start, re.S):
            return form.read(path, options)
    _require_text(path, content := load_bytes(path))
    lines = decode_lines(content, options.encoding, str(path))
    del content
    split = split_lines if options.labels else as_lines
    return read_grid(split(lines, options.delimiter), options, str(path))
