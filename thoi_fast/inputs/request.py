"""The options of `prepare`, checked. `windows`, `across_trials` and `spectra` take them too."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from thoi_fast.estimators.contract import Estimator
from thoi_fast.estimators.registry import DEFAULTS, choose_estimator
from thoi_fast.inputs.samples import Repairs
from thoi_fast.support.limits import MAX_SAMPLES, choice, integer

# The keywords of the functions that cut sources into datasets, with their defaults.
CUTTING = dict.fromkeys(("names", "metadata", "blocks", "given", "confounds", "runs")) | {
    "nan": "raise",
    "constant": "raise",
    "missing": (),
}
ESTIMATING = CUTTING | DEFAULTS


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
        )
