"""Describes the C++ extension. The metadata is in pyproject.toml.

THOI_FAST_OPENMP=0 builds without threads, and THOI_FAST_CXXFLAGS adds flags to every command.
"""

import os
import shlex
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11
import pythran
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

# Narrowest first: the linker keeps the first copy of a library function that several files share.
X86 = {
    "sse2": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512cd", "-mavx512dq"],
}
TARGET = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
INSTRUCTION_SETS = {"neon": []} if "aarch64" in TARGET or "arm64" in TARGET else X86
SOURCES = {"csrc/binding.cpp": []} | {
    f"csrc/isa/{name}.cpp": flags for name, flags in INSTRUCTION_SETS.items()
}
FLAGS = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-fno-wrapv", "-Wall", "-Wextra"]
FLAGS += ["-isystem", pybind11.get_include(), "-isystem", pythran.get_include()]
EXTRA = shlex.split(os.environ.get("THOI_FAST_CXXFLAGS", ""))


class BuildKernels(build_ext):
    """Compiles each instruction set with its own flags, in parallel."""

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
                print("No OpenMP in this compiler: thoi-fast will use one thread.", file=sys.stderr)
                return []
        return ["-fopenmp"]

    def build_extension(self, ext: Extension) -> None:
        shared = self.openmp_flags() + EXTRA

        def compile_one(source: str) -> str:
            flags = FLAGS + SOURCES[source] + shared
            return self.compiler.compile(
                [source], self.build_temp, include_dirs=["csrc"], extra_postargs=flags
            )[0]

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_one, SOURCES))
        self.compiler.link_shared_object(
            objects, self.get_ext_fullpath(ext.name), extra_postargs=shared, target_lang="c++"
        )


setup(
    ext_modules=[Extension("thoi_fast._native", list(SOURCES))],
    cmdclass={"build_ext": BuildKernels},
)
