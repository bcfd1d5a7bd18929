"""Dealing with torch without importing it. Whoever holds a tensor has imported it already."""

import os
import sys
from typing import Any

import numpy as np

from thoi_fast.support.limits import MAX_THREADS, TooLargeError, physical_cores, size_text

Array = Any  # a NumPy array or a torch tensor; code that takes one uses only what both offer


def loaded_torch() -> Any:
    """None unless the program has imported it."""
    torch = sys.modules.get("torch")
    return torch if hasattr(torch, "manual_seed") else None


def is_tensor(values: object) -> bool:
    return (torch := loaded_torch()) is not None and isinstance(values, torch.Tensor)


def namespace(array: Array) -> Any:
    return loaded_torch() if is_tensor(array) else np


def _holds_tensors(values: Any) -> bool:
    """Judged by the first and the last item, at any depth."""
    if isinstance(values, list | tuple) and values:
        return _holds_tensors(values[0]) or _holds_tensors(values[-1])
    return is_tensor(values)


def to_numpy(values: Any) -> np.ndarray:
    if is_tensor(values):
        return (values.float() if "bfloat16" in str(values.dtype) else values).numpy(force=True)
    if isinstance(values, list | tuple) and values and _holds_tensors(values):
        values = [to_numpy(item) for item in values]
    return np.asarray(values)


def torch_dtype(dtype: Any) -> Any:
    import torch

    return getattr(torch, np.dtype(dtype).name)


def default_threads() -> int:
    """As many as torch uses, or would use: OMP_NUM_THREADS, or else the physical cores."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else MAX_THREADS
    if (torch := loaded_torch()) is not None:
        return min(torch.get_num_threads(), allowed)
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(stated) if stated.isdigit() and int(stated) else physical_cores(), allowed)


def dtype_on(device: Any, dtype: Any) -> Any:
    """Apple's GPUs have no float64."""
    return torch_dtype(np.float32) if str(device).startswith("mps") else dtype


def require_device_memory(device: Any, size: int, what: str, remedy: str) -> None:
    if device.type != "cuda" or size < 2**25:
        return
    cuda = loaded_torch().cuda
    cached = cuda.memory_reserved(device) - cuda.memory_allocated(device)
    if size > (free := cuda.mem_get_info(device)[0] + cached):
        raise TooLargeError(
            f"{what} would take {size_text(size)} on {device}, and {size_text(free)} is free. "
            f'{remedy}, free the device, or pass device="cpu".'
        )
