"""From the bytes of a text file to its lines."""

import codecs
import gzip
import io
import re
from pathlib import Path

from thoi_fast.files.table import ReadError
from thoi_fast.support.limits import MAX_FILE_BYTES, size_text
from thoi_fast.support.machine import available_memory
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKING_COPIES = 6
_GUESSES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]


def load_bytes(path: Path) -> bytes:
    """Return the content, unzipped, unless it turns out too large."""
    limit = min(MAX_FILE_BYTES, available_memory() / _WORKING_COPIES)
    with open(path, "rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        parts, size = [], 0
        step = max(2**24, int(min(path.stat().st_size, limit)) + 1)  # a plain file comes in one
        while part := stream.read(step):
            parts.append(part)
            if (size := size + len(part)) > limit:
                raise ReadError(
                    f"It holds over {size_text(limit)} of text, too much to parse in the memory "
                    "available. Save it as .npy or Parquet."
                )
    return b"".join(parts)


def _code_page(content: bytes) -> str:
    """A guess, which can change only the spelling of names: digits are the same in all."""
    lines = re.findall(rb"[^\r\n]+", content[: 2**20])
    sample = b"\n".join(line for line in lines if not line.isascii())[: 2**14]
    if re.search(rb"[\x80-\xff]{3}", sample):  # not a Latin alphabet with a few accents
        import charset_normalizer

        match = charset_normalizer.from_bytes(sample, cp_isolation=_GUESSES).best()
        if match is not None:
            return match.encoding
    if re.search(rb"[a-z][\x80-\x9f]|[\x80-\x9f][a-z]", sample) and not re.search(
        rb"[\xe0-\xff]", sample
    ):
        return "mac_roman" if b"\n" not in content else "cp1252"
    return "cp1252" if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "latin-1"


def _detect(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def is_text(content: bytes) -> bool:
    """Judged by its start. Read as UTF-16, binary data makes characters from all over Unicode."""
    encoding = _detect(content)
    start = content[: 2**14].decode(encoding, "replace").rstrip("\x1a\0")
    plain = len(start.encode("ascii", "ignore"))
    if re.search("[\0-\x08]", start):
        return False
    return encoding.startswith("utf-8") or plain >= len(start) // 8


def _lines(content: bytes, encoding: str) -> list[str]:
    """A piece at a time, which stays in the cache."""
    stream, lines = io.TextIOWrapper(io.BytesIO(content), encoding), [""]
    while piece := stream.read(2**18):
        first, *others = piece.replace("\ufeff", "").split("\n")
        lines[-1] += first
        lines += others
    lines[-1] = lines[-1].rstrip("\x1a\0")
    return lines


def decode_lines(content: bytes, encoding: str | None, source: str) -> list[str]:
    chosen, guessed = encoding or _detect(content), False
    try:
        try:
            lines = _lines(content, chosen)
        except UnicodeDecodeError:
            if encoding or chosen != "utf-8":
                raise
            lines, guessed = _lines(content, chosen := _code_page(content)), True
    except (UnicodeError, LookupError) as error:
        raise ReadError(
            f"It is not {chosen} text ({error}). Name its encoding with {option('encoding')}."
        ) from None
    if any("\0" in line for line in lines):
        raise ReadError(
            f"It is damaged, or not {chosen} text: it has zero bytes. Copy it again, or name its "
            f"encoding with {option('encoding')}."
        )
    if guessed:
        warn(
            f"{source} is not UTF-8, and was read as {chosen}. If its names look wrong, give the "
            f"code page with {option('encoding')}."
        )
    return lines
