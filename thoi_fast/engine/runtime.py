"""From the keywords `backend`, `device`, `threads` and `progress` to a backend."""

import importlib.util
import inspect
import os
import re
from dataclasses import dataclass
from functools import cache
from typing import Any, TypedDict

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.estimators.contract import Ability, Problem
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.inputs.datasets import Datasets, problem_of
from thoi_fast.support.extension import has_triton_module, triton_module
from thoi_fast.support.limits import MAX_THREADS, choice, integer
from thoi_fast.support.machine import default_threads
from thoi_fast.support.progress import say
from thoi_fast.support.types import BackendName, Device
from thoi_fast.support.warnings import warn_once
from thoi_fast.support.wording import keyword, setting


def _triton_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", importlib.import_module("triton").__version__)[:2]))


def triton_problem(device: str) -> str | None:
    """Say why Triton cannot run on this device, or return None. On a GPU, a kernel is tried."""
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
        triton_module("estimators", "matrices").try_out(torch.device(device))
    except Exception as error:  # compilers, linkers and drivers fail in many ways
        cause = " ".join(str(error).split())[-300:]
        return (
            f"Triton could not run a kernel ({type(error).__name__}: {cause}). It needs a C "
            "compiler and Python's headers (Python.h) at run time."
        )
    return None


def _require_device(name: str) -> None:
    import torch

    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise RuntimeError(
            f"torch finds no GPU for {setting(device=name)}. Install a CUDA or ROCm build of torch "
            f"and check the driver, or pass {setting(device='cpu')}."
        )


def _announce_compiling(wanted: bool) -> None:
    triton_module("launch").when_compiling = _say_compiling if wanted else None


@cache
def _say_compiling() -> None:
    say("Compiling the GPU kernels, which can take half a minute. Triton keeps them for next time.")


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
    """The choice of a backend before it meets data. It can be sent to another machine."""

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
        """Return the backend. A `remote` one only plans for others, so its device may be absent."""
        problem = problem_of(data) if isinstance(data, Datasets) else data
        threads = self.threads or default_threads()
        if self.name != "cpu":
            problem.require(Ability.DEVICES)
            return self._open_on_torch(problem, threads, remote)
        return exact_backend(problem, threads)

    def _open_on_torch(self, problem: Problem, threads: int, remote: bool) -> Backend:
        import torch

        from thoi_fast.engine.device.backend import DeviceBackend

        lists = self._lists(problem, remote)(problem, torch.device(self.device), threads)
        return DeviceBackend(lists, routes=self.name == "auto" and not remote)

    def _lists(self, problem: Problem, remote: bool) -> Any:
        """Choose the evaluator of listed n-plets. Real matrices have one in plain torch and one in
        Triton, and other problems have one or the other."""
        from thoi_fast.engine.device.evaluators.blocks import TorchBlocks
        from thoi_fast.engine.device.evaluators.matrices import TorchMatrices
        from thoi_fast.engine.device.evaluators.triton_lists import TritonLists, TritonMatrices

        is_real, has_kernel = (
            isinstance(problem, MatrixProblem),
            has_triton_module("estimators", problem.kernel),
        )
        if self.name == "triton" and not has_kernel:
            raise ValueError(
                f"{problem.description} has no Triton kernel. Leave out {keyword('backend')}."
            )
        if not remote:
            _require_device(self.device)
        if not has_kernel:
            return TorchBlocks
        if self.name != "torch":
            if remote or (why := triton_problem(self.device)) is None:
                if not remote:
                    _announce_compiling(self.device != "cpu" and self.progress is not False)
                return TritonMatrices if is_real else TritonLists
            if self.name == "triton" or not is_real:
                raise RuntimeError(why)
            warn_once(f"Using the much slower torch backend on the GPU, because {why}")
        if not is_real:
            raise ValueError(
                f"{problem.description} has no torch backend. Leave out {keyword('backend')}."
            )
        return TorchMatrices


RUNNING: dict[str, Any] = {
    name: p.default for name, p in inspect.signature(Runtime.of).parameters.items()
}
