"""From a command's options to the library's arguments."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from thoi_fast.cli.options import Preparing, Reading, Scoring
from thoi_fast.files.reader import read
from thoi_fast.files.selection import positions
from thoi_fast.inputs.datasets import Datasets
from thoi_fast.inputs.metrics import EffectSize
from thoi_fast.inputs.prepare import prepare
from thoi_fast.support.atomic import require_writable
from thoi_fast.support.types import Measure
from thoi_fast.support.warnings import optional


def check_targets(reading: Reading, *targets: Path | None) -> None:
    """Before any work: each output can be written, and overwrites no input or other output."""
    taken = {path.resolve() for path in reading.path}
    for target in filter(None, targets):
        require_writable(target)
        if target.resolve() in taken:
            raise ValueError(
                f"{target} is already an input or output of this command. Use another name."
            )
        taken.add(target.resolve())


def _discrete_of(text: str | None) -> bool | int:
    if text is None or text.lower() in ("labels", "true"):
        return text is not None
    if not text.isdigit():
        raise ValueError(f"--discrete must be labels or a number of bins, not {text!r}.")
    return int(text)


def load(reading: Reading, preparing: Preparing) -> Datasets:
    discrete = _discrete_of(preparing.discrete)
    stated = {name: value for name, value in vars(reading).items() if value is not None}
    frames = read(**stated, labels=discrete is True)
    assert isinstance(frames, list)
    given = positions(preparing.given, list(frames[0].columns), "--given") or None
    try:
        options: dict[str, Any] = vars(preparing) | {"given": given, "discrete": discrete}
        data = prepare(frames, **options)
    except ValueError as error:
        named = [path for d, path in enumerate(reading.path) if f"ataset {d} " in str(error)]
        if len(frames) == len(reading.path) and named:
            raise ValueError(f"{named[-1]}: {error}") from None
        raise
    lengths = (
        ""
        if data.T is None
        else "–".join(map(str, sorted({min(data.T), max(data.T)}))) + " samples and "
    )
    origin = f", from {frames[0].attrs['origin']}" if frames[0].attrs else ""
    print(
        f"Read {data.D} dataset{'s' * (data.D > 1)} of {lengths}{data.N} variables{origin}.",
        file=sys.stderr,
    )
    return data


def variables_of(selector: list[str] | None, data: Datasets, flag: str) -> list[int]:
    return positions(selector, list(data.names), flag)


def metric_of(scoring: Scoring, data: Datasets) -> Any:
    if scoring.group_a is None and scoring.group_b is None:
        return scoring.metric
    if scoring.group_a is None or scoring.group_b is None:
        raise ValueError("Give both --group-a and --group-b.")
    datasets = [str(dataset) for dataset in range(data.D)]
    a, b = (
        positions(scoring.group_a, datasets, "--group-a"),
        positions(scoring.group_b, datasets, "--group-b"),
    )
    return EffectSize(a, b, cast(Measure, scoring.metric), scoring.paired)


def bins_of(text: str | None) -> Any:
    try:
        return text and ([float(edge) for edge in text.split(",")] if "," in text else int(text))
    except ValueError:
        raise ValueError(
            f"--bins must be a count, or edges such as -1,0,1, not {text!r}."
        ) from None


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    distributed = optional("distributed", "dask", "--scheduler")
    is_file = Path(scheduler).is_file()
    with distributed.Client(**{"scheduler_file" if is_file else "address": scheduler}) as client:
        yield client
