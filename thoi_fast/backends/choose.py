"""From the keywords `backend`, `device`, `threads` and `progress` to a backend."""

import importlib.util
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypedDict, TypeVar

from thoi_fast.backends.cpu import CpuBackend
from thoi_fast.backends.protocol import Backend
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.inputs.problem import Problem
from thoi_fast.support import extension
from thoi_fast.support.limits import MAX_THREADS, choice, integer
from thoi_fast.support.tensors import default_threads
from thoi_fast.support.types import BackendName, Device
from thoi_fast.support.warnings import warn

Function = TypeVar("Function", bound=Callable[..., Any])


def triton_problem(device_type: str) -> str | None:
    """Why Triton cannot run on this kind of device, or None."""
    if importlib.util.find_spec("triton") is None:
        return 'Triton is not installed. Install the `gpu` extra: pip install ".[gpu]".'
    interpreted = os.environ.get("TRITON_INTERPRET", "").lower() in ("1", "true", "on")
    if device_type == "cuda" or (device_type == "cpu" and interpreted):
        return None
    return (
        'Triton needs a GPU. Pass device="cuda", or backend="cpu" to stay on the processor. '
        "(TRITON_INTERPRET=1 runs the kernels on it, slowly, for testing.)"
    )


@cache
def _warn_once(message: str) -> None:
    warn(message)


def _device_name(device: Any) -> str:
    if device is None or str(device) == "cpu":
        return "cpu"
    import torch

    try:
        return str(torch.device(device))
    except (RuntimeError, TypeError):
        raise ValueError(f'device must be "cpu", "cuda" or the like, not {device!r}.') from None


def _backend_for(device_type: str) -> str:
    if device_type != "cuda":
        return "cpu" if device_type == "cpu" else "torch"
    import torch

    if torch.cuda.is_available() and (why := triton_problem(device_type)):
        _warn_once(f"Using the much slower torch backend on the GPU, because {why}")
        return "torch"
    return "triton"


class Running(TypedDict, total=False):
    """The keywords of every function that computes: the arguments of `Runtime.of`."""

    backend: BackendName
    device: Device
    threads: int | None
    progress: bool | None


@dataclass(frozen=True)
class Runtime:
    """The choice before it meets data. It can be sent to another machine."""

    name: str
    device: str
    threads: int | None
    progress: bool | None

    @classmethod
    def of(
        cls,
        backend: BackendName = "auto",
        device: Device = "cpu",
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "Runtime":
        name = choice("backend", backend, ("auto", "cpu", "triton", "torch"))
        place = _device_name(device)
        threads = None if threads is None else integer("threads", threads, 1, MAX_THREADS)
        name = _backend_for(place.partition(":")[0]) if name == "auto" else name
        if name == "cpu" and not place.startswith("cpu"):
            raise ValueError(f'backend="cpu" cannot run on {place}. Leave one of the two out.')
        return cls(name, place, threads, progress)

    def open(self, data: Datasets | Problem, remote: bool = False) -> Backend:
        """A `remote` backend only plans the work of others, so its device need not be here."""
        problem = problem_of(data) if isinstance(data, Datasets) else data
        threads = self.threads or default_threads()
        if self.name != "cpu":
            return self._open_on_torch(problem, threads, remote)
        if threads > 1 and not extension.load().openmp:
            _warn_once(
                "thoi-fast was built without OpenMP and uses one thread. Reinstall it with a "
                "compiler that has OpenMP, or pass threads=1."
            )
        return CpuBackend(problem, threads)

    def _open_on_torch(self, problem: Problem, threads: int, remote: bool) -> Backend:
        import torch

        device = torch.device(self.device)
        if (
            not remote
            and device.type == "cuda"
            and (device.index or 0) >= torch.cuda.device_count()
        ):
            raise RuntimeError(
                f"torch finds no GPU for device={self.device!r}. Install a CUDA or ROCm build of "
                'torch and check the driver, or pass device="cpu".'
            )
        if self.name == "torch":
            from thoi_fast.backends.pytorch import TorchBackend

            return TorchBackend(problem, device, threads)
        if why := triton_problem(device.type):
            raise RuntimeError(why)
        from thoi_fast.backends.gpu import TritonBackend

        return TritonBackend(problem, device, threads)


def shows_running(function: Function) -> Function:
    """Spell out a function's `**running` for `help` and `inspect.signature`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    shared = inspect.signature(Runtime.of).parameters.values()
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in shared]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    return function


def exact_backend(problem: Problem, threads: int | None = None) -> CpuBackend:
    """float64 on the processor, for the few n-plets that a result reports."""
    return CpuBackend(problem, threads or default_threads())
