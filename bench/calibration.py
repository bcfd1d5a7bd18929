"""Error rates of the tests and coverage of the intervals, on simulated data."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import thoi_fast as tf
from bench.harness import Settings

RUNS = 1000


def _series(system: np.ndarray, length: int, memory: float, seed: int) -> np.ndarray:
    return lfilter([1], [1, -memory], tf.systems.sample(system, length + 100, seed), axis=0)[100:]


def _permuted(seed: int, paired: bool, planted: float = 0, method: str = "sweep") -> bool:
    changed = tf.systems.concatenate(np.eye(5), tf.systems.synergistic(3, planted))
    tables = [_series(changed if d >= 10 else np.eye(8), 100, 0, 20 * seed + d) for d in range(20)]
    effect = tf.EffectSize(range(10), range(10, 20), paired=paired)
    count = 199 if method == "sweep" else 19
    result = tf.permutation_test(
        tables, effect, n_permutations=count, method=method, top=1, seed=seed
    )
    return result.table["p_value"].min() <= 0.05


def _shifted(seed: int, memory: float, planted: float = 0) -> bool:
    system = tf.systems.concatenate(np.eye(5), tf.systems.synergistic(3, planted))
    result = tf.surrogate_test(
        _series(system, 200, memory, seed), 3, 3, n_surrogates=99, top=1, seed=seed
    )
    return result.table["p_value"].min() <= 0.05


def _shifted_at_any_order(seed: int, column: str) -> bool:
    test = tf.surrogate_test(_series(np.eye(8), 200, 0, seed), n_surrogates=99, top=1, seed=seed)
    return test.table[column].min() <= 0.05


def _covered(seed: int, system: np.ndarray, length: int, memory: float = 0, block: int = 1) -> bool:
    truth = float(tf.nplets_measures(system, covmat_precomputed=True)[0, 0, 2])
    table = _series(system, length, memory, seed)
    row = tf.bootstrap_ci(table, n_resamples=199, block_length=block, seed=seed).iloc[0]
    return row["low"] <= truth <= row["high"]


def report(_: Settings) -> None:
    redundant, synergistic = tf.systems.redundant(5, 0.7), tf.systems.synergistic(4, 0.6)
    trials: dict[str, Callable[[int], bool]] = {
        "`permutation_test` rejects a true null, paired": lambda s: _permuted(s, True),
        "the same, unpaired": lambda s: _permuted(s, False),
        "the same, by search (which sweeps at this size)": lambda s: _permuted(
            s, True, method="search"
        ),
        "it finds a planted synergy (c = 0.6)": lambda s: _permuted(s, True, 0.6),
        "`surrogate_test` rejects a true null, white noise": lambda s: _shifted(s, 0),
        "the same, autocorrelation 0.7": lambda s: _shifted(s, 0.7),
        "some `p_value` of orders 3 to 8, white noise": lambda s: _shifted_at_any_order(
            s, "p_value"
        ),
        "some `p_corrected` of them": lambda s: _shifted_at_any_order(s, "p_corrected"),
        "it finds a planted synergy (c = 0.6), white noise": lambda s: _shifted(s, 0, 0.6),
        "`bootstrap_ci` covers Ω, redundant, T = 250": lambda s: _covered(s, redundant, 250),
        "the same, synergistic, T = 250": lambda s: _covered(s, synergistic, 250),
        "the same, independent, T = 250": lambda s: _covered(s, np.eye(4), 250),
        "redundant, autocorrelation 0.7, T = 1,000, blocks of 25": lambda s: _covered(
            s, redundant, 1000, 0.7, 25
        ),
        "the same without blocks": lambda s: _covered(s, redundant, 1000, 0.7),
        "the same with blocks of 25, but T = 200": lambda s: _covered(s, redundant, 200, 0.7, 25),
    }
    warnings.filterwarnings("ignore", "The samples are autocorrelated")
    print(f"| At the 5% level, in {RUNS:,} runs | Rate |\n|---|--:|")
    for title, trial in trials.items():
        print(f"| {title} | {np.mean([trial(seed) for seed in range(RUNS)]):.1%} |", flush=True)
