"""The calls behind some files in tests/stored."""

import numpy as np
from scipy.special import ndtri

import thoi_fast as tf


def noise(*shape):
    """Normal numbers that do not depend on NumPy's generators."""
    state, numbers = 1, []
    for _ in range(np.prod(shape)):
        numbers.append(state := state * 48271 % 2147483647)
    return ndtri(np.reshape(numbers, shape) / 2147483647)


def course():
    """In group b, three channels share a signal at the second of three times."""
    X = noise(12, 40, 7, 3)
    X[6:, :, :3, 1] += 2 * X[6:, :, 6:, 1]
    return tf.across_trials(list(X[:, :, :6]), metadata={"group": ["a"] * 6 + ["b"] * 6})


def over_time(**options):
    options |= {"over": "time", "n_permutations": 99, "seed": 3}
    return tf.permutation_test(course(), tf.Regression("group"), 3, 4, **options)


def of_spectra(**options):
    X = noise(1200, 6).cumsum(0) / 4 + noise(1200, 1)
    return tf.sweep(tf.spectra(X, 32, bands=[(2, 4), (8, 12)]), 3, 5, **options)


def of_networks(**options):
    data = tf.prepare(noise(80, 6), networks=list("aabbcc"))
    return tf.sweep(data, participation="networks", **options)


def seeded_nulls():
    X, x = noise(16, 60, 5), np.sin(np.arange(16.0) ** 2)
    options, draws = {"min_order": 3, "max_order": 4, "seed": 5}, {"n_permutations": 9}
    table = {"x": x, "z": np.cos(x * 7), "subject": np.arange(16) // 2}
    people, visits = (tf.prepare(X, metadata=t) for t in ({"x": x, "z": table["z"]}, table))
    trials = tf.across_trials(noise(60, 5, 3))
    tests = {
        "paired": (X, tf.EffectSize(range(8), range(8, 16))),
        "unpaired": (X, tf.EffectSize(range(7), range(7, 16), paired=False)),
        "robust": (people, tf.Regression("x", "z")),
        "ordinary": (people, tf.Regression("x", "z", robust=False)),
        "within": (visits, tf.Regression("x", "z")),
    }
    found = {k: tf.permutation_test(*v, **options, **draws) for k, v in tests.items()}
    found["series"] = tf.surrogate_test(X[0], n_surrogates=9, **options)
    found["trials"] = tf.surrogate_test(trials, over="time", n_surrogates=9, **options)
    return {name: test.null for name, test in found.items()}
