"""Reads the machine code of kernels that were compiled for NVIDIA's cards."""

import re
import subprocess
import tempfile
from dataclasses import dataclass, field

import triton

_IN_FLOAT64 = re.compile(r"D(ADD|MUL|FMA|SETP|MNMX)|(F2F|I2F|F2I|ATOM|RED).*F64|MUFU.*64")


def disassembled(compiled):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        tools = triton.knobs.nvidia
        usage = subprocess.check_output([tools.cuobjdump.path, "-res-usage", file.name], text=True)
        code = subprocess.check_output(
            [tools.nvdisasm.path, "-c", file.name], text=True, stderr=subprocess.DEVNULL
        )
    return usage, code


def resources(compiled):
    """Registers, bytes of stack (spills) and machine instructions."""
    usage, code = disassembled(compiled)
    registers, stack = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()
    return int(registers), int(stack), len(re.findall(r"^\s+/\*[0-9a-f]{4,}\*/", code, re.M))


@dataclass
class Loop:
    """A loop or a whole function: its own instructions, and the loops within it."""

    lines: list = field(default_factory=list)
    inner: list = field(default_factory=list)

    def has(self, pattern):
        return any(re.search(pattern, line) for line in self.lines)

    def find(self, pattern):
        """The innermost loop that has such an instruction itself."""
        found = next(filter(None, (loop.find(pattern) for loop in self.inner)), None)
        return found or (self if self.has(pattern) else None)

    def count(self, float64=False):
        return sum(not float64 or bool(_IN_FLOAT64.match(line)) for line in self.lines)


def stores_depend_on(code, pattern):
    """Tell for each store to global memory whether its value may come from such an instruction.

    Registers are followed in the order of the listing, also through shared memory.
    """
    reached, found = set(), []
    for guard, opcode, rest in re.findall(r"/\*[0-9a-f]{4,}\*/\s+(@\S+\s+)?(\S+) (.*);", code):
        registers = [int(n) for n in re.findall(r"\bR(\d+)", re.sub(r"\[.*\]", "", rest))]
        if opcode.startswith("STG"):
            found.append(bool(reached & set(registers)))
        elif opcode.startswith("STS"):
            reached |= {"shared"} if reached & set(registers) else set()
        elif re.match(r"(P\w+, )?R\d", rest):
            size = {"128": 4, "64": 2}.get(opcode.rpartition(".")[2], 1)
            if is_source := bool(re.match(pattern, opcode)):
                size = int(shape[1]) // 2 if (shape := re.search(r"64x(\d+)x", opcode)) else 4
            targets = set(range(registers[0], registers[0] + size))
            if is_source or reached & {*registers[1:], *["shared"] * opcode.startswith("LDS")}:
                reached |= targets
            elif not guard:
                reached -= targets
    return found


def _rare_places(lines, skips):
    """Those that a branch skips, which store or report n-plets and compute none."""
    rare = set()
    for skipped in sorted(skips, key=len):
        text = "\n".join(lines[place] for place in skipped if place not in rare)
        if re.search(r"STG|CALL.*report", text) and not re.search(r"MUFU|add_member", text):
            rare.update(skipped)
    return rare


def _nested(lines, labels, has_rare_paths):
    loops, skips = {}, []
    for place, line in enumerate(lines):
        target = labels.get(re.search(r"\.L\w+", line)[0]) if line.startswith("BRA") else None
        if target is not None and target <= place:
            loops[target] = place + 1
        elif target is not None:
            skips.append(range(place + 1, target))
    rare = _rare_places(lines, skips if has_rare_paths else [])

    def loop(start, end):
        result, place = Loop(), start
        while place < end:
            if place in loops and (place, loops[place]) != (start, end):
                result.inner.append(loop(place, loops[place]))
                place = loops[place]
            else:
                result.lines += [lines[place]] * (place not in rare)
                place += 1
        return result

    return loop(0, len(lines))


def functions(code):
    """Return the loops of the kernel and of each function, by name, without the rare paths."""
    found = {}
    for name, text in re.findall(r"^(\$?\w[\w$]*):\n(.*?)(?=^\$?\w[\w$]*:|\Z)", code, re.S | re.M):
        lines, labels = [], {}
        for line in text.splitlines():
            if label := re.match(r"(\.L\w+):", line):
                labels[label[1]] = len(lines)
            elif instruction := re.match(r"\s+/\*[0-9a-f]{4,}\*/\s+(?:@\S+\s+)?(.*)", line):
                lines.append(instruction[1])
        found[name] = _nested(lines, labels, has_rare_paths=not name.startswith("$"))
    return found
