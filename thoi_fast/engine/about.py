"""What this installation can do."""

import platform
from importlib import metadata
from typing import Any

from thoi_fast import __version__
from thoi_fast.engine.runtime import triton_problem
from thoi_fast.support import extension
from thoi_fast.support.machine import default_threads
from thoi_fast.support.public import public


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


@public
def info() -> dict[str, Any]:
    """Describe what this installation can do.

    Returns
    -------
    dict
        The version, the instruction set, the default threads, the backends, the GPUs and the
        versions of other packages.

    Examples
    --------
    >>> import thoi_fast as tf
    >>> "cpu" in tf.info()["backends"]
    True
    """
    import torch

    native = extension.load()
    gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    has_triton = triton_problem("cuda" if gpus else "cpu") is None
    packages = ("torch", "numpy", "pandas", "scipy", "triton")
    return {
        "version": __version__,
        "instruction_set": extension.instruction_set(),
        "instruction_sets": list(native.instruction_sets),
        "openmp": native.openmp,
        "threads": default_threads(),
        "backends": ["cpu", *(["triton"] if has_triton else []), "torch"],
        "gpus": gpus,
        "versions": {"python": platform.python_version()} | {p: _version(p) for p in packages},
    }
