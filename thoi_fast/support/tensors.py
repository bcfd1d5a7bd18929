"""Dealing with torch without importing it. Whoever holds a tensor has imported it already."""

import sys
from typing import Any

import numpy as np

Array = Any  # a NumPy array or a torch tensor; code that takes one uses only what both offer


def loaded_torch() -> Any:
    """Return the torch module if the program has imported it, and otherwise None."""
    torch = sys.modules.get("torch")
    return torch if hasattr(torch, "manual_seed") else None


def is_tensor(values: object) -> bool:
    return (torch := loaded_torch()) is not None and isinstance(values, torch.Tensor)


def namespace(array: Array) -> Any:
    return loaded_torch() if is_tensor(array) else np


def like(array: Array, values: np.ndarray) -> Array:
    """Return the values on the array's device, and if they are floats in its type."""
    if not is_tensor(array):
        return values
    dtype = array.dtype if values.dtype.kind == "f" else None
    return loaded_torch().tensor(values, dtype=dtype, device=array.device)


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


def dtype_on(device: Any, dtype: Any) -> Any:
    """Apple's GPUs have no float64."""
    return torch_dtype(np.float32) if str(device).startswith("mps") else dtype
