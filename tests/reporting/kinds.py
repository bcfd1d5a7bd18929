"""A result of every kind that has a report, each with a synergy planted in variables 0 to 2."""

from functools import partial

import numpy as np

import thoi_fast as tf

AGES = np.linspace(20, 80, 24)


def names_of(N):
    long = [f"7Networks_LH_DorsAttn_Post_{index}_Schaefer2018" for index in range(N)]
    return long if N > 5 else ["Amygdala", "海馬", "Ínsula", "Таламус", "$V_1$"]


def person(N, size, seed, T=450):
    X = np.random.default_rng(seed).normal(size=(T, N))
    X[:, 2] += size * (X[:, 0] + X[:, 1])
    X[:, -3:] += (1 - size) * 0.6 * np.random.default_rng(seed + 99).normal(size=(T, 1))
    return X


def people(N):
    metadata = {"age": AGES, "sex": ["f", "m"] * 12, "state": ["awake"] * 12 + ["asleep"] * 12}
    tables = [person(N, age / 80, seed) for seed, age in enumerate(AGES)]
    return tf.prepare(tables, names=names_of(N), metadata=metadata)


def epochs(N, size, seed):
    X = np.random.default_rng(seed).normal(size=(450, N, 4))
    X[:, 2, 1:3] += size * (X[:, 0, 1:3] + X[:, 1, 1:3])
    return X


GROUPS = tf.EffectSize(range(12), range(12, 24))


def _orders(N):
    return (3, 3) if N > 5 else (3, 5)


def sweep(N):
    data = tf.prepare(person(N, 1, 0), names=names_of(N))
    return tf.sweep(data, *_orders(N), participation="pairs")


def sweep_of_groups(N):
    return tf.sweep(people(N), 3, 5, metric=GROUPS, participation="variables", sample=9000, seed=0)


def _permuted(effect, level, N):
    return tf.permutation_test(
        people(N), effect, *_orders(N), n_permutations=99, level=level, seed=0
    )


def surrogates(N):
    data = tf.prepare(person(N, 1, 0), names=names_of(N))
    return tf.surrogate_test(data, *_orders(N), n_surrogates=19, seed=0)


def time(N):
    groups = {"group": ["control"] * 5 + ["patient"] * 5}
    trials = [epochs(N, seed < 5, seed) for seed in range(10)]
    data = tf.across_trials(trials, sfreq=10, names=names_of(N), metadata=groups)
    return tf.permutation_test(data, tf.Regression("group", robust=False), 3, 3, over="time")


def bands(N):
    X = np.random.default_rng(0).normal(size=(12_000, N))
    X[1:, 2] += X[:-1, 0] + X[1:, 0] + X[:-1, 1] + X[1:, 1]
    named = {"alpha": (10, 10), "gamma": (85, 85)}
    data = tf.spectra(X, 200, bands=named, resolution=5, names=names_of(N))
    return tf.surrogate_test(data, 3, 3, over="band", n_surrogates=19, seed=0)


KINDS = {
    "sweep": sweep,
    "sweep of groups": sweep_of_groups,
    "groups": partial(_permuted, GROUPS, "nplets"),
    "regression": partial(_permuted, tf.Regression("age", "sex", robust=False), "nplets"),
    "maps": partial(_permuted, tf.Regression("age", robust=False), "variables"),
    "surrogates": surrogates,
    "time": time,
    "bands": bands,
}
COMMANDS = {  # the reports that only the command line writes
    "search": "--max-order 5 --effort 0.02 --seed 0",
    "replicate": "--max-order 4 --splits 5 --effort 0.01 --seed 0",
    "evaluate": "--windows 2 --sfreq 100 --nplet 0-2 --nplet 2-4",
    "gradients": "--nplet 0-4",
    "dynamic-o": "--target 2 --max-order 2",
}
