"""Describes the C++ extension. The metadata is in pyproject.toml.

Linux uses its own compiler. Windows, macOS and a Linux without one use zig's clang, which pip
installs for the build. THOI_FAST_OPENMP=0 builds without OpenMP, and THOI_FAST_CXXFLAGS adds flags
to every command.
"""

import os
import shlex
import shutil
import struct
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

ZIG = "ziglang==0.17.1"
FLAGS = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno"]
FLAGS += ["-fno-wrapv", "-Wall", "-Wextra"]
EXTRA = shlex.split(os.environ.get("THOI_FAST_CXXFLAGS", ""), posix=os.name != "nt")

# Narrowest first: the linker keeps the first copy of a library function that several files share.
INSTRUCTION_SETS: dict[str, dict[str, list[str]]] = {
    "x86_64": {
        "sse2": [],
        "avx2": ["-mavx2", "-mfma"],
        "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512cd", "-mavx512dq", "-mavx512bw"],
    },
    "aarch64": {"neon": []},
}
_SYNONYMS = {"amd64": "x86_64", "arm64": "aarch64"}


def processors(platform: str, archflags: str = "") -> list[str]:
    """Return those to build for, from a name such as win-amd64 or macosx-11.0-universal2."""
    names = [platform.rpartition("-")[2]]
    if platform.startswith("macosx"):
        stated = [word for word in archflags.split() if word in ("arm64", "x86_64")]
        names = stated or (["x86_64", "arm64"] if names == ["universal2"] else names)
    return [_SYNONYMS.get(name, name) for name in names]


def objects(processor: str) -> dict[str, list[str]]:
    """Return the files to compile for a processor, each with its own flags."""
    if processor not in INSTRUCTION_SETS:
        return {"binding": ["-DTHOI_PORTABLE"], "isa/portable": []}
    return {"binding": []} | {f"isa/{n}": flags for n, flags in INSTRUCTION_SETS[processor].items()}


def uses_zig(platform: str) -> bool:
    if platform.startswith(("win", "macosx")):
        return True
    compiler = shlex.split(os.environ.get("CXX") or sysconfig.get_config_var("CXX") or "c++")
    return shutil.which(compiler[0]) is None


def zig_flags(platform: str, processor: str, includes: list[str]) -> tuple[list[str], list[str]]:
    """Return zig's flags for compiling and linking, and those for linking alone."""
    if platform.startswith("win"):
        is_free = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))  # its header does not say so
        name = f"libs/python3?*{'t' if is_free else '[0-9]'}.lib"
        libraries = (Path(folder).parent.glob(name) for folder in includes)
        library = next((str(file) for files in libraries for file in files), None)
        if library is None:
            raise LinkError("This Python has no `libs` folder. Use one from python.org or conda.")
        defines = ["-DMS_WIN64", *["-DPy_GIL_DISABLED=1"] * is_free]
        return ["-target", f"{processor}-windows-gnu", *defines], ["-s", library]
    if platform.startswith("macosx"):
        return ["-target", f"{processor}-macos.11.0"], ["-undefined", "dynamic_lookup"]
    return ["-fPIC", "-pthread", "-mcpu=baseline"], ["-s"]


def package_folder(name: str) -> Path:
    """Find a build requirement without importing it."""
    if (found := find_spec(name)) is None or found.origin is None:
        raise CompileError(f"The build needs {name}. Install it with `pip install {name}`.")
    return Path(found.origin).parent


def ninja_program() -> str:
    """The one that pip installed for this build, whether or not it is on the PATH."""
    import ninja

    found = shutil.which("ninja", path=ninja.BIN_DIR) or shutil.which("ninja")
    if found is None:
        raise CompileError("ninja was not found. Install it with `pip install ninja`.")
    return found


def escaped(*words: str) -> str:
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return quote(words).replace("$", "$$")


def universal(libraries: list[bytes]) -> bytes:
    """Join macOS libraries for several processors into one, as Apple's lipo does."""
    power, entries, body = 14, b"", b""  # each starts on a page of 2**14 bytes
    for library in libraries:
        kind, variant = struct.unpack_from("<2I", library, 4)
        body += bytes(-len(body) % 2**power)
        entries += struct.pack(">5I", kind, variant, 2**power + len(body), len(library), power)
        body += library
    return (struct.pack(">2I", 0xCAFEBABE, len(libraries)) + entries).ljust(2**power, b"\0") + body


class BuildKernels(build_ext):
    """Writes a ninja file, so that only what includes a changed header is compiled again."""

    def openmp_flags(self) -> list[str]:
        if os.environ.get("THOI_FAST_OPENMP") == "0":
            return []
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.cpp")
            probe.write_text("#include <omp.h>\nint main() { return omp_get_max_threads(); }\n")
            try:
                built = self.compiler.compile([str(probe)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(built, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return []
        return ["-fopenmp"]

    def compiled(self, compiler: list[str], processor: str) -> list[str]:
        """Return the object files. They are not under build_temp, which pip makes anew."""
        headers = [package_folder("pybind11") / "include", package_folder("pythran")]
        includes = [f"-I{folder}" for folder in ("csrc", *self.compiler.include_dirs)]
        includes += [word for folder in headers for word in ("-isystem", str(folder))]
        command = escaped(*compiler, *includes, *FLAGS, *EXTRA)
        system = self.plat_name.split("-")[0]
        folder = f"build/native-{sys.implementation.cache_tag}-{system}-{processor}"
        lines = [
            f"builddir = {folder}",
            "rule compile",
            f"  command = {command} $flags -MMD -MF $out.d -c $in -o $out",
            "  description = $out",
            "  depfile = $out.d",
            "  deps = gcc",
        ]
        for name, flags in objects(processor).items():
            lines += [f"build {folder}/{name}.o: compile csrc/{name}.cpp"]
            lines += [f"  flags = {escaped(*flags)}"]
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "build.ninja").write_text("\n".join(lines) + "\n", encoding="utf-8")
        if subprocess.run([ninja_program(), "-f", f"{folder}/build.ninja"]).returncode:
            raise CompileError("The C++ extension did not compile; the messages are above.")
        return [f"{folder}/{name}.o" for name in objects(processor)]

    def built_by_zig(self, processor: str) -> bytes:
        zig = [str(package_folder("ziglang") / ("zig.exe" if os.name == "nt" else "zig")), "c++"]
        target, linking = zig_flags(self.plat_name, processor, self.compiler.include_dirs)
        files = self.compiled([*zig, *target], processor)
        suffix = "dll" if self.plat_name.startswith("win") else "so"
        library = Path(files[0]).with_name(f"_native.{suffix}")
        # -w is for zig's own C++ library, which it compiles now.
        command = [*zig, *target, "-shared", "-O3", "-w", *files, *linking, *EXTRA, "-o", library]
        if subprocess.run(command).returncode:
            raise LinkError("The C++ extension did not link; the messages are above.")
        return library.read_bytes()

    def build_extension(self, ext: Extension) -> None:
        path = Path(self.get_ext_fullpath(ext.name))
        wanted = processors(self.plat_name, os.environ.get("ARCHFLAGS", ""))
        if uses_zig(self.plat_name):
            libraries = list(map(self.built_by_zig, wanted))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(universal(libraries) if libraries[1:] else libraries[0])
            return
        threads = ["-pthread", *self.openmp_flags()]
        files = self.compiled([*self.compiler.compiler_so_cxx, *threads], wanted[0])
        self.compiler.force = True  # its own check of file times is too coarse
        self.compiler.link_shared_object(
            files, str(path), extra_postargs=threads + EXTRA, target_lang="c++"
        )


if __name__ == "__main__":
    needs_zig = uses_zig(sysconfig.get_platform()) and find_spec("ziglang") is None
    setup(
        packages=[
            *find_packages(include=["thoi_fast", "thoi_fast.*"]),
            *(f"thoi_fast.{name}" for name in find_packages(include=["kernels", "kernels.*"])),
        ],
        ext_modules=[Extension("thoi_fast._native", ["csrc/binding.cpp"])],
        cmdclass={"build_ext": BuildKernels},
        setup_requires=[ZIG] * needs_zig,
    )
