"""From the keywords `backend`, `device`, `threads` and `progress` to a backend."""

import importlib.util
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypedDict, TypeVar

from thoi_fast.backends.counting import exact_backend
from thoi_fast.backends.protocol import Backend
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.inputs.labels import Labels
from thoi_fast.inputs.problem import Problem
from thoi_fast.support.limits import MAX_THREADS, choice, integer
from thoi_fast.support.machine import default_threads
from thoi_fast.support.types import BackendName, Device
from thoi_fast.support.warnings import warn_once
from thoi_fast.support.wording import setting

Function = TypeVar("Function", bound=Callable[..., Any])


def _triton_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", importlib.import_module("triton").__version__)[:2]))


def triton_problem(device: str) -> str | None:
    """Why Triton cannot run on this device, or None. On a GPU, a small kernel is tried."""
    if importlib.util.find_spec("triton") is None:
        return "Triton is not installed. The Linux builds of torch for CUDA and ROCm bring it."
    interpreted = os.environ.get("TRITON_INTERPRET", "").lower() in ("1", "true", "on")
    if not (device.startswith("cuda") or (device == "cpu" and interpreted)):
        return (
            f"Triton needs a GPU. Pass {setting(device='cuda')}, or {setting(backend='cpu')} to "
            "stay on the processor. (TRITON_INTERPRET=1 runs the kernels on it, slowly.)"
        )
    return _trial(device)


@cache
def _trial(device: str) -> str | None:
    import torch

    try:
        if (version := _triton_version()) < (3, 5):
            return f"Triton {version[0]}.{version[1]} is too old. torch 2.9 brings 3.5."
        if device != "cpu" and (card := torch.cuda.get_device_capability(device)) < (8, 0):
            return f"the card's compute capability is {card[0]}.{card[1]}, and Triton needs 8.0."
        importlib.import_module("thoi_fast.kernels.launch").try_out(torch.device(device))
    except Exception as error:  # compilers, linkers and drivers fail in many ways
        cause = " ".join(str(error).split())[-300:]
        return (
            f"Triton could not run a kernel ({type(error).__name__}: {cause}). It needs a C "
            "compiler and Python's headers (Python.h) at run time."
        )
    return None


def _device_name(device: Any) -> str:
    if device is None or str(device) == "cpu":
        return "cpu"
    import torch

    try:
        return str(torch.device(device))
    except (RuntimeError, TypeError):
        raise ValueError(f'device must be "cpu", "cuda" or the like, not {device!r}.') from None


class Running(TypedDict, total=False):
    """The keywords of every function that computes: the arguments of `Runtime.of`."""

    backend: BackendName
    device: Device
    threads: int | None
    progress: bool | None


@dataclass(frozen=True)
class Runtime:
    """The choice before it meets data. It can be sent to another machine."""

    name: str  # "auto" for a GPU, which is not touched before `open`: that would spoil a fork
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
        if name == "auto" and not place.startswith("cuda"):
            name = "cpu" if place.startswith("cpu") else "torch"
        if name == "cpu" and not place.startswith("cpu"):
            raise ValueError(
                f"{setting(backend='cpu')} cannot run on {place}. Leave one of the two out."
            )
        return cls(name, place, threads, progress)

    def open(self, data: Datasets | Problem, remote: bool = False) -> Backend:
        """A `remote` backend only plans the work of others, so its device need not be here."""
        problem = problem_of(data) if isinstance(data, Datasets) else data
        threads = self.threads or default_threads()
        if self.name != "cpu" and isinstance(problem, Labels):
            raise ValueError(
                "Discrete data is counted on the processor only. Leave out device and backend."
            )
        if self.name != "cpu":
            return self._open_on_torch(problem, threads, remote)
        return exact_backend(problem, threads)

    def _open_on_torch(self, problem: Problem, threads: int, remote: bool) -> Backend:
        import torch

        from thoi_fast.backends.pytorch import Planner, TorchBackend

        device = torch.device(self.device)
        if remote:
            return (TorchBackend if self.name == "torch" else Planner)(problem, device, threads)
        if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
            raise RuntimeError(
                f"torch finds no GPU for {setting(device=self.device)}. Install a CUDA or ROCm "
                f"build of torch and check the driver, or pass {setting(device='cpu')}."
            )
        if self.name != "torch":
            if (why := triton_problem(self.device)) is None:
                from thoi_fast.backends.gpu import TritonBackend

                return TritonBackend(problem, device, threads, self.progress)
            if self.name == "triton":
                raise RuntimeError(why)
            warn_once(f"Using the much slower torch backend on the GPU, because {why}")
        return TorchBackend(problem, device, threads)


def shows_running(function: Function) -> Function:
    """Spell out a function's `**running` for `help` and `inspect.signature`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    shared = inspect.signature(Runtime.of).parameters.values()
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in shared]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    return function
