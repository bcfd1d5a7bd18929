"""Runs compiled PTX on the CPU, by way of C.

This checks what the Triton compiler made, up to but not including ptxas. ptx.h has the machine,
which also checks every access to global memory. An instruction that it does not know is an error.
"""

import ctypes
import hashlib
import itertools
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import torch
import triton
from torch.utils._pytree import tree_leaves

C_OPTIONS = """-shared -fPIC -O1 -march=native -fwrapv -fno-strict-aliasing -ffp-contract=off -w
    -U_FORTIFY_SOURCE"""
EXPRESSIONS = {
    "mov": "{0}", "neg": "-{0}", "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}",
    "div": "{0} / {1}", "rem": "{0} % {1}", "rcp": "1 / {0}", "mad": "{0} * {1} + {2}",
    "and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "not": "~{0}", "exch": "{1}",
    "min": "{0} < {1} ? {0} : {1}", "max": "{0} > {1} ? {0} : {1}", "abs": "{0} < 0 ? -{0} : {0}",
    "sqrt": "sqrt({0})", "rsqrt": "1 / sqrt({0})", "cvta": "{0}", "copysign": "copysign({1}, {0})",
}  # fmt: skip
COMPARISONS = {
    "eq": "{0} == {1}", "ne": "{0} < {1} || {0} > {1}", "lt": "{0} < {1}", "le": "{0} <= {1}",
    "gt": "{0} > {1}", "ge": "{0} >= {1}", "neu": "{0} != {1}", "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})", "gtu": "!({0} <= {1})", "geu": "!({0} < {1})",
    "equ": "!({0} < {1} || {0} > {1})", "num": "{0} == {0} && {1} == {1}",
    "nan": "{0} != {0} || {1} != {1}",
}  # fmt: skip
SPECIAL = {
    "%tid.x": "tid", "%laneid": "tid % 32", "%ctaid.x": "program->id", "%nctaid.x": "programs",
    "global_smem": "0",
}  # fmt: skip
SOURCE_LANES = {"idx": "{1} & 31", "bfly": "{0} ^ {1}", "up": "{0} < {1} ? {0} : {0} - {1}"}
ROUNDINGS = {"rzi": "trunc", "rmi": "floor", "rpi": "ceil", "rni": "rint"}


def identifier(text):
    return re.sub(r"\W", "_", text)


def width(kind):
    return 1 if kind == "pred" else int(kind[1:])


def read(text, kind):
    if text in SPECIAL:
        bits = SPECIAL[text]
    elif text[:2] in ("0d", "0f"):
        bits = f"0x{text[2:]}"
    else:
        bits = f"r_{identifier(text)}" if re.match(r"[%a-z_]", text) else text
    if kind == "pred":
        return f"({bits} != 0)"
    return f"as_{kind}({bits})" if kind[0] == "f" else f"(({kind})({bits}))"


def write(target, kind, value):
    if target == "_":
        return ""
    bits = f"of_{kind}({value})" if kind[0] == "f" else f"({kind})({value})"
    return f"r_{identifier(target)} = {bits};"


def items(text):
    return [item.strip() for item in text.strip("{}() ").split(",")]


class Function:
    """Translates the instructions of one function."""

    def __init__(self, parameters):
        self.parameters, self.caches = parameters, itertools.count()

    def place(self, space, text, size):
        base, _, offset = (part.strip() for part in text.strip("[] ").partition("+"))
        if space == "param":
            if base in self.parameters:
                return f"(char*)&given[{self.parameters.index(base)}]"
            return f"(char*){base}_ + ({offset or 0})"
        if space == "shared":
            return f"program->shared + (u32)({read(base, 'u32')} + ({offset or 0}))"
        assert space == "global", space
        return f"GLOBAL(caches[{next(self.caches)}], {read(base, 'u64')} + ({offset or 0}), {size})"

    def memory(self, name, parts, arguments):
        place, values = arguments[::-1] if name == "ld" else arguments
        kind, values = parts[-1], items(values)
        space = next(p for p in parts if p.partition(":")[0] in ("param", "shared", "global"))
        at = self.place(space.partition(":")[0], place, width(kind) // 8 * len(values))
        lines = [
            write(value, kind, f"p[{i}]") if name == "ld" else f"p[{i}] = {read(value, kind)};"
            for i, value in enumerate(values)
        ]
        return f"{{ {kind}* p = ({kind}*)({at}); {''.join(lines)} }}"

    def atomic(self, name, parts, arguments):
        """Threads run one at a time."""
        target, place, value = ["_"] * (name == "red") + arguments
        kind, operation = parts[-1], next(part for part in parts if part in EXPRESSIONS)
        space = "shared" if any(part.startswith("shared") for part in parts) else "global"
        at = self.place(space, place, width(kind) // 8)
        new = EXPRESSIONS[operation].format("was", read(value, kind))
        return (
            f"{{ {kind} *p = ({kind}*)({at}), was = *p; *p = {new}; {write(target, kind, 'was')} }}"
        )

    def copy(self, parts, target=None, source=None, size=None, filled=None):
        """An asynchronous copy is done at once, so waiting for one is nothing."""
        if "global" not in parts:
            return ""
        to, filled = self.place("shared", target, size), read(filled or size, "u32")
        copied = f"memcpy({to}, {self.place('global', source, size)}, {filled})"
        return f"memset({to}, 0, {size}); if ({filled}) {copied};"

    def matrices(self, name, parts, arguments):
        """Lane 8 m + r names row r of matrix m, and each lane has two entries of each matrix."""
        place, values = arguments[::-1] if name == "ldmatrix" else arguments
        lines = [
            f"u64 (*rows)[8] = exchange((u64[]){{(u64)({self.place('shared', place, 16)})}}, 1);"
        ]
        for m, value in enumerate(items(values)):
            low, high = (f"*entry(rows, {m}, {half}, {int('trans' in parts)})" for half in (0, 1))
            lines.append(
                write(value, "u32", f"{low} | (u32){high} << 16")
                if name == "ldmatrix"
                else f"{low} = {read(value, 'u32')}; {high} = {read(value, 'u32')} >> 16;"
            )
        return f"{{ {''.join(lines)} }}"

    def translate(self, opcode, arguments):
        name, *parts = opcode.split(".")
        if name == "ret":
            return "return;"
        if name == "bra":
            return f"goto {identifier(arguments[0])};"
        if name == "call":
            callee = next(argument for argument in arguments if argument[0] != "(")
            given = ", ".join(f"*{item}_" for item in items(arguments[-1]))
            return f"{identifier(callee)}((u64[]){{{given}}}, returned_);"
        if name in ("bar", "barrier"):
            return "exchange(0, 0);" if "warp" in parts else "wait_at(&program->barrier, threads);"
        if name in ("ld", "st"):
            return self.memory(name, parts, arguments)
        if name in ("atom", "red"):
            return self.atomic(name, parts, arguments)
        if name in ("shfl", "redux", "vote"):
            return across_lanes(name, parts, *arguments)
        if name == "cp":
            return self.copy(parts, *arguments)
        if name in ("ldmatrix", "stmatrix"):
            return self.matrices(name, parts, arguments)
        if name == "mma":
            return matrix_product(parts, *map(items, arguments))
        return arithmetic(name, parts, *arguments)


def across_lanes(name, parts, target, value, other, *_):
    posted, kind = f"u64 (*all)[8] = exchange((u64[]){{{read(value, 'u32')}}}, 1);", parts[-1]
    if name == "shfl":
        lane = SOURCE_LANES[parts[1]].format("(tid % 32)", read(other, "s32"))
        return f"{{ {posted} {write(target, kind, f'all[{lane}][0]')} }}"
    step = "x | all[i][0] << i" if "ballot" in parts else None
    step = step or EXPRESSIONS[parts[1]].format("x", f"({kind})all[i][0]")
    total = f"{kind} x = all[0][0]; for (int i = 1; i < 32; ++i) x = {step};"
    return f"{{ {posted} {total} {write(target, kind, 'x')} }}"


def matrix_product(parts, targets, left, right, added):
    assert parts[2:] == ["m16n8k16", "row", "col", "f32", "f16", "f16", "f32"], parts
    posted = ", ".join(read(value, "u32") for value in left + right)
    sums = (
        write(target, "f32", f"product_entry(all, {i}, {read(value, 'f32')})")
        for i, (target, value) in enumerate(zip(targets, added, strict=True))
    )
    return f"{{ u64 (*all)[8] = exchange((u64[]){{{posted}}}, 6); {''.join(sums)} }}"


def packed(kind, target, source):
    """A `mov` that joins or splits registers."""
    parts = items(source if "{" in source else target)
    size = width(kind) // len(parts)
    if "{" in source:
        bits = (f"(u64){read(part, f'u{size}')} << {size * i}" for i, part in enumerate(parts))
        return write(target, kind, " | ".join(bits))
    whole = read(source, kind)
    return "".join(
        write(part, f"u{size}", f"{whole} >> {size * i}") for i, part in enumerate(parts)
    )


def arithmetic(name, parts, target, *sources):
    kind = result = parts[-1]
    if name == "mov" and "{" in target + sources[0]:
        return packed(kind, target, sources[0])
    x, bits = [read(source, kind) for source in sources], width(kind)
    if name == "setp" and len(parts) == 2:
        result, value = "pred", COMPARISONS[parts[0]].format(*x)
    elif name == "selp":
        value = f"{read(sources[2], 'pred')} ? {x[0]} : {x[1]}"
    elif name == "cvt":
        result, value = parts[-2], f"{ROUNDINGS.get(parts[0], '')}({x[0]})"
    elif name == "fma":
        value = f"{'fma' if kind == 'f64' else 'fmaf'}({', '.join(x)})"
    elif name in ("shl", "shr"):  # a shift by the whole width or more moves everything out
        count, sign = read(sources[1], "u32"), "<<" if name == "shl" else ">>"
        beyond = f"{x[0]} >> {bits - 1}" if name == "shr" and kind[0] == "s" else "0"
        value = f"{count} < {bits} ? {x[0]} {sign} {count} : {beyond}"
    elif name == "shf":
        both, count = f"((u64){x[1]} << 32 | {x[0]})", f"({x[2]} & 31)"
        assert parts[1] == "wrap"
        value = f"{both} << {count} >> 32" if parts[0] == "l" else f"{both} >> {count}"
    elif name == "bfe":
        spare = bits - int(sources[2])
        value = f"({kind})({x[0]} << ({spare} - {x[1]})) >> {min(spare, bits - 1)}"
    elif name == "popc":
        result, value = "u32", f"__builtin_popcountll({x[0]})"
    elif name == "clz":
        result, value = "u32", f"{x[0]} ? __builtin_clzll({x[0]}) - {64 - bits} : {bits}"
    elif name in ("rcp", "lg2") and "approx" in parts:
        value = f"{name}_{kind}({x[0]})"
    elif name in ("min", "max", "abs") and kind[0] == "f":
        value = f"f{name}{'f' * (kind == 'f32')}({', '.join(x)})"
    elif name == "not" and kind == "pred":
        value = f"!{x[0]}"
    elif "wide" in parts:
        result = kind[0] + str(2 * bits)
        value = f"({result}){x[0]} * {x[1]}" + (
            f" + {read(sources[2], result)}" if name == "mad" else ""
        )
    elif name == "mul" and "hi" in parts:
        value = f"({'unsigned ' * (kind[0] == 'u')}__int128){x[0]} * {x[1]} >> {bits}"
    elif name in EXPRESSIONS and "hi" not in parts:
        value = EXPRESSIONS[name].format(*x)
    else:
        raise NotImplementedError(".".join([name, *parts]))
    return write(target, result, value)


def function_body(parameters, body):
    function, lines = Function(re.findall(r"([\w$]+_param_\d+)", parameters)), []
    for statement in re.sub(r"(\$\w+):", r"\1:;", body).split(";"):
        statement = statement.strip().lstrip("{} \t\n")  # braces that only scope a temporary
        if statement.endswith(":"):
            lines.append(identifier(statement[:-1]) + ":;")
        elif statement and not statement.startswith((".reg", ".param")):
            pattern = r"(?:@(!?)(%?\w+)\s+)?(\S+)\s*(.*)"
            negated, guard, opcode, rest = re.fullmatch(pattern, statement, re.S).groups()
            arguments = [a.strip() for a in re.findall(r"\s*(\{[^}]*\}|\([^)]*\)|[^,]+)", rest)]
            code = function.translate(opcode, arguments)
            lines.append(f"if ({negated}{read(guard, 'pred')}) {{ {code} }}" if guard else code)
    code = "\n".join(lines)
    registers = "".join(f", {name} = 0" for name in sorted(set(re.findall(r"\br_\w+", code))))
    buffers = "".join(f", {name}[8]" for name in sorted(set(re.findall(r"\bparam\d+_", code))))
    return f"""
        static __thread Range caches[{next(function.caches) + 1}];
        static __thread u64 seen;
        if (seen != launches) seen = launches, memset(caches, 0, sizeof caches);
        Program* const program = self->program;
        u64 tid = self->id, returned_[8]{registers}{buffers};
        {code}"""


def to_c(ptx):
    ptx = re.sub(r"//.*|\.(loc|pragma)\s.*", "", ptx)
    ptx = re.sub(r"\bretval0", "returned", ptx)
    pattern = r"\.(entry|func)\s+(?:\([^)]*\)\s*)?([\w$]+)\s*\(([^)]*)\)[^;{]*\{(.*?)\$L__func_end"
    declared, defined = [], []
    for kind, name, parameters, body in re.findall(pattern, ptx, re.S):
        name = "kernel" if kind == "entry" else identifier(name)
        head = f"static __attribute__((noinline)) void {name}(const u64* given, u64* func_retval0_)"
        declared.append(f"{head};")
        defined.append(f"{head} {{ {function_body(parameters, body)}\n}}")
    return "\n".join([Path(__file__).with_suffix(".h").read_text(), *declared, *defined])


@cache
def _library(ptx):
    """Libraries are kept in Triton's cache, since a large kernel takes long to compile."""
    source = to_c(ptx)
    folder = Path(triton.knobs.cache.dir)
    path = folder / f"ptx-{hashlib.sha256(source.encode()).hexdigest()}.so"
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            command = ["cc", "-xc", "-", *C_OPTIONS.split(), "-o", f"{scratch}/so", "-lm"]
            subprocess.run(command, input=source, text=True, check=True)
            Path(scratch, "so").rename(path)
    return ctypes.CDLL(str(path))


def execute(ptx, programs, arguments):
    """Run a kernel on tensors of the CPU."""
    leaves = tree_leaves(arguments)
    values = [leaf.data_ptr() if torch.is_tensor(leaf) else leaf for leaf in leaves]
    stores = [leaf.untyped_storage() for leaf in leaves if torch.is_tensor(leaf)]
    ranges = [number for store in stores for number in (store.data_ptr(), store.nbytes())]
    threads = int(re.search(r"\.reqntid (\d+)", ptx)[1])
    given, ranges = (
        (ctypes.c_int64 * (len(numbers) + 4))(*numbers) for numbers in (values, ranges)
    )
    strayed = _library(ptx).launch(given, programs, threads, ranges, len(stores))
    assert not strayed, "an access to memory is misaligned, or outside the kernel's tensors"
