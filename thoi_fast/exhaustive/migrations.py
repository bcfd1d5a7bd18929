"""Files of earlier format versions, in today's form."""

from typing import Any

from thoi_fast.backends.job import Arrays

Header = dict[str, Any]


def result(header: Header, arrays: Arrays) -> Header:
    if header["version"] == 1:
        header = header | {"datasets": len(arrays["counts"])}
    return header


def checkpoint(header: Header, arrays: Arrays) -> Header:
    if header["version"] == 1:
        # It counted its passes, and stored every array for each, the unused ones empty.
        first = ["moments", "top", *["histogram"] * (arrays["0.edges"].shape != (0,))]
        passes = {1: [first], 2: [first, ["histogram"]]}[header["passes"]]
        header = header | {"passes": passes, "options": {"bias": "independent"} | header["options"]}
    return header
