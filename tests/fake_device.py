"""A strict fake GPU. Values stay on the CPU, but tensors keep to the rules of the device that they
claim: nothing mixes devices, NumPy is refused, MPS has no float64, and kernels need their card."""

import contextlib
import weakref
from types import SimpleNamespace
from typing import ClassVar
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

_READS = {"item", "tolist", "nonzero", "unique", "__bool__", "__int__", "__float__", "__index__"}


class FakeDevice(TorchFunctionMode):
    homes: ClassVar = weakref.WeakKeyDictionary()  # by storage, which views share

    def __init__(self):
        super().__init__()
        self.current, self.free, self.waits, self.launches = "cuda:0", 2**34, 0, []

    def home(self, tensor):
        with torch._C.DisableTorchFunction():
            return self.homes.get(tensor.untyped_storage(), "cpu")

    def named(self, device):
        name = str(device)
        return {"cuda": self.current, "mps": "mps:0"}.get(name, name)

    def placed(self, result, home):
        for tensor in filter(torch.is_tensor, tree_leaves(result) if home != "cpu" else ()):
            if home.startswith("mps") and tensor.dtype == torch.float64:
                raise TypeError("MPS has no float64")
            self.homes[tensor.untyped_storage()] = home
        return result

    def moved(self, result, source, target):
        self.waits += source != target == "cpu"
        return self.placed(result if source == target else result.clone(), target)

    def converted(self, tensor, *given, **named):
        """Tensor.to"""
        target, dtype = named.pop("device", self.home(tensor)), named.pop("dtype", tensor.dtype)
        for each in given:
            if torch.is_tensor(each):
                target, dtype = self.home(each), each.dtype
            else:
                target, dtype = (target, each) if isinstance(each, torch.dtype) else (each, dtype)
        return self.moved(tensor.to(dtype, **named), self.home(tensor), self.named(target))

    def __torch_function__(self, function, types, given=(), named=None):
        named, name = dict(named or {}), getattr(function, "__name__", "")
        source = self.home(given[0]) if given and torch.is_tensor(given[0]) else "cpu"
        if name == "__get__" and source != "cpu":
            facts = {f"is_{kind}": source.startswith(kind) for kind in ("cpu", "cuda", "mps")}
            if (wanted := function.__self__.__name__) in (*facts, "device"):
                return facts.get(wanted, torch.device(source))
        if name in ("numpy", "__array__") and source != "cpu":
            if not named.get("force"):
                raise TypeError(f"a tensor on {source} is no NumPy array")
            return self.converted(given[0].detach(), "cpu").numpy()
        if source.startswith("mps"):  # what it lacks in the oldest torch that we allow
            assert name not in ("linalg_cholesky_ex", "linalg_solve_triangular"), name
            assert name not in ("index_add_", "scatter_add_") or given[0].dtype != torch.int64
        if name in ("to", "cpu"):
            return self.converted(*given, *["cpu"] * (name == "cpu"), **named)
        if named.get("device") is not None and function is not torch.device:
            target, named["device"] = self.named(named["device"]), "cpu"
            return self.moved(function(*given, **named), source, target)
        tensors = list(filter(torch.is_tensor, tree_leaves((given, named))))
        if name in ("__getitem__", "__setitem__"):  # indices may come from the host
            indices = {self.home(t) for t in tree_leaves(given[1]) if torch.is_tensor(t)}
            tensors = list(filter(torch.is_tensor, (given[0], *given[2:])))
            assert indices <= {"cpu", source}, f"indices on {indices} for a tensor on {source}"
        homes = {self.home(t) for t in tensors if t.ndim or self.home(t) != "cpu"} or {"cpu"}
        assert len(homes) == 1 or name == "copy_", f"{name} mixes {homes}"
        home = source if name == "copy_" else homes.pop()
        self.waits += name in _READS and home != "cpu"
        if name in ("sort", "argsort") and home != "cpu":
            assert not given[0].isnan().any(), "where NaN sorts depends on the device"
        return self.placed(function(*given, **named), home)


@contextlib.contextmanager
def installed():
    from triton.runtime.interpreter import GridExecutor

    fake, interpret = FakeDevice(), GridExecutor.__call__

    def run(kernel, *arguments, **options):
        homes = {fake.home(each) for each in tree_leaves(arguments) if torch.is_tensor(each)}
        assert homes == {fake.current}, f"a kernel on {fake.current} gets tensors on {homes}"
        fake.launches.append(SimpleNamespace(name=kernel.fn.__name__, programs=kernel.grid[0]))
        with torch._C.DisableTorchFunction():
            return interpret(kernel, *arguments, **options)

    cards = {
        "is_available": lambda: True,
        "is_initialized": lambda: True,
        "device_count": lambda: 2,
        "device": lambda device: mock.patch.object(fake, "current", fake.named(device)),
        "get_device_name": lambda device=None: "a fake card",
        "get_device_capability": lambda device=None: (8, 0),
        "current_device": lambda: torch.device(fake.current).index,
        "mem_get_info": lambda index: {0: (fake.free, 2**34), 1: (fake.free, 2**34)}[index],
        "memory_reserved": lambda device: 0,
        "memory_allocated": lambda device: 0,
        "synchronize": lambda device=None: None,
    }
    with (
        mock.patch.multiple(torch.cuda, **cards),
        mock.patch.object(GridExecutor, "__call__", run),
        fake,
    ):
        yield fake
