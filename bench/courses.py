"""Frequencies and times as datasets. Items are n-plets times frequencies, or times datasets."""

from functools import partial
from typing import Any

import numpy as np

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import samples, subsets

_LENGTH, _SEGMENT, _SURROGATES = 20_000, 100, 20


def _frequency(N: int, highest: int, running: dict[str, Any]) -> dict[str, Any]:
    def swept(make: Any) -> Job:
        return partial(tf.sweep, make(samples(N, _LENGTH)), 3, highest, **running)

    one = partial(tf.spectra, sfreq=_SEGMENT, bands=[10, 10])
    return {"a real sweep": lambda: swept(tf.prepare), "one frequency": lambda: swept(one)}


def _rate(running: dict[str, Any]) -> Job:
    X = samples(20, _LENGTH)
    return lambda: tf.sweep(tf.spectra(X, _SEGMENT, bands=[0, 50]), 3, 5, **running)


def _peers_rate() -> Job:
    from syntropy.gaussian import o_information_rate

    X = samples(20, _LENGTH).T.copy()
    return lambda: [o_information_rate(tuple(range(k)), X, nperseg=_SEGMENT) for k in (3, 4, 5)]


def _trials() -> tf.Datasets:
    return tf.across_trials(np.random.default_rng(0).normal(size=(200, 64, 500)))


def _over_times(running: dict[str, Any]) -> Job:
    random = np.random.default_rng(0)
    epochs, age = random.normal(size=(40, 60, 32, 200)), random.normal(size=40)
    data, effect = tf.across_trials(epochs, metadata={"age": age}), tf.Regression("age")
    return partial(tf.permutation_test, data, effect, 3, 3, over="time", seed=0, **running)


def _of_one_person(running: dict[str, Any]) -> Job:
    epochs = np.random.default_rng(0).normal(size=(80, 32, 200))
    data, effect = tf.across_trials(epochs, by=["a", "b"] * 40), tf.Regression("condition")
    options = {"over": "time", "n_permutations": 99, "seed": 0} | running
    return partial(tf.permutation_test, data, effect, 3, 3, **options)


def cases(settings: Settings) -> list[Case]:
    running = {"device": settings.device, "threads": settings.threads, "progress": False}
    rates = {"thoi-fast": lambda: _rate(running), "syntropyx": _peers_rate}
    options = {"over": "time", "n_surrogates": _SURROGATES, "seed": 0} | running
    tests = {
        "a sweep": lambda: partial(tf.sweep, _trials(), 3, 3, **running),
        "a test, per surrogate": lambda: partial(tf.surrogate_test, _trials(), 3, 3, **options),
    }
    items = dict(zip(tests, np.array([1, _SURROGATES]) * 500 * subsets(64, 3, 3), strict=True))
    return [
        Case("N = 26", subsets(26, 3, 26), _frequency(26, 26, running), rounds=2),
        Case("N = 200, orders 3 and 4", subsets(200, 3, 4), _frequency(200, 4, running), rounds=2),
        Case(
            "The rate, N = 20, orders 3 to 5",
            {"thoi-fast": subsets(20, 3, 5), "syntropyx": 3},
            rates,
        ),
        Case("64 channels, 500 times, 200 trials", items, tests, rounds=2),
        Case(
            "A test of 40 people, 32 channels, 200 times",
            40 * 200 * subsets(32, 3, 3),
            {"thoi-fast": partial(_over_times, running)},
            lambda test: test.null,
        ),
        Case(
            "One person's 80 trials, the same size, 99 shuffles",
            99 * 2 * 200 * subsets(32, 3, 3),
            {"thoi-fast": partial(_of_one_person, running)},
            is_released=False,
        ),
    ]
