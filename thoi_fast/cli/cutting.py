"""The options that cut each file into windows, times or frequencies."""

import csv
import re
from collections.abc import Callable
from dataclasses import fields
from inspect import signature
from typing import Any

import pandas as pd

from thoi_fast.cli.networks import networks_from
from thoi_fast.cli.options import Cutting, Preparing
from thoi_fast.cli.wording import WORDING
from thoi_fast.files.selection import positions
from thoi_fast.inputs.across_trials import across_trials
from thoi_fast.inputs.datasets import Datasets
from thoi_fast.inputs.prepare import prepare
from thoi_fast.inputs.spectra import spectra
from thoi_fast.inputs.trials import Trials
from thoi_fast.inputs.windows import windows

_MAKERS: dict[str, Callable[..., Datasets]] = {
    "windows": windows,
    "across_trials": across_trials,
    "spectra": spectra,
}
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"


def _keywords(function: Callable[..., Any]) -> set[str]:
    return set(signature(function).parameters)


def listed(texts: list[str] | None) -> list[str]:
    """Return the items of options that may be repeated, and may list several with commas."""
    return [
        part for text in texts or () for part in next(csv.reader([text], skipinitialspace=True))
    ]


def _stated(preparing: Preparing) -> dict[str, Any]:
    defaults = vars(Preparing())
    return {name: value for name, value in vars(preparing).items() if value != defaults[name]}


def reads_trials(preparing: Preparing) -> bool:
    return preparing.across_trials or (preparing.spectra and bool(preparing.by))


def maker_of(preparing: Preparing) -> Callable[..., Datasets]:
    """Return the function that makes the datasets, unless an option is not for it."""
    keyword, stated = WORDING.keyword, _stated(preparing)
    if len(chosen := [name for name in _MAKERS if name in stated]) > 1:
        raise ValueError(f"Choose one of {' and '.join(map(keyword, chosen))}.")
    maker = _MAKERS[chosen[0]] if chosen else prepare
    # The length of windows is not the length of the datasets.
    taken = _keywords(maker) - ({"length"} if maker is windows else set())
    for name in (
        option for option in stated if option not in {*taken, *chosen, "select", "categorical"}
    ):
        if name in ("confound_columns", "censor") and not reads_trials(preparing):
            continue
        if name in (option.name for option in fields(Cutting)):
            takers = (keyword(function) for function, f in _MAKERS.items() if name in _keywords(f))
            raise ValueError(f"{keyword(name)} needs {' or '.join(takers)}.")
        raise ValueError(f"{keyword(name)} cannot apply with {keyword(chosen[0])}. Leave it out.")
    return maker


def _bands(texts: list[str]) -> dict[str, tuple[float, float]]:
    bands = {}
    for text in listed(texts):
        name, _, ends = text.rpartition("=")
        if not (found := re.fullmatch(f"{_NUMBER}-{_NUMBER}", ends)) or (name or ends) in bands:
            raise ValueError(
                f"--bands must list each once, as in alpha=8-12,beta=13-30, not {text!r}."
            )
        bands[name or ends] = (float(found[1]), float(found[2]))
    return bands


def _blocks(texts: list[str], names: list[str]) -> dict[str, list[int]]:
    blocks = {}
    for name, _, columns in (text.partition("=") for text in texts):
        if not name or not columns or name in blocks:
            raise ValueError(
                "Give each block once, as in --blocks left=C3,P3 --blocks right=C4,P4."
            )
        blocks[name] = positions(columns, names, "--blocks")
    return blocks


def made(frames: list[pd.DataFrame], preparing: Preparing, options: dict[str, Any]) -> Datasets:
    """Return the datasets of these sources. `options` are those that needed the files first."""
    maker, arguments = maker_of(preparing), _stated(preparing)
    if preparing.bands:
        arguments["bands"] = _bands(preparing.bands)
    if preparing.blocks:
        arguments["blocks"] = _blocks(preparing.blocks, list(frames[0].columns))
    if preparing.networks:
        variables = list(arguments.get("blocks") or frames[0].columns)
        arguments["networks"] = networks_from(preparing.networks, variables)
    arguments |= {"by": listed(preparing.by) or None} | options
    arguments |= {"length": preparing.windows} if maker is windows else {}
    sources = list(map(Trials.of_frame, frames)) if "trials" in frames[0].attrs else frames
    return maker(sources, **{name: arguments[name] for name in arguments.keys() & _keywords(maker)})
