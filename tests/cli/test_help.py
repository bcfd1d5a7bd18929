"""The help starts with examples that work, and has its options in groups."""

import numpy as np
import pandas as pd
import pytest
from outputs import save

from thoi_fast.cli.examples import EXAMPLES


@pytest.mark.slow
def test_the_examples_run(run):
    random = np.random.default_rng(0)
    save("rest.csv", random.normal(size=(300, 6)))
    np.save("trials.npy", random.normal(size=(60, 4, 5)))
    for subject in range(12):
        for folder in (".", "awake", "deep"):
            save(f"{folder}/sub-{subject}.csv", random.normal(size=(100, 5)))
    people = {"participant_id": range(12), "age": range(20, 32), "sex": ["f", "m"] * 6}
    pd.DataFrame(people).to_csv("participants.tsv", sep="\t", index=False)
    for line in (line for lines in EXAMPLES.values() for line in lines):
        run(line.replace("'", ""))


@pytest.mark.parametrize("command", ["sweep", "permutation-test"])
def test_examples_come_first_and_then_the_groups(run, command):
    text = run(f"{command} --help").out
    parts = ["Examples:", " Analysis ", " Groups and subjects ", " Output ", " Running "]
    assert sorted(parts, key=text.index) == parts
