"""The options of `prepare`, checked. `windows`, `across_trials` and `spectra` take them too."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from thoi_fast.estimators.contract import Estimator
from thoi_fast.estimators.registry import DEFAULTS, choose_estimator
from thoi_fast.inputs.samples import Repairs
from thoi_fast.support.limits import MAX_SAMPLES, choice, integer
from thoi_fast.support.methods import in_words

# The keywords of the functions that cut sources into datasets, with their defaults.
CUTTING = dict.fromkeys(
    ("names", "metadata", "blocks", "networks", "given", "confounds", "runs")
) | {
    "nan": "raise",
    "constant": "raise",
    "missing": (),
}
ESTIMATING = CUTTING | DEFAULTS


def _named(covariates: Any) -> str:
    """Return their names in brackets, if they have any."""
    items = covariates if isinstance(covariates, list | tuple) else [covariates]
    names = [
        n for item in items for n in ([item] if type(item) is str else getattr(item, "columns", ()))
    ]
    return f" ({in_words(dict.fromkeys(names))})" if names else ""


@dataclass(frozen=True)
class Request:
    estimator: Estimator = field(default_factory=lambda: choose_estimator({}))
    names: Sequence[str] | None = None
    repairs: Repairs = field(default_factory=Repairs)
    covariates: dict[str, Any] = field(default_factory=dict)  # given, confounds and runs, if stated
    removed: Any = 0
    missing: tuple[Any, ...] = ()
    blocks: Mapping[Any, Any] | None = None
    keep_series: bool = False
    networks: Any = None
    censors: bool = True  # whether a one-hot confound leaves its row out
    account: list[str] | None = None  # in place of `steps`, if these are not the user's options

    @cached_property
    def steps(self) -> list[str]:
        """Say for a paper what is done to the samples before they are estimated from."""
        stated, nan, constant, length = self.covariates, *self.repairs
        steps = ["Samples with missing values were left out"] * (nan != "raise")
        steps += ["Constant variables were left out"] * (constant != "raise")
        steps += [f"Only the first {length} samples of each dataset were used"] * bool(length)
        if "confounds" in stated:
            steps.append(f"Confounds{_named(stated['confounds'])} were regressed out of each run")
        steps += ["Each run was standardised by itself"] * ("runs" in stated)
        if "given" in stated:
            steps.append(f"Measures were conditioned on covariates{_named(stated['given'])}")
        if np.ndim(self.removed) or self.removed:
            steps.append("Regressors that had been removed earlier counted as lost samples")
        return steps + ["Each variable was a block of several columns"] * bool(self.blocks)

    @classmethod
    def of(
        cls,
        names: Sequence[str] | None = None,
        nan: str = "raise",
        constant: str = "raise",
        length: int | None = None,
        given: Any = None,
        confounds: Any = None,
        runs: Any = None,
        removed: Any = 0,
        missing: Any = (),
        blocks: Mapping[Any, Any] | None = None,
        networks: Any = None,
        **estimator: Any,
    ) -> "Request":
        stated = {"given": given, "confounds": confounds, "runs": runs}
        repairs = Repairs(
            choice("nan", nan, ("raise", "drop", "drop-columns")),
            choice("constant", constant, ("raise", "drop")),
            None if length is None else integer("length", length, 2, MAX_SAMPLES),
        )
        are_several = isinstance(missing, Iterable) and not isinstance(missing, str)
        return cls(
            choose_estimator(estimator),
            names,
            repairs,
            {argument: value for argument, value in stated.items() if value is not None},
            removed,
            tuple(missing) if are_several else (missing,),
            blocks,
            keep_series=True,
            networks=networks,
        )
