"""Checks a macOS library without running it: its processors, and what it needs of the system."""

import sys

from macholib.mach_o import CPU_TYPE_NAMES, LC_CODE_SIGNATURE
from macholib.MachO import MachO
from macholib.SymbolTable import SymbolTable

library = MachO(sys.argv[1], allow_unknown_load_commands=True)
found = {CPU_TYPE_NAMES[part.header.cputype]: part for part in library.headers}
assert set(found) == {"x86_64", "ARM64"}, found
for part in found.values():
    assert [name for *_, name in part.walkRelocatables()] == ["/usr/lib/libSystem.B.dylib"]
    symbols = SymbolTable(library, part)
    assert b"_PyInit__native" in [name for _, name in symbols.extdefsyms]
    # Python's own symbols are looked up when it loads, and that would hide missing ones of C++.
    assert not [name for _, name in symbols.undefsyms if name.startswith((b"__Z", b"___cpu"))]
assert LC_CODE_SIGNATURE in [command.cmd for command, *_ in found["ARM64"].commands]
print("compiled and linked for", " and ".join(found))
