"""The public surface: names, parameters and command-line flags.

`python tests/surface.py > tests/released.json` pins it at a release.
"""

import importlib
import inspect
import json

import typer

MODULES = [
    "", ".collectors", ".commons", ".heuristics", ".heuristics.greedy",
    ".heuristics.simulated_annealing", ".heuristics.simulated_annealing_multi_order", ".hoi",
    ".measures", ".measures.gaussian_copula", ".measures.gaussian_copula_hot_encoded",
    ".measures.gaussian_copula_local", ".plot", ".systems", ".typing", ".hoi.core", ".hoi.metrics",
    ".hoi.plot", ".hoi.simulation", ".hoi.utils",
]  # fmt: skip


def parameters(function):
    """Those that can be given by position in order, then "*", then the keywords."""
    words = {False: [], True: []}
    for p in inspect.signature(function).parameters.values():
        default = getattr(p.default, "__name__", p.default)
        if not p.name.startswith("_") and p.kind != p.VAR_KEYWORD:
            words[p.kind == p.KEYWORD_ONLY].append(p.name + f"={default}" * (default != "_empty"))
    return " ".join([*words[False], "*", *words[True]])


def members(name, value):
    if inspect.isfunction(value):
        yield name, parameters(value)
    elif inspect.isclass(value) and not issubclass(value, Exception):
        yield (
            name,
            "*"
            if name.endswith(("Datasets", "SweepResult", "Significance", "Histogram"))
            else parameters(value),
        )
        for member in sorted({*dir(value), *getattr(value, "__annotations__", ())}):
            if not member.startswith("_"):
                yield from members(f"{name}.{member}", getattr(value, member, None))
    else:
        yield name, "*"


def surface():
    from thoi_fast.cli.commands import app

    found = {}
    for path in MODULES:
        module = importlib.import_module(f"thoi_fast{path}")
        for name in module.__all__:
            found.update(members(f"{module.__name__}.{name}", getattr(module, name)))
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for option in command.params for flag in option.opts + option.secondary_opts)
        found[f"thoi-fast {name}"] = " ".join(["*", *flags])
    return found


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
