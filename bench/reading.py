"""What it costs to get data in: text against pandas' C reader, and the checks of `prepare`."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from series import autoregressive

import thoi_fast as tf
from bench.harness import Job, Settings, best_in_turns, duration
from bench.inputs import samples
from thoi_fast.estimators import dependence
from thoi_fast.estimators.gaussian import autocorrelation


def _text_files() -> dict[str, tuple[pd.DataFrame, dict[str, Any]]]:
    def frame(rows: int, columns: int) -> pd.DataFrame:
        return pd.DataFrame(samples(columns, rows)).add_prefix("r")

    long = frame(100_000, 32)
    return {
        "100,000 × 32, 17 digits": (long, {}),
        "100,000 × 32, 3 decimals": (long.round(3), {}),
        "the same, decimal commas": (long.round(3), {"sep": ";", "decimal": ","}),
        "the same, gaps and a text column": (long.round(3).mask(long > 2).assign(note="rest"), {}),
        "100,000 × 32, whole numbers": ((long * 10).astype(int), {"sep": " "}),
        "240 × 116": (frame(240, 116).round(4), {"sep": "\t"}),
        "200 × 20,000": (frame(200, 20_000).round(4), {}),
    }


@contextmanager
def _unchecked() -> Iterator[None]:
    kept = dependence.in_samples, autocorrelation.is_white
    dependence.in_samples, autocorrelation.is_white = (lambda *_: None), (lambda *_: True)
    try:
        yield
    finally:
        dependence.in_samples, autocorrelation.is_white = kept


def _calls() -> dict[str, Job]:
    random = np.random.default_rng(0)
    triplet = partial(tf.nplets_measures, nplets=[[0, 1, 2]])
    return {
        "One triplet, N = 10, T = 1,000": partial(triplet, samples(10)),
        "the same, autocorrelated": partial(triplet, autoregressive(random, 1000, 10)),
        "`prepare`, N = 64, T = 100,000": partial(tf.prepare, samples(64, 100_000)),
        "the same, autocorrelated, too": partial(tf.prepare, autoregressive(random, 100_000, 64)),
    }


def _start_up(path: Path) -> None:
    pd.DataFrame(samples(10, 200)).add_prefix("r").to_csv(path, index=False)
    run = partial(subprocess.run, capture_output=True, check=True)
    ours, imports = best_in_turns(
        partial(run, [Path(sys.executable).with_name("thoi-fast"), "sweep", path]),
        partial(run, [sys.executable, "-c", "import numpy, pandas, scipy.special"]),
        turns=5,
    )
    print(
        f"\n`thoi-fast sweep` of 10 variables takes {duration(ours)}, {ours / imports:.2f} times "
        "as long as importing NumPy, pandas and scipy.special."
    )


def report(_: Settings) -> None:
    print("| Text file | `read` | pandas | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for title, (frame, dialect) in _text_files().items():
            frame.to_csv(path, index=False, **dialect)
            ours, theirs = best_in_turns(
                partial(tf.read, path, exclude="note" if "note" in frame else None),
                partial(pd.read_csv, path, **dialect),
                seconds=1,
            )
            print(f"| {title} | {duration(ours)} | {duration(theirs)} | {ours / theirs:.2f} |")
        _start_up(path)
    print("\n| Call | Time | Added by the checks |\n|---|--:|--:|")
    for title, call in _calls().items():
        checked, bare = best_in_turns(call, _unchecked()(call))
        print(f"| {title} | {duration(checked)} | {checked / bare - 1:.0%} |")
