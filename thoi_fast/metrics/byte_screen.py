"""The weights of all relabellings as bytes, for csrc/algebra/byte_screen.hpp."""

import numpy as np

from thoi_fast.support.types import Arrays

DOT_PRODUCTS = True  # whether the kernel may use those instructions, where there are any
_DRAWS_AT_ONCE, _RUN, _OFFSET = 5, 16, 64


def narrowed(weights: np.ndarray, has_squares: bool) -> Arrays:
    """Take (draws, terms) weights."""
    count, terms = weights.shape
    length = max(np.linalg.norm(weights, axis=1).max(), 1e-150)
    unit = np.pad(weights / length, [(0, -count % _DRAWS_AT_ONCE), (0, -terms % 4)])
    scale, square_scale = (_OFFSET - 1) / max(np.abs(unit).max(), 1e-6), 16.0 * terms
    whole = np.rint(unit * scale)
    error = np.linalg.norm(unit - whole / scale, axis=1).max()
    runs = np.pad(whole**2, [(0, 0), (0, -whole.shape[1] % (4 * _RUN))])
    run_length = max(runs.reshape(-1, _RUN, 2, 2).sum((1, 3)).max() ** 0.5, 1)
    parts = [whole + _OFFSET, np.floor(unit**2 * square_scale).clip(0, 127)][: 1 + has_squares]
    quads = (
        np.array(parts, np.int8).reshape(len(parts), -1, _DRAWS_AT_ONCE, unit.shape[1]).view("<i4")
    )
    return {
        "narrow": np.ascontiguousarray(quads.swapaxes(2, 3)),
        "scales": np.array([length, scale, square_scale, error, run_length]),
        "dot_products": np.array(int(DOT_PRODUCTS)),
    }
