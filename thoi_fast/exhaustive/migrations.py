"""Files of earlier format versions, brought to the current one."""

from typing import Any, cast

from thoi_fast.inputs.metadata import of_file_names, to_stored
from thoi_fast.metrics.contract import Cohort, Score
from thoi_fast.metrics.registry import as_metric
from thoi_fast.support.types import MEASURES, Arrays, Measure

Header = dict[str, Any]


def result(header: Header, arrays: Arrays) -> Header:
    if header["version"] == 1:
        header = header | {
            "datasets": len(arrays["counts"]),
            "precision": "double",
            "precision_note": "",
            "sample": 0,
        }
    if header["version"] <= 2:
        files = header.get("files", [])
        named = of_file_names(files) if files and len(files) == header["datasets"] else None
        added = {"metadata": [] if named is None else to_stored(named), "notes": {}}
        header = added | {"score": _score(header["metric"])._asdict()} | header
    return {"networks": []} | header if header["version"] <= 3 else header


def _score(label: str) -> Score:
    """Up to version 2, a result had only the label of its metric."""
    if label in MEASURES:
        return as_metric(cast(Measure, label), Cohort(1)).score
    if label.startswith("EffectSize"):
        return Score("effect size", "Cohen's d", compares_groups=True)
    return Score(label, "Score")


def checkpoint(header: Header, arrays: Arrays) -> Header:
    """Return the header in the current format, and add to the arrays what they lack."""
    if header["version"] == 1:
        # It counted its passes, and stored every array for each, the unused ones empty. A histogram
        # took its range from the moments.
        first = ["moments", "top", *["histogram"] * (arrays["0.edges"].shape != (0,))]
        if isinstance(header["options"]["bins"], int):
            first.append("extremes")
            arrays["0.extremes"] = arrays["0.moments"][:, :, :2, 2].copy()
        passes = {1: [first], 2: [first, ["histogram"]]}[header["passes"]]
        options = {"bias": "independent", "precision": "double"} | header["options"]
        header = header | {"passes": passes, "options": options}
    return header
