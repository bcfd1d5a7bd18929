"""Files that appear whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike) -> None:
    """Fail now, not after hours of work, if `atomic_write` could not create this file."""
    target = Path(path).resolve()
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


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, then move into place. On any failure the old file stays as it was."""
    require_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):  # a device or pipe is never replaced
        with open(path, "wb") as file:
            yield file
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None:
            raise
        message = (
            f"Could not write {path}: {os.strerror(error.errno)}. An earlier file there is kept."
        )
        raise OSError(error.errno, message) from error
    finally:
        temporary.unlink(missing_ok=True)
