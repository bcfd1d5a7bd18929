"""Tables as text, JSON, CSV or Parquet. Each writer takes frames one at a time."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from thoi_fast.support.atomic import atomic_write
from thoi_fast.support.display import cell_text, plain_text
from thoi_fast.support.warnings import optional

FORMAT_VERSION = 1
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
SUFFIXES = (*_SEPARATORS, ".parquet", ".json")
# The tables that any command writes beside its first one.
SIBLINGS = (
    "lowest",
    "highest",
    "histogram",
    "participation",
    "pairs",
    "tse",
    "irreducible",
    "networks",
    "findings",
    "counts",
    "datasets",
)

Frames = Iterable[pd.DataFrame]
Sections = Mapping[str, Frames]


def check_suffix(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"--out must end in one of {', '.join(SUFFIXES)}, which sets its format.")
    if path is not None and path.suffix.lower() == ".parquet":
        optional("pyarrow.parquet", "io", "Writing Parquet")


def as_text(frames: Frames) -> Iterator[str]:
    """Numbers are aligned on the right. Names go last, since they are of any length."""
    widths: dict[str, int] = {}
    for frame in frames:
        labels = [label for label in frame.columns if label not in ("nplet", "names")]
        cells = {label: [cell_text(value) for value in frame[label].tolist()] for label in labels}
        names = (
            [cell_text(value) for value in frame["names"]]
            if "names" in frame
            else [""] * len(frame)
        )
        if not widths:
            widths = {
                c: max(len(c), *map(len, cells[c]), 9 * (frame[c].dtype.kind == "f"))
                for c in labels
            }
            yield (
                "  ".join(
                    [*(c.rjust(widths[c]) for c in labels), ("names" if "names" in frame else "")]
                ).rstrip()
                + "\n"
            )
        columns = ([cell.rjust(widths[label]) for cell in cells[label]] for label in labels)
        yield "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, names, strict=True))


def as_json(sections: Sections, extra: Mapping[str, Any] | None = None) -> Iterator[str]:
    """Yield one object with a list of rows for each section. Missing values are null."""
    yield "{" + "".join(f"{json.dumps(k)}: {json.dumps(v)}, " for k, v in (extra or {}).items())
    for index, (name, frames) in enumerate(sections.items()):
        yield f"{', ' if index else ''}{json.dumps(name)}: ["
        separator = ""
        for frame in (frame for frame in frames if len(frame)):
            rows = frame.astype(object).where(
                frame.replace([np.inf, -np.inf], np.nan).notna(), None
            )
            yield separator + json.dumps(rows.to_dict("records"), allow_nan=False)[1:-1]
            separator = ", "
        yield "]"
    yield "}\n"


def _as_label(value: Any) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    text = plain_text(value)
    return (
        "'" + text
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def as_csv(frames: Frames, separator: str = ",") -> Iterator[str]:
    for index, frame in enumerate(frames):
        frame = frame.copy(deep=False)
        for position in (i for i, dtype in enumerate(frame.dtypes) if dtype.kind == "O"):
            frame.isetitem(position, frame.iloc[:, position].map(_as_label).to_numpy())
        labels = [_as_label(label) for label in frame.columns]
        yield frame.to_csv(
            sep=separator, index=False, header=index == 0 and labels, lineterminator="\n"
        )


def _write_parquet(file: BinaryIO, frames: Frames) -> None:
    arrow = optional("pyarrow", "io", "Writing Parquet")
    tables = (arrow.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    schema = first.schema.with_metadata(first.schema.metadata | {b"thoi-fast": str(FORMAT_VERSION)})
    parquet = optional("pyarrow.parquet", "io", "Writing Parquet")
    with parquet.ParquetWriter(file, schema, use_dictionary=False) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def sibling(path: Path, section: str) -> Path:
    return path.with_name(f"{path.stem}.{section}{path.suffix}")


def write(path: Path, sections: Sections) -> None:
    """JSON holds every section. Other formats have the first there, and the rest beside it.

    An export that replaces another takes the other's tables away, or they would pass for its own.
    """
    replaces, beside = path.is_file(), list(sections)[1:]
    if path.suffix.lower() == ".json" or path.is_char_device():
        return _write_file(path, sections)
    for name in beside:
        _write_file(sibling(path, name), {name: sections[name]})
    _write_file(path, sections)
    for name in set(SIBLINGS) - set(beside) if replaces else ():
        sibling(path, name).unlink(missing_ok=True)
    return None


def _write_file(path: Path, sections: Sections) -> None:
    suffix, (frames, *_) = path.suffix.lower(), sections.values()
    with atomic_write(path) as file:
        if suffix == ".parquet":
            return _write_parquet(file, frames)
        if suffix == ".json":
            parts = as_json(sections, {"format_version": FORMAT_VERSION})
        else:
            parts = as_csv(frames, _SEPARATORS[suffix])
        for index, part in enumerate(parts):
            marked = index == 0 and not part.isascii()  # or Excel would take it for a code page
            file.write(part.encode("utf-8-sig" if marked else "utf-8"))
    return None


def show(sections: Sections, form: str, titles: Mapping[str, str] | None = None) -> None:
    if form == "json":
        sys.stdout.writelines(as_json(sections))
    elif form == "csv":
        sys.stdout.writelines(as_csv(next(iter(sections.values()))))
    else:
        for index, (name, frames) in enumerate(sections.items()):
            if titles and len(sections) > 1:
                print(("\n" if index > 0 else "") + titles[name])
            sys.stdout.writelines(as_text(frames))
    sys.stdout.flush()
