"""Files that appear whole or not at all."""

import glob
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]
_LONGEST_PLAIN_PATH = 240  # Windows allows 259 characters, and a temporary name is a little longer
_PATIENCE_SECONDS = 3.0


def reachable(path: PathLike) -> Path:
    """Return the path in a form that Windows opens however long it is."""
    if os.name != "nt" or len(whole := os.path.abspath(path)) <= _LONGEST_PLAIN_PATH:
        return Path(path)
    if whole.startswith("\\\\"):  # it has that form already, or is on a server
        return Path(whole if whole[2] == "?" else f"\\\\?\\UNC{whole[1:]}")
    return Path(f"\\\\?\\{whole}")


def resolved(path: PathLike) -> Path:
    """Follow links where the file system can. Some drives of Windows cannot."""
    try:
        return reachable(os.path.realpath(path))
    except OSError:
        return reachable(os.path.abspath(path))


def _move_into_place(temporary: Path, target: Path) -> None:
    """Windows replaces no file that is open. A virus scanner soon lets go, and Excel does not."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return os.replace(temporary, target)
        except PermissionError:
            if time.monotonic() < deadline:
                time.sleep(0.05)
                continue
        kept = temporary.replace(target.with_stem(f"{target.stem}-{secrets.token_hex(2)}"))
        raise PermissionError(
            f"Could not replace {target}, which another program may have open. The new file is "
            f"{kept.name}, in the same folder."
        )


def require_writable(path: PathLike) -> None:
    """Fail now, not after hours of work, if `atomic_write` could not create this file."""
    target = resolved(path)
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if os.path.exists(path) and not os.path.isfile(path):
        if not os.access(path, os.W_OK):
            raise PermissionError(f"Cannot write {path}: it is read-only. Choose another.")
        return
    try:  # permissions do not show a read-only mount, or a quota
        tempfile.NamedTemporaryFile(dir=target.parent, prefix=".").close()
    except OSError as error:
        cause = "read-only" if isinstance(error, PermissionError) else f"closed ({error.strerror})"
        raise PermissionError(
            f"Cannot write {path}: its folder is {cause}. Choose another."
        ) from None


def remove_unfinished(path: PathLike) -> None:
    """Remove what a killed process left of its writes to this path. Nobody may be writing it."""
    target = resolved(path)
    for file in target.parent.glob(f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            file.unlink()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, then move into place. On any failure the old file stays as it was."""
    require_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):  # a device or pipe is never replaced
        with open(path, "wb") as file:
            yield file
        return
    target = resolved(path)
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        _move_into_place(temporary, target)
    except OSError as error:
        if error.errno is None:
            raise
        message = (
            f"Could not write {path}: {os.strerror(error.errno)}. An earlier file there is kept."
        )
        raise OSError(error.errno, message) from error
    finally:
        temporary.unlink(missing_ok=True)
