"""Runs compiled PTX on the CPU, by way of C.

This checks what the Triton compiler made, up to but not including ptxas. It serves kernels whose
threads are independent; any instruction that it does not know is an error.
"""

import ctypes
import re
import subprocess
import tempfile
from functools import cache

PRELUDE = """
#include <math.h>
#include <stdint.h>
#include <string.h>
typedef uint8_t u8, b8, pred; typedef uint16_t u16, b16; typedef uint32_t u32, b32;
typedef uint64_t u64, b64; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef float f32; typedef double f64;
typedef union { u8 u8, b8, pred; u16 u16, b16; u32 u32, b32; u64 u64, b64;
                s16 s16; s32 s32; s64 s64; f32 f32; f64 f64; } reg;
u64 executed, in_float64;
"""
LAUNCH = """
void launch(const reg* parameters, int programs) {
  executed = in_float64 = 0;
  for (int p = 0; p < programs; ++p)
    for (int t = 0; t < THREADS; ++t) thread(parameters, programs, p, t);
}
"""
EXPRESSIONS = {
    "mov": "{0}", "neg": "-{0}", "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}",
    "div": "{0} / {1}", "rem": "{0} % {1}", "rcp": "1 / {0}", "mad": "{0} * {1} + {2}",
    "and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "not": "~{0}",
    "min": "{0} < {1} ? {0} : {1}", "max": "{0} > {1} ? {0} : {1}", "abs": "{0} < 0 ? -{0} : {0}",
    "popc": "__builtin_popcount({0})", "sqrt": "sqrt({0})",
}  # fmt: skip
COMPARISONS = {
    "eq": "{0} == {1}", "ne": "{0} < {1} || {0} > {1}", "lt": "{0} < {1}", "le": "{0} <= {1}",
    "gt": "{0} > {1}", "ge": "{0} >= {1}", "neu": "{0} != {1}", "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})", "gtu": "!({0} <= {1})", "geu": "!({0} < {1})",
    "equ": "!({0} < {1} || {0} > {1})", "num": "{0} == {0} && {1} == {1}",
    "nan": "{0} != {0} || {1} != {1}",
}  # fmt: skip


def operand(text, kind):
    special = {"%tid.x": "tid", "%ctaid.x": "program", "%nctaid.x": "programs"}
    if text in special:
        return f"(({kind}){special[text]})"
    if text[:2] in ("0d", "0f"):
        return f"((reg){{.u64 = 0x{text[2:]}}}).{kind}"
    if re.fullmatch(r"%?[a-z_]\w*", text):
        return f"r_{text.lstrip('%')}.{kind}"
    return f"(({kind}){text})" if kind != "pred" else f"({text} != 0)"


def address(text):
    base, _, offset = text.strip("[] ").partition("+")
    return f"((char*){operand(base.strip(), 'u64')} + ({offset or 0}))"


def memory(name, parts, kind, arguments):
    place, values = arguments[::-1] if name == "ld" else arguments
    if parts[0] == "param":
        return f"{operand(values, 'u64')} = parameters[{place.strip('[] ').rsplit('_')[-1]}].u64;"
    assert parts[0] == "global", parts
    lines = []
    for index, value in enumerate(values.strip("{} ").split(",")):
        pair = [operand(value.strip(), kind), f"(({kind}*){address(place)})[{index}]"]
        lines.append(" = ".join(pair if name == "ld" else pair[::-1]) + ";")
    return "".join(lines)


def translate(opcode, arguments):
    name, *parts = opcode.split(".")
    kind = parts[-1] if parts else None
    if name == "ret":
        return "return;"
    if name == "bra":
        return f"goto {arguments[0].lstrip('$')};"
    if name in ("ld", "st"):
        return memory(name, parts, kind, arguments)
    target, *sources = ["unused"] * (name == "red") + arguments
    if name in ("atom", "red"):  # threads run one after the other
        place, old = f"*({kind}*){address(sources[0])}", operand(target, kind)
        new = EXPRESSIONS[parts[-2]].format(f"({place})", operand(sources[1], kind))
        return f"{{ {kind} was = {place}; {place} = {new}; {old} = was; }}"
    if name == "mov" and "{" in target + sources[0]:
        packing = "{" in sources[0]
        whole, halves = (target, sources[0]) if packing else (sources[0], target)
        low, high = (half.strip() for half in halves.strip("{} ").split(","))
        whole = operand(whole, "u64")
        if packing:
            return f"{whole} = {operand(low, 'u32')} | (u64){operand(high, 'u32')} << 32;"
        return f"{operand(low, 'u32')} = {whole}; {operand(high, 'u32')} = {whole} >> 32;"

    values, result = [operand(source, kind) for source in sources], kind
    if name == "setp" and len(parts) == 2:
        result, value = "pred", COMPARISONS[parts[0]].format(*values)
    elif name == "selp":
        value = f"{operand(sources[2], 'pred')} ? {values[0]} : {values[1]}"
    elif name == "cvt" and (kind[0] != "f" or parts[-2][0] == "f"):
        result, value = parts[-2], values[0]
    elif name == "fma":
        value = f"{'fma' if kind == 'f64' else 'fmaf'}({', '.join(values)})"
    elif name in ("shl", "shr"):
        value = f"{values[0]} {'<<' if name == 'shl' else '>>'} {operand(sources[1], 'u32')}"
    elif name == "bfe":
        width, shift = int(kind[1:]), int(kind[1:]) - int(sources[2])
        value = f"({kind})({values[0]} << ({shift} - {values[1]})) >> {min(shift, width - 1)}"
    elif name in ("min", "max") and kind[0] == "f":
        value = f"f{name}({', '.join(values)})"
    elif name == "not" and kind == "pred":
        value = f"!{values[0]}"
    elif "wide" in parts:
        result = kind[0] + str(2 * int(kind[1:]))
        value = f"({result}){values[0]} * {values[1]}"
        value += f" + {operand(sources[2], result)}" if name == "mad" else ""
    elif name in EXPRESSIONS and "hi" not in parts:
        value = EXPRESSIONS[name].format(*values)
    else:
        raise NotImplementedError(opcode)
    return f"{operand(target, result)} = {value};"


def float64_weight(opcode):
    """Machine instructions in float64. A division or a root takes about ten."""
    name = opcode.partition(".")[0]
    if "f64" not in opcode or name in ("ld", "st", "mov", "selp"):
        return 0
    return 10 if name in ("div", "rcp", "sqrt") and "approx" not in opcode else 1


def to_c(ptx):
    body = ptx[ptx.index("\n{", ptx.index(".entry")) + 2 : ptx.index("$L__func_end0")]
    body = re.sub(r"//.*|\.(loc|pragma)\s.*", "", body)
    body = re.sub(r"(\$\w+):", r"\1:;", body)
    lines = []
    for statement in body.split(";"):
        statement = statement.strip().lstrip("{} \t\n")  # braces that only scope a temporary
        if not statement or statement.startswith(".reg"):
            continue
        if statement.endswith(":"):
            lines.append(statement.lstrip("$") + ";")
            continue
        negated, guard, opcode, rest = re.fullmatch(
            r"(?:@(!?)(%\w+)\s+)?(\S+)\s*(.*)", statement, re.S
        ).groups()
        arguments = [a.strip() for a in re.findall(r"\s*(\{[^}]*\}|[^,]+)", rest)]
        code = translate(opcode, arguments)
        code = f"if ({negated}{operand(guard, 'pred')}) {{ {code} }}" if guard else code
        lines.append(f"++executed; in_float64 += {float64_weight(opcode)}; {code}")
    code = "\n".join(lines)
    registers = ", ".join(sorted(set(re.findall(r"\br_\w+", code))))
    threads = re.search(r"\.reqntid (\d+)", ptx)[1]
    thread = "static void thread(const reg* parameters, int programs, int program, int tid)"
    return f"{PRELUDE}{thread} {{ reg {registers};\n{code}\n}}{LAUNCH.replace('THREADS', threads)}"


@cache
def _library(ptx):
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-xc", "-", "-shared", "-fPIC", "-fwrapv", "-o", f"{folder}/ptx.so", "-lm"]
        subprocess.run(command, input=to_c(ptx), text=True, check=True)
        library = ctypes.CDLL(f"{folder}/ptx.so")
    return library


def execute(ptx, programs, arguments):
    """Returns the number of instructions that all threads executed, and of those in float64."""
    values = [a.data_ptr() if hasattr(a, "data_ptr") else a for a in arguments]
    library = _library(ptx)
    library.launch((ctypes.c_int64 * (len(values) + 4))(*values), programs)
    return [ctypes.c_uint64.in_dll(library, name).value for name in ("executed", "in_float64")]
