"""What the commands do once their options are parsed."""

import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thoi_fast.backends.choose import Runtime
from thoi_fast.cli import inputs, tables
from thoi_fast.cli.options import Orders, Output, Preparing, Reading, Running
from thoi_fast.exhaustive.checkpoint import exit_on_sigterm
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import Datasets, order_range, problem_of
from thoi_fast.support import extension
from thoi_fast.support.atomic import atomic_write
from thoi_fast.support.frames import masks_of, nplet_columns, nplet_frame
from thoi_fast.support.limits import count_nplets, size_text
from thoi_fast.support.progress import Progress
from thoi_fast.support.tensors import to_numpy
from thoi_fast.support.types import MEASURES
from thoi_fast.support.warnings import optional

_CELLS_AT_ONCE = 2**20
_BRIEF = [
    "dataset",
    "order",
    "count",
    "singular",
    "synergistic",
    "o_min",
    "o_max",
    "o_mean",
    "o_std",
]


def begin(
    reading: Reading,
    preparing: Preparing,
    output: Output,
    plot: Path | None = None,
    checkpoint: Path | None = None,
) -> Datasets:
    tables.check_suffix(output.out)
    check_files(reading, [plot], output.out, checkpoint)
    return inputs.load(reading, preparing)


def check_files(reading: Reading, plots: list[Path | None], *others: Path | None) -> None:
    inputs.check_targets(reading, *plots, *others)
    for plot in filter(None, plots):
        optional("matplotlib", "plot", "--plot").use("agg")
        if plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
            raise ValueError(
                "--plot must end in .png, .pdf, .svg, .jpg or .eps, which sets its format."
            )


def save_figure(path: Path | None, draw: Callable[[], Any]) -> None:
    if path is not None:
        with atomic_write(path) as file:
            draw().figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def report(frames: dict[str, pd.DataFrame], output: Output) -> None:
    """The result is printed even if saving it fails, and saved even if nobody reads the output."""
    sections = {name: [frame] for name, frame in frames.items()}
    try:
        if output.out is not None:
            tables.write(output.out, sections)
    finally:
        tables.show(
            sections,
            output.format,
            {name: name.capitalize() for name in frames} if len(frames) > 1 else None,
        )


def with_pair_names(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    pairs = zip(frame["first"], frame["second"], strict=True)
    return frame.assign(
        names=pd.Series([(names[a], names[b]) for a, b in pairs], frame.index, object)
    )


def all_pairs(result: SweepResult) -> pd.DataFrame:
    cells = result.summary[["dataset", "order"]].itertuples(index=False)
    frames = {(dataset, order): result.pairs(dataset, order) for dataset, order in cells}
    frame = pd.concat(frames, names=["dataset", "order"]).reset_index([0, 1])
    return with_pair_names(frame.reset_index(drop=True), result.names)


def pair_order(result: SweepResult) -> int | None:
    """Sampled orders cannot be pooled, so one map of pairs shows the highest."""
    return result.orders[-1] if result.sampled else None


def report_sweep(result: SweepResult, extras: dict[str, pd.DataFrame], output: Output) -> None:
    if result.precision_note:
        print(result.precision_note, file=sys.stderr)
    sections = {
        "summary": [result.summary],
        "lowest": [result.top()],
        "highest": [result.top(True)],
    }
    sections |= {name: [frame] for name, frame in extras.items()}
    try:
        if output.out is not None and output.out.suffix.lower() in tables.SUFFIXES:
            tables.write(output.out, sections)
        elif output.out is not None:
            result.save(output.out)
    finally:
        what = result.metric.upper() if result.metric in MEASURES else "effect size"
        titles = {"summary": "Summary", "lowest": f"Lowest {what}", "highest": f"Highest {what}"}
        if result.metric == "o":
            titles["lowest"] = "Most synergistic (lowest O-information)"
            titles["highest"] = "Most redundant (highest O-information)"
        if output.format == "table":
            sections["summary"] = [result.summary[_BRIEF]]
        tables.show(sections, output.format, titles | {name: name.capitalize() for name in extras})


def _every_row(
    data: Datasets, orders: range, total: int, running: Running, named: bool
) -> Iterator[pd.DataFrame]:
    """The rows of `multi_order_measures`, in its order; if `named`, with names for masks."""
    tally = SingularTally(data)
    with Progress(running.progress, total, "Measures") as bar:
        for dataset in range(data.D):
            problem = problem_of(data).only([dataset])
            engine = Runtime.of(**vars(running)).open(problem)
            for order in orders:
                for first, count, measures in engine.batches(order, _CELLS_AT_ONCE // (data.N + 6)):
                    nplets = extension.list_nplets(data.N, order, first, count)
                    tally.add(measures[..., 0], nplets.__getitem__, dataset)
                    values, masks = (
                        to_numpy(measures[:, 0]).astype(problem.dtype, copy=False),
                        masks_of(nplets, data.N),
                    )
                    keys = np.full(count, dataset), np.full(count, order)
                    if named:
                        frame = nplet_frame(keys[0], values, masks[:, :0], keys[1], ())
                        yield frame.assign(names=nplet_columns(list(nplets), data.names)["names"])
                    else:
                        yield nplet_frame(keys[0], values, masks, keys[1], data.names)
                    bar.advance(count)
    tally.warn()


def stream_measures(data: Datasets, orders: Orders, running: Running, output: Output) -> None:
    lowest, highest = order_range(data, orders.min_order, orders.max_order)
    total = data.D * sum(count_nplets(data.N, lowest, highest))
    caution(data, highest)
    if len(set(data.names)) < data.N:
        data = replace(
            data, names=tuple(f"{name}_{index}" for index, name in enumerate(data.names))
        )
    named = output.out is None and output.format == "table"
    sections = {"measures": _every_row(data, range(lowest, highest + 1), total, running, named)}
    if output.out is None:
        return tables.show(sections, output.format)
    least = total * (
        3 * problem_of(data).dtype.itemsize
        if output.out.suffix.lower() == ".parquet"
        else 40 + 5 * data.N
    )
    if least > (free := shutil.disk_usage(output.out.resolve().parent).free):
        raise ValueError(
            f"{total:,} rows need over {size_text(least)}, and the disk has {size_text(free)} "
            "free. Lower max_order, or use sweep() for summaries and the best n-plets."
        )
    with exit_on_sigterm():
        return tables.write(output.out, sections)
