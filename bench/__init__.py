"""Benchmarks: `make bench`, or `python -m bench --help`."""

import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the oracle and generated series
if released := os.environ.get("THOI_FAST_RELEASED"):  # the harness sets it for that contender
    sys.path.insert(0, released)
