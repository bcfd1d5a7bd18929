"""`thoi-fast measures`: a row for every n-plet, in bounded memory."""

import shutil
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from thoi_fast.cli import tables
from thoi_fast.cli.options import Orders, OutputOptions, RunningOptions
from thoi_fast.engine.runtime import Runtime
from thoi_fast.exhaustive.singular import SingularTally
from thoi_fast.inputs.datasets import Datasets, caution, order_range, problem_of
from thoi_fast.support import extension
from thoi_fast.support.atomic import resolved
from thoi_fast.support.frames import masks_of, nplet_columns, nplet_frame
from thoi_fast.support.limits import count_nplets, size_text
from thoi_fast.support.progress import Progress, say
from thoi_fast.support.signals import exit_on_signals
from thoi_fast.support.tensors import to_numpy

_CELLS_AT_ONCE, _WORTH_SAYING = 2**20, 10**7


def _every_row(
    data: Datasets, orders: range, total: int, running: RunningOptions, named: bool
) -> Iterator[pd.DataFrame]:
    """Yield the rows of `multi_order_measures`, in its order; if `named`, with names for masks."""
    tally = SingularTally(data)
    with Progress(running.progress, total, "Measures") as meter:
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
                    meter.advance(count)
    tally.warn()


def stream_measures(
    data: Datasets,
    orders: Orders,
    running: RunningOptions,
    output: OutputOptions,
    more: tables.Sections,
) -> None:
    lowest, highest = order_range(data, orders.min_order, orders.max_order)
    total = data.D * sum(count_nplets(data.N, lowest, highest))
    caution(data, highest)
    if total > _WORTH_SAYING and running.progress is not False:
        say(f"Writing {total:,} rows.")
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
    if least > (free := shutil.disk_usage(resolved(output.out).parent).free):
        raise ValueError(
            f"{total:,} rows need over {size_text(least)}, and the disk has {size_text(free)} "
            "free. Lower --max-order, or use `thoi-fast sweep` for summaries and the best n-plets."
        )
    with exit_on_signals():
        return tables.write(output.out, {**sections, **more})
