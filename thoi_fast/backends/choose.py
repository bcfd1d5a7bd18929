"""From the keywords `backend`, `device` and `threads` to a backend."""

import importlib.util
import os
from dataclasses import dataclass
from functools import cache

import torch

from thoi_fast._limits import MAX_THREADS, choice, integer
from thoi_fast._warnings import warn
from thoi_fast.backends import extension
from thoi_fast.backends.cpu import CpuBackend
from thoi_fast.backends.protocol import Backend
from thoi_fast.backends.pytorch import TorchBackend
from thoi_fast.inputs.problem import Problem

CPU = torch.device("cpu")
Device = torch.device | str | None


def default_threads() -> int:
    """As many as torch uses, which follows OMP_NUM_THREADS and torch.set_num_threads."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else MAX_THREADS
    return min(torch.get_num_threads(), cores)


def triton_problem(device: torch.device) -> str | None:
    """Why Triton cannot run on this device, or None."""
    if importlib.util.find_spec("triton") is None:
        return 'Triton is not installed. Install the `gpu` extra: pip install ".[gpu]".'
    interpreted = os.environ.get("TRITON_INTERPRET", "").lower() in ("1", "true", "on")
    if device.type == "cuda" or (device.type == "cpu" and interpreted):
        return None
    return (
        'Triton needs a GPU. Pass device="cuda", or backend="cpu" to stay on the processor. '
        "(TRITON_INTERPRET=1 runs the kernels on it, slowly, for testing.)"
    )


@cache
def _warn_once(message: str) -> None:
    warn(message)


def _checked_device(device: Device) -> torch.device:
    try:
        return CPU if device is None else torch.device(device)
    except (RuntimeError, TypeError):
        raise ValueError(f'device must be "cpu", "cuda" or the like, not {device!r}.') from None


@dataclass(frozen=True)
class Runtime:
    """The choice before it meets data. It can be sent to another machine."""

    name: str
    device: torch.device
    threads: int | None

    @classmethod
    def of(cls, backend: str, device: Device, threads: int | None) -> "Runtime":
        name = choice("backend", backend, ("auto", "cpu", "triton", "torch"))
        place = _checked_device(device)
        threads = None if threads is None else integer("threads", threads, 1, MAX_THREADS)
        if name == "auto":
            name = {"cpu": "cpu", "cuda": "triton"}.get(place.type, "torch")
            if name == "triton" and torch.cuda.is_available() and (why := triton_problem(place)):
                _warn_once(f"Using the much slower torch backend on the GPU, because {why}")
                name = "torch"
        if name == "cpu" and place.type != "cpu":
            raise ValueError(f'backend="cpu" cannot run on {place}. Leave one of the two out.')
        return cls(name, place, threads)

    def open(self, problem: Problem, remote: bool = False) -> Backend:
        """A `remote` backend only plans the work of others, so its device need not be here."""
        device, threads = self.device, self.threads or default_threads()
        if self.name == "cpu":
            if threads > 1 and not extension.load().openmp:
                _warn_once(
                    "thoi-fast was built without OpenMP and uses one thread. Reinstall it with a "
                    "compiler that has OpenMP, or pass threads=1."
                )
            return CpuBackend(problem, device, threads)
        if (
            not remote
            and device.type == "cuda"
            and (device.index or 0) >= torch.cuda.device_count()
        ):
            raise RuntimeError(
                f"torch finds no GPU for device={str(device)!r}. Install a CUDA or ROCm build of "
                'torch and check the driver, or pass device="cpu".'
            )
        if self.name == "torch":
            return TorchBackend(problem, device, threads)
        if why := triton_problem(device):
            raise RuntimeError(why)
        from thoi_fast.backends.gpu import TritonBackend

        return TritonBackend(problem, device, threads)


def open_backend(problem: Problem, backend: str, device: Device, threads: int | None) -> Backend:
    return Runtime.of(backend, device, threads).open(problem)


def exact_backend(problem: Problem, threads: int | None = None) -> CpuBackend:
    """float64 on the processor, for the few n-plets that a result reports."""
    return CpuBackend(problem, CPU, threads or default_threads())
