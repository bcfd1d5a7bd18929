"""Benchmarks: `make bench`, or `python -m bench --help`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the oracle and generated series
