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


def cases(settings: Settings) -> list[Case]:
    running = {"device": settings.device, "threads": settings.threads, "progress": False}
    rates = {"thoi-fast": lambda: _rate(running), "syntropyx": _peers_rate}
    options = {"over": "time", "n_surrogates": _SURROGATES, "seed": 0} | running
    tests = {
        "a sweep": lambda: partial(tf.sweep, _trials(), 3, 3, **running),
        "a test, per surrogate": lambda: partial(tf.surrogate_test, _trials(), 3, 3, **options),
    }
    items = dict(zip(tests, np.array([1, _SURROGATES]) * 500 * subsets(64, 3, 3), strict=True))
    new = partial(Case, is_released=False)
    return [
        new("N = 26", subsets(26, 3, 26), _frequency(26, 26, running), rounds=2),
        new("N = 200, orders 3 and 4", subsets(200, 3, 4), _frequency(200, 4, running), rounds=2),
        new(
            "The rate, N = 20, orders 3 to 5",
            {"thoi-fast": subsets(20, 3, 5), "syntropyx": 3},
            rates,
        ),
        new("64 channels, 500 times, 200 trials", items, tests, rounds=2),
    ]
