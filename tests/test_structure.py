"""What stays as released, and what keeps the parts of the package apart."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
from surface import surface

import thoi_fast as tf

PACKAGE = Path(tf.__file__).parent


def test_released_names_parameters_and_flags_remain():
    now = surface()
    for name, released in json.loads(Path(__file__).with_name("released.json").read_text()).items():
        (positional, keywords), (now_positional, now_keywords) = (
            released.split("*"),
            now[name].split("*"),
        )
        assert now_positional.startswith(positional) and set(keywords.split()) <= set(
            now_keywords.split()
        ), name
        added = {*now_positional.split(), *now_keywords.split()} - set(released.split())
        assert all("=" in word or word.startswith("-") for word in added), name


def test_thois_type_alias():
    import torch

    from thoi_fast.typing import TensorLikeArray

    assert {torch.Tensor, np.ndarray} <= set(TensorLikeArray.__args__)


def test_no_package_reaches_into_anothers_private_names():
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}

    def package(path):
        return path.relative_to(PACKAGE).parts[0]

    def private(name):
        return name.startswith("_") and not name.startswith("__")

    owners = {}
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del) or hasattr(node, "name"):
                name = (
                    getattr(node, "attr", None)
                    or getattr(node, "id", None)
                    or getattr(node, "name", None)
                )
                owners.setdefault(name, set()).add(package(path))
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("thoi_fast."):
                parts = node.module.split(".")[1:] + [alias.name for alias in node.names]
                assert parts[0] == package(path) or not any(map(private, parts)), (path, parts)
            elif isinstance(node, ast.Attribute) and private(node.attr):
                assert package(path) in owners.get(node.attr, [package(path)]), (path, node.attr)


def test_the_core_never_loads_torch(tmp_path):
    np.savetxt(tmp_path / "a.csv", oracle.samples(8), delimiter=",")
    code = """
import sys, numpy as np, thoi_fast as tf
from distributed import Client
from thoi_fast.cli import main

if __name__ == "__main__":
    X = tf.prepare(tf.read("a.csv"), bias="spectrum")
    many = np.random.default_rng(0).normal(size=(6, 50, 6))
    effect = tf.EffectSize(range(3), range(3, 6))
    tf.sweep(X, bins=5, checkpoint="c").save("r"), tf.SweepResult.load("r").top()
    tf.search(X, effort=1e-5), tf.features(X), tf.gradients(X), tf.hoi.Oinfo(many[0]).fit()
    tf.gradients(np.eye(300), covmat_precomputed=True)
    tf.bootstrap_ci(X, n_resamples=39, fdr=True), tf.surrogate_test(X, n_surrogates=9)
    tf.permutation_test(many, effect), tf.plot.contrast(many, [0, 1, 2], effect)
    for command in ("sweep", "search", "measures", "features"):
        sys.argv = ["thoi-fast", command, "a.csv"]
        try:
            main()
        except SystemExit as stopped:
            assert stopped.code == 0
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        tf.sweep(X, executor=client)
        on_worker = list(client.run(lambda: "torch" in __import__("sys").modules).values())
    print("torch" in sys.modules, on_worker)
"""
    (tmp_path / "script.py").write_text(code)
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert output.splitlines()[-1] == "False [False]"


def test_default_threads_follow_the_environment_and_then_torch():
    code = """
from thoi_fast.support.machine import default_threads
before = default_threads()
import psutil, torch
torch.set_num_threads(2)
allowed = getattr(psutil.Process(), "cpu_affinity", lambda: range(psutil.cpu_count()))()
print(before, default_threads() == min(2, len(allowed)))
"""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        == "1 True\n"
    )
