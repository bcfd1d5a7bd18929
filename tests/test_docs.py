"""The manual's code runs, and it covers the public API."""

import ast
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import thoi_fast as tf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


def _require_links(page, text):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {})
    plt.close("all")
    _require_links(page, text)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_and_draws_what_it_shows(page, run, capsys):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            capsys.readouterr()
            exec(block, names)
        elif language == "sh":
            run(" ".join(shlex.split(block.replace("\\\n", ""))[1:]))
        else:
            assert capsys.readouterr().out == block
    plt.close("all")
    for figure in re.findall(r"\]\((\S+\.png)\)", text):
        assert Path(figure).exists()
        if os.environ.get("THOI_FAST_FIGURES"):
            shutil.copy(figure, page.parent)
    _require_links(page, text)


def test_the_demo(capfd):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))
    assert "Most redundant" in capfd.readouterr().out


def test_public_names_are_documented_and_typed():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    stub = ast.parse(Path(tf.__file__).with_suffix(".pyi").read_text())
    typed = {
        alias.name for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    for name in tf.__all__:
        assert f":: thoi_fast.{name}" in manual and name in typed and getattr(tf, name).__doc__, (
            name
        )


@pytest.mark.slow
def test_features_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "examples" / "features_pca.py"))["features"].shape == (920, 21)
    assert os.listdir("figures") == ["features_pca.png"]


@pytest.mark.usefixtures("shared_data")
@pytest.mark.slow
def test_anesthesia_example_finds_the_papers_groups(tmp_path):
    command = [sys.executable, ROOT / "examples" / "anesthesia.py", "1"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert re.findall(r"(\d+) regions: (\w+)", output) == [
        ("8", "VentralAttn4"),
        ("14", "CinguloParie1"),
    ]


@pytest.mark.usefixtures("shared_data")
@pytest.mark.slow
def test_ageing_example_finds_more_redundancy_in_the_old(tmp_path):
    """The expected values are from a plain NumPy program of the paper's definitions."""
    command = [sys.executable, ROOT / "examples" / "ageing.py"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    old, rest, p = re.search(r"^3 +(\S+) +(\S+) +(\S+)", output, re.M).groups()
    assert (old, rest, round(float(p), 4)) == ("0.017006", "0.013959", 0.0045)
    assert "23 triplets change with age, and 19 hold a pair" in output
    pairs, triplets, both = map(float, re.findall(r"R2 = (\S+)", output))
    assert triplets < pairs and both < pairs + 0.02


def test_phi_id_example_finds_redundancy_between_the_hemispheres(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "phi_id.py"))
    assert re.search(r"Redundancy is highest between L(\w+) and R\1:", capsys.readouterr().out)


@pytest.mark.usefixtures("shared_data")
def test_regions_example_finds_redundancy_that_grows_with_age(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(ROOT / "examples" / "regions_and_age.py"))["regions"]
    best = found.table.iloc[0]
    assert found.significant > 0 and (best["kind"], best["slope"] > 0) == ("redundancy", True)


def test_time_frequency_example_finds_the_burst(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = runpy.run_path(str(ROOT / "examples" / "time_frequency.py"))["test"].table
    passed = table.query("p_corrected <= 0.05")
    assert len(passed) > 3 and set(passed["nplet"]) == {(0, 1, 2)}
    assert passed["time"].between(0.2, 0.5).all() and passed["frequency"].between(12, 28).all()
    assert os.listdir("figures") == ["time_frequency.png"]
