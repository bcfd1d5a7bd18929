"""Error rates of tests whose units are not simply subjects, and of the q-values."""

import os
import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from series import lasting_trials, twins, wandering_trials

import thoi_fast as tf
from bench.designs import Cohorts
from bench.harness import Settings

RUNS, DRAWS = 1000, 99
_CONDITION = tf.Regression("condition")


def _test(data: tf.Datasets, effect: Any, seed: int, **options: Any) -> tf.Significance:
    options = {"n_permutations": DRAWS, "top": 1, "progress": False} | options
    return tf.permutation_test(data, effect, 3, 3, seed=seed, **options)


def _one_person(counts: tuple[int, int], seed: int) -> bool:
    epochs, labels = lasting_trials(seed, counts)
    return _test(tf.across_trials(epochs, by=labels), _CONDITION, seed, over="time").significant > 0


def _planted(seed: int) -> bool:
    epochs, labels = lasting_trials(seed, (80, 80))
    epochs[labels == "b", 2, 5] = (epochs[:, 0] - 2 * epochs[:, 1] + epochs[:, 2] / 3)[
        labels == "b", 5
    ]
    test = _test(tf.across_trials(epochs, by=labels), _CONDITION, seed, over="time")
    return set(test.findings["time"]) == {5}


def _drifting_labels(seed: int) -> bool:
    labels = np.random.default_rng([seed, 1]).permutation(["a", "b"] * 100)
    data = tf.across_trials(wandering_trials(seed), by=labels)
    return _test(data, _CONDITION, seed, over="time").significant > 0


def _drifting(size: float, seed: int) -> bool:
    data = tf.across_trials(wandering_trials(seed, size))
    options: dict[str, Any] = {"over": "time", "n_surrogates": DRAWS, "top": 1, "seed": seed}
    return tf.surrogate_test(data, 3, 3, **options).significant > 0


def _twins(cluster: str | None, seed: int) -> bool:
    return _test(twins(seed), tf.Regression("age", cluster=cluster), seed).significant > 0


@cache
def _real_epochs() -> np.ndarray:
    """Every other EEG channel, at every sixteenth time."""
    import mne

    path = next(Path(os.environ["THOI_FAST_DATA"], "eeg").glob("*.set"))
    epochs = mne.read_epochs_eeglab(path, verbose="error")
    return epochs.get_data([n for n in epochs.ch_names if "EOG" not in n])[:, ::2, ::16]


def _real(seed: int) -> bool:
    labels = np.random.default_rng([seed, 1]).permutation(["a", "b"] * 40)
    data = tf.across_trials(_real_epochs(), by=labels)
    return _test(data, _CONDITION, seed, over="time").significant > 0


def _any_q(draw: Callable[[], tuple[tf.Datasets, Any]], effect: Any, seed: int) -> bool:
    data, metadata = draw()
    test = _test(tf.prepare(data, metadata=metadata), effect, seed, n_permutations=499)
    return bool((test.table["q_value"] <= 0.05).any())


def _rows() -> dict[str, tuple[Callable[[int], bool], int]]:
    rows: dict[str, Callable[[int], bool]] = {
        "One person's conditions, 40 trials against 40": partial(_one_person, (40, 40)),
        "the same, 15 against 65": partial(_one_person, (15, 65)),
        "the same, with trials that drift": _drifting_labels,
        "Surrogates of trials that drift": partial(_drifting, 1.0),
        "the same, with a drift that is hard to detect": partial(_drifting, 0.25),
        "Twins, with `cluster`": partial(_twins, "family_id"),
        "**Fails:** twins without it": partial(_twins, None),
        "Power: a difference in one person is found at its time, and at no other": _planted,
    }
    found = {title: (run, RUNS) for title, run in rows.items()}
    if folder := os.environ.get("THOI_FAST_DATA"):
        draw, ordinary = Cohorts(folder), tf.Regression("x", robust=False)
        lopsided = tf.EffectSize(range(10), range(10, 60), paired=False)
        of_q = {
            "the robust score, log-normal effect": (
                partial(draw.continuous, True),
                tf.Regression("x"),
            ),
            "the ordinary t, log-normal effect": (partial(draw.continuous, True), ordinary),
            "the ordinary t, three runs each": (partial(draw.runs, True), ordinary),
            "Cohen's d, 10 against 50": (draw.continuous, lopsided),
        }
        found["Random labels for real EEG epochs (200 runs)"] = _real, 200
        found |= {f"Some q-value: {k}": (partial(_any_q, *v), RUNS) for k, v in of_q.items()}
    return found


def report(settings: Settings) -> None:
    warnings.simplefilter("ignore", tf.ThoiFastWarning)
    print(f"| Some finding at the 5% level, in {RUNS:,} runs | Rate |\n|---|--:|")
    for title, (run, count) in _rows().items():
        if re.search(settings.only, title):
            print(f"| {title} | {np.mean(list(map(run, range(count)))):.1%} |", flush=True)
