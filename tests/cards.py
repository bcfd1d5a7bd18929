"""Where the tests run Triton's kernels: on a card if there is one, else in the interpreter.

With THOI_FAST_PTX=1 they are compiled instead, and their PTX runs on the CPU (gpu/ptx.py).
"""

import os

import pytest
import torch

HAS_CARD = torch.cuda.is_available()
RUNS_PTX = bool(os.environ.get("THOI_FAST_PTX")) and not HAS_CARD
IS_COMPILED = HAS_CARD or RUNS_PTX
DEVICE = "cuda" if HAS_CARD else "cpu"
TRITON = {"backend": "triton", "device": DEVICE}
# For a test that takes the fixture `runtime`, and many seconds in Triton's interpreter.
slow_with_triton = pytest.mark.parametrize(
    "runtime", ["cpu", "torch", pytest.param("triton", marks=pytest.mark.slow)], indirect=True
)
KERNELS = {
    *("unrolled", "blocked", "walk", "extension", "summary", "draws", "scores", "offers"),
    *("histogram", "score_counts", "linear", "products", "settle"),
}
