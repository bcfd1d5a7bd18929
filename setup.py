"""Describes the C++ extension. The metadata is in pyproject.toml.

THOI_FAST_OPENMP=0 builds without OpenMP, and THOI_FAST_CXXFLAGS adds flags to every command.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import ninja
import pybind11
import pythran
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

# Narrowest first: the linker keeps the first copy of a library function that several files share.
X86 = {
    "sse2": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512cd", "-mavx512dq", "-mavx512bw"],
}
TARGET = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
INSTRUCTION_SETS = {"neon": []} if "aarch64" in TARGET or "arm64" in TARGET else X86
OBJECTS = {"binding": ("csrc/binding.cpp", [])} | {
    name: (f"csrc/isa/{name}.cpp", flags) for name, flags in INSTRUCTION_SETS.items()
}
FLAGS = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-fno-wrapv", "-Wall", "-Wextra"]
FLAGS += ["-isystem", pybind11.get_include(), "-isystem", pythran.get_include()]
EXTRA = shlex.split(os.environ.get("THOI_FAST_CXXFLAGS", ""))


def ninja_program() -> str:
    """The one that pip installed for this build, whether or not it is on the PATH."""
    found = shutil.which("ninja", path=ninja.BIN_DIR) or shutil.which("ninja")
    if found is None:
        raise CompileError("ninja was not found. Install it with `pip install ninja`.")
    return found


def escaped(*words: str) -> str:
    return shlex.join(words).replace("$", "$$")


class BuildKernels(build_ext):
    """Writes a ninja file, so that only what includes a changed header is compiled again."""

    def openmp_flags(self) -> list[str]:
        if os.environ.get("THOI_FAST_OPENMP") == "0":
            return []
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.cpp")
            probe.write_text("#include <omp.h>\nint main() { return omp_get_max_threads(); }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return []
        return ["-fopenmp"]

    def build_extension(self, ext: Extension) -> None:
        shared = ["-pthread", *self.openmp_flags(), *EXTRA]
        includes = [f"-I{folder}" for folder in ("csrc", *self.compiler.include_dirs)]
        command = escaped(*self.compiler.compiler_so_cxx, *includes, *FLAGS, *shared)
        # Not under build_temp, which pip makes anew each time.
        folder = Path("build", f"native-{sys.implementation.cache_tag}")
        lines = [
            f"builddir = {folder}",
            "rule compile",
            f"  command = {command} $flags -MMD -MF $out.d -c $in -o $out",
            "  description = $out",
            "  depfile = $out.d",
            "  deps = gcc",
        ]
        for name, (source, flags) in OBJECTS.items():
            lines += [f"build {folder}/{name}.o: compile {source}", f"  flags = {escaped(*flags)}"]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "build.ninja").write_text("\n".join(lines) + "\n")
        if subprocess.run([ninja_program(), "-f", folder / "build.ninja"]).returncode:
            raise CompileError("The C++ extension did not compile; the messages are above.")
        self.compiler.force = True  # its own check of file times is too coarse
        self.compiler.link_shared_object(
            [f"{folder}/{name}.o" for name in OBJECTS],
            self.get_ext_fullpath(ext.name),
            extra_postargs=shared,
            target_lang="c++",
        )


setup(
    ext_modules=[
        Extension("thoi_fast._native", sorted({source for source, _ in OBJECTS.values()}))
    ],
    cmdclass={"build_ext": BuildKernels},
)
