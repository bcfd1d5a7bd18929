"""Files of earlier format versions, in today's form."""

from typing import Any

from thoi_fast.backends.job import Arrays

Header = dict[str, Any]


def result(header: Header, arrays: Arrays) -> Header:
    if header["version"] == 1:
        header = header | {
            "datasets": len(arrays["counts"]),
            "precision": "double",
            "precision_note": "",
            "sample": 0,
        }
    return {"files": [], "notes": {}} | header


def checkpoint(header: Header, arrays: Arrays) -> Header:
    """It may add to the arrays."""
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
