"""The container of stored files: an uncompressed .npz with a JSON header, and no pickles."""

import io
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from thoi_fast.support.atomic import PathLike, atomic_write, reachable
from thoi_fast.support.limits import MAX_FILE_BYTES, require_memory, size_text
from thoi_fast.support.types import Arrays

VERSIONS = {"result": 4, "checkpoint": 4, "test": 2}
_HEADER = "thoi-fast.json"


class ArchiveError(ValueError):
    """A stored result, test or checkpoint that cannot be used. The message gives the cause.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> _ = open("notes.txt", "w").write("This is no result.")
    >>> tf.SweepResult.load("notes.txt")
    Traceback (most recent call last):
    thoi_fast.exhaustive.archive.ArchiveError: notes.txt is not a thoi-fast result. ...
    """


def write(path: PathLike, kind: str, header: dict[str, Any], arrays: Arrays) -> None:
    header = {"format": f"thoi-fast {kind}", "version": VERSIONS[kind], **header}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), False)


def holds(path: PathLike, kind: str) -> bool:
    """Tell from its start whether a file claims to be of this kind."""
    with open(reachable(path), "rb") as file:
        return json.dumps({"format": f"thoi-fast {kind}"})[:-1].encode() in file.read(128)


def _parse(content: bytes) -> np.ndarray:
    """Return an array no larger than its bytes, whatever its header claims."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if fortran or dtype.kind not in "if":
        raise ValueError("an array has the wrong type")
    if math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array has the wrong size")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()


@contextmanager
def opened(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """Yield the header and arrays. What fails while the caller interprets them is damage too."""
    if (size := reachable(path).stat().st_size) > MAX_FILE_BYTES:
        raise ArchiveError(f"{path} has {size_text(size)}, more than any thoi-fast {kind}.")
    foreign = ArchiveError(f"{path} is not a thoi-fast {kind}. Check the file name.")
    with open(reachable(path), "rb") as file:
        start = file.read(64)
        if len(start) == 64 and not (start.startswith(b"PK") and _HEADER.encode() in start):
            raise foreign
        if not b"PK\x03\x04".startswith(start[:4]):
            raise foreign
        require_memory(3 * size, f"Loading {path}", "Use a machine with more.")
        try:
            with zipfile.ZipFile(file) as archive:
                members = archive.infolist()
                if any(member.compress_type != zipfile.ZIP_STORED for member in members):
                    raise ValueError("it has been compressed")
                if sum(member.compress_size for member in members) > size:
                    raise ValueError("its parts overlap")
                header = json.loads(archive.read(_HEADER))
                if header["format"] != f"thoi-fast {kind}":
                    raise ArchiveError(f"{path} is a {header['format']}, not a thoi-fast {kind}.")
                if header["version"] > VERSIONS[kind]:
                    raise ArchiveError(
                        f"{path} has format version {header['version']}, from a newer release; "
                        f"this one reads up to version {VERSIONS[kind]}. Upgrade thoi-fast."
                    )
                names = (member.filename for member in members if member.filename != _HEADER)
                arrays = {name.removesuffix(".npy"): _parse(archive.read(name)) for name in names}
            yield header, arrays
        except ArchiveError:
            raise
        except Exception as error:  # parsers meet damage with errors of many types
            raise ArchiveError(
                f"{path} is truncated or damaged ({error}). Copy it again, or run the sweep anew "
                "under another name."
            ) from error
