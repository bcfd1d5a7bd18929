"""Error rates and power of a regression's test, with real O-information and made-up designs."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import thoi_fast as tf
from bench.harness import Settings

RUNS, SUBJECTS, PERMUTATIONS = 1000, 60, 199

Study = tuple[tf.Datasets, dict[str, Any]]  # the datasets, and their metadata


class Cohorts:
    """Draws people of the ageing data. The null is true, unless a draw says otherwise."""

    def __init__(self, folder: str) -> None:
        stored = np.load(Path(folder, "ageing", "ageing.npz"))
        self.X, self.age, self.random = stored["X"], stored["age"], np.random.default_rng(0)
        self.people = tf.prepare(self.X)
        self.thirds = tf.prepare(self.X.reshape(-1, 53, 20))
        self.cut = tf.prepare([*self.X, *self.X[:, :53]], bias="spectrum")

    def _some(self, count: int = SUBJECTS) -> np.ndarray:
        return self.random.choice(len(self.age), count, replace=False)

    def continuous(self, skewed: bool = False) -> Study:
        score = self.random.normal(size=SUBJECTS)
        return self.people.select(self._some()), {"x": np.exp(score) if skewed else score}

    def confounded(self) -> Study:
        """A diagnosis that depends on age alone."""
        age = self.age[chosen := self._some(120)]
        ill = age + 15 * self.random.normal(size=len(age)) > age.mean()
        return self.people.select(chosen), {"x": ill, "age": age}

    def runs(self, within: bool = False) -> Study:
        """The thirds of a scan stand for three runs."""
        chosen = self._some(30)
        x = self.random.normal(size=90) if within else np.repeat(self.random.normal(size=30), 3)
        rows = (3 * chosen[:, None] + np.arange(3)).ravel()
        return self.thirds.select(rows), {"x": x, "subject": rows // 3}

    def uneven(self, small: int) -> Study:
        """One group has only a third of each scan, and so varies more."""
        is_short = np.arange(50) < small
        return self.cut.select(self._some(50) + len(self.age) * is_short), {"x": is_short}

    def aged(self, count: int) -> Study:
        """The real effect of age."""
        return self.people.select(chosen := self._some(count)), {"x": self.age[chosen]}


def _rates(draw: Callable[[], Study], covariates: str | tuple[()] = (), **options: Any) -> str:
    """Return the share of runs with a finding, for the robust score and for the ordinary t."""
    found = np.zeros(2)
    for seed in range(RUNS):
        data, metadata = draw()
        data = tf.prepare(data, metadata=metadata)
        for index, robust in enumerate((True, False)):
            effect = tf.Regression("x", covariates, robust=robust)
            test = tf.permutation_test(
                data, effect, 3, 3, n_permutations=PERMUTATIONS, seed=seed, top=1, **options
            )
            found[index] += test.significant > 0
    return " | ".join(f"{share:.1%}" for share in found / RUNS)


def report(_: Settings) -> None:
    if not (folder := os.environ.get("THOI_FAST_DATA")):
        print("This needs the ageing data in THOI_FAST_DATA.")
        return
    warnings.simplefilter("ignore", tf.ThoiFastWarning)
    draw = Cohorts(folder)
    rows: dict[str, Callable[[], str]] = {
        "A continuous effect, 60 subjects": lambda: _rates(draw.continuous),
        "the same, log-normal": lambda: _rates(lambda: draw.continuous(skewed=True)),
        "the same, normal, on the maps": lambda: _rates(draw.continuous, level="variables"),
        "A diagnosis that depends on age, with age as a covariate, 120 subjects": lambda: _rates(
            draw.confounded, "age"
        ),
        "Three runs each of 30 subjects": lambda: _rates(draw.runs),
        "An effect within those subjects": lambda: _rates(lambda: draw.runs(within=True)),
        "**Fails:** the diagnosis without its covariate": lambda: _rates(draw.confounded),
        "**Fails:** 10 subjects with a third of the samples, against 40": lambda: _rates(
            lambda: draw.uneven(10)
        ),
        "the same, 25 against 25": lambda: _rates(lambda: draw.uneven(25)),
        "Power: the real effect of age, 60 subjects": lambda: _rates(lambda: draw.aged(60)),
        "the same, on the maps": lambda: _rates(lambda: draw.aged(60), level="variables"),
        "the same, 120 subjects, on the triplets": lambda: _rates(lambda: draw.aged(120)),
    }
    print(
        f"| Some finding at the 5% level, in {RUNS:,} runs | Robust | Ordinary t |\n|---|--:|--:|"
    )
    for title, rates in rows.items():
        print(f"| {title} | {rates()} |", flush=True)
