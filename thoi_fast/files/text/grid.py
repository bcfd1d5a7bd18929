"""From rows of cells, of a text file or a sheet, to a table of numbers."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from thoi_fast.files.table import ReadError, ReadOptions, Table
from thoi_fast.files.text import numbers
from thoi_fast.files.text.body import LEADING, Body
from thoi_fast.files.text.delimited import Lines, Row, filled, is_comment
from thoi_fast.files.text.labelled import read_labels
from thoi_fast.files.text.layout import find_layout
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import listing

_SAMPLED_ROWS, _SAMPLED_CELLS = 400, 2000
_UNLIKELY = 1e-4


def _sample(rows: Iterator[Row]) -> list[Row]:
    """Return the first rows, down to a good way below any preamble."""
    sample, cells, with_numbers = [], 0, 0
    for row in rows:
        sample.append(row)
        if not is_comment(row[1][0]) and any(map(numbers.is_number, row[1][:50])):
            cells, with_numbers = cells + len(row[1]), with_numbers + 1
        enough = cells > _SAMPLED_CELLS and with_numbers >= max(7, 0.7 * len(sample))
        if enough or len(sample) >= _SAMPLED_ROWS:
            break
    return sample


def _numbers_the_rows(values: np.ndarray, names: list[str] | None) -> bool:
    """Tell whether the first column holds labels, such as atlas numbers, and is no sample."""
    first, rest = values[:, 0], values[:, 1:100]
    if rest.size == 0 or (first != first.round()).any() or len(np.unique(first)) < len(first):
        return False
    if names and not numbers.is_number(names[0]) and all(map(numbers.is_number, names[1:100])):
        return True
    chance = ((rest == rest.round()).sum() + 1) / (rest.size + 1)
    return chance ** len(first) < _UNLIKELY or (len(first) > 4 and (np.diff(first) == 1).all())


def _row_labels(
    body: Body, values: np.ndarray, keep: list[int], names: list[str] | None
) -> tuple[int, list[str] | None]:
    """With variables in rows, return how many of the columns `keep` label them, and the labels.
    Names go before numbers."""
    texts: list[int] = []
    counters: list[int] = []
    for place, column in enumerate(c for c in keep[:-1] if c < LEADING):
        later = keep[place : place + 100]
        if column in body.faults and np.isnan(values[:, column]).all():
            texts.append(column)
        elif (place == 0 and names and not names[column]) or (
            not counters
            and _numbers_the_rows(values[:, later], names and [names[c] for c in later])
        ):
            counters.append(column)
        else:
            break
    if not (chosen := texts[:1] or counters):
        return 0, None
    return len(texts + counters), [cells[chosen[0]].strip() for cells in body.leading]


def read_grid(source: Lines | Iterable[Row], options: ReadOptions, name: str) -> Table:
    """`source` is a text file or the rows of a sheet."""
    rows, delimiter = (
        (source.rows(), source.delimiter) if isinstance(source, Lines) else (source, None)
    )
    if options.labels:
        return read_labels(rows, options.header, options.skip_rows, options.transpose, name)
    remaining = (row for row in rows if row[0] > options.skip_rows and filled(row[1]))
    if not (sample := _sample(remaining)):
        raise ReadError("It is empty.")
    layout = find_layout(sample, options.header, delimiter, name)
    first_rows, names = sample[layout.start :], layout.names
    decimal = options.decimal or numbers.detect_decimal(
        [cell for _, cells in first_rows if not is_comment(cells[0]) for cell in cells[:2000]],
        delimiter,
    )
    body = Body(layout, decimal, options.transpose)
    if isinstance(source, Lines):
        body.add_lines(source, sample[layout.start - 1][0] if layout.start else options.skip_rows)
    else:
        body.add_rows(itertools.chain(first_rows, remaining), padded=True)
    values = body.values(name)

    blank = np.isnan(values[0])
    blank[blank] = np.isnan(values[:, blank]).all(0)
    blank[list(body.faults)] = False
    if names is None and not options.transpose:
        # Nothing but its place says which region a column is. A sheet's table may begin further in.
        keep = list(range(0 if delimiter else int(blank.argmin()), layout.width))
    else:
        keep = [c for c in range(layout.width) if not blank[c] or (names and names[c])]
    cells = max((len(row) for _, row in first_rows), default=layout.width)
    if delimiter and names and cells < layout.width and blank[cells:].all():
        warn(
            f"The header of {name} has {layout.width} names, but its rows have only {cells} "
            "values. They got the first names, which is wrong unless the last ones, "
            f"{listing(names[cells:])}, are those without data. Correct the header.",
            "header",
        )
    if options.transpose:
        skipped, labels = _row_labels(body, values, keep, names)
    else:
        skipped, labels = int(bool(keep) and names is not None and not names[keep[0]]), None
    keep = keep[skipped:]
    return Table(
        values if len(keep) == layout.width else values[:, keep],
        None if names is None else [names[c] or f"var_{i}" for i, c in enumerate(keep)],
        labels,
        {i: body.faults[c] for i, c in enumerate(keep) if c in body.faults},
    )
