"""Studies of many people. Items are n-plets times datasets."""

from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import oracle

import thoi_fast as tf
from bench.harness import Case, Job, Settings
from bench.inputs import samples, subsets

PEOPLE, PERMUTATIONS = 200, 999
COVARIATES = ["motion", "sex", "volume"]


@cache
def metadata(people: int = PEOPLE) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    columns = {name: random.normal(size=people) for name in ("age", "motion", "volume")}
    return columns | {"sex": random.integers(2, size=people)}


@cache
def scans(regions: int, length: int = 600, people: int = PEOPLE) -> np.ndarray:
    """Autocorrelated series of regions that belong to seven networks."""
    from scipy.signal import lfilter

    random = np.random.default_rng(1)
    X = np.empty((people, length, regions))
    for scan in X:
        networks = random.normal(size=(length, 7))[:, np.arange(regions) % 7]
        scan[:] = lfilter([1], [1, -0.5], 0.7 * networks + random.normal(size=scan.shape), axis=0)
    return X


def prepared_study(regions: int, people: int = PEOPLE) -> tf.Datasets:
    return tf.prepare(scans(regions, people=people), bias="spectrum", metadata=metadata(people))


def _test(regions: int, robust: bool, **running: Any) -> Job:
    effect = tf.Regression("age", COVARIATES, robust=robust)
    options = {"n_permutations": PERMUTATIONS, "seed": 0} | running
    return partial(tf.permutation_test, prepared_study(regions), effect, 3, 3, **options)


def _peers(regions: int, threads: int) -> Job:
    """THOI's table, and then nilearn's test of its columns."""
    from joblib import parallel_config
    from nilearn.mass_univariate import permuted_ols
    from thoi.measures.gaussian_copula import multi_order_measures

    X, known = list(scans(regions)), metadata()
    covariates = np.column_stack([known[name] for name in COVARIATES])

    def job() -> Any:
        table = multi_order_measures(X, min_order=3, max_order=3, batch_size=2000)
        values = table.sort_values("dataset", kind="stable")["o"].to_numpy().reshape(PEOPLE, -1)
        options = {"n_perm": PERMUTATIONS, "random_state": 0, "n_jobs": threads}
        with parallel_config(backend="threading"):  # worker processes would outlive the case
            return permuted_ols(known["age"][:, None], values, covariates, **options)

    return job


def _study(effect: Any, regions: int = 400, people: int = PEOPLE, **running: Any) -> Job:
    """From raw arrays to corrected p-values. Without an effect, it is the regression."""
    X = scans(regions, people=max(people, PEOPLE))[:people]
    known = {} if effect else {"metadata": metadata(people)}
    effect = effect or tf.Regression("age", COVARIATES)

    def job() -> Any:
        data = tf.prepare(X, bias="spectrum", **known)
        return tf.permutation_test(
            data, effect, 3, 3, n_permutations=PERMUTATIONS, seed=0, **running
        )

    return job


def _groups(people: int) -> tf.EffectSize:
    return tf.EffectSize(range(people // 2), range(people // 2, people), paired=False)


def _many_datasets(running: dict[str, Any]) -> list[Case]:
    """A search with a given effort and seed makes the same moves, so its item is the call."""
    D, N, count, effect = 96, 160, 20_000, _groups(96)

    def data() -> tf.Datasets:
        return tf.prepare([samples(N, 400, dataset) for dataset in range(D)])

    def listed() -> Job:
        prepared, lists = data(), [oracle.random_nplets(N, order, count) for order in range(3, 9)]
        return lambda: [tf.nplets_measures(prepared, nplets, **running).shape for nplets in lists]

    options = {"metric": effect, "seed": 0} | running
    jobs = {
        "listed": listed,
        "sampled": lambda: partial(tf.sweep, data(), 3, 8, sample=count, **options),
        "searched": lambda: partial(tf.search, data(), 3, 8, **options),
    }
    name = "N = 160, D = 96, orders 3 to 8, "
    return [
        Case(name + how, 1 if how == "searched" else 6 * count * D, {"thoi-fast": job})
        for how, job in jobs.items()
    ]


def _levels(running: dict[str, Any]) -> Case:
    effect = tf.Regression("age", COVARIATES)

    def data() -> tf.Datasets:
        return tf.prepare(prepared_study(200), networks=np.arange(200) % 7)

    def test(level: str) -> Job:
        return partial(tf.permutation_test, data(), effect, 3, 3, level=level, seed=0, **running)

    def baseline_alone() -> Job:
        from thoi_fast.analysis.significance.subjects import SubjectTest

        with mock.patch.object(SubjectTest, "baseline", autospec=True, return_value=None) as spy:
            test("nplets")()
        return spy.call_args.args[0].baseline

    contenders = {
        "a float64 sweep": lambda: partial(tf.sweep, data(), 3, 3, **running),
        "with networks": lambda: partial(
            tf.sweep, data(), 3, 3, participation="networks", **running
        ),
        "the test of networks": partial(test, "networks"),
        "the pooled test": partial(test, "orders"),
        "the test of n-plets": partial(test, "nplets"),
        "of which the pairs": baseline_alone,
    }
    items = PEOPLE * subsets(200, 3, 3)
    return Case("Levels, N = 200", items, contenders, rounds=3, is_released=False)


def _on(threads: int) -> Job:
    from threadpoolctl import threadpool_limits

    X = scans(400)
    return threadpool_limits.wrap(threads)(lambda: tf.prepare(X, bias="spectrum"))


def _by_bias(name: str, regions: int, length: int, confounds: int = 0) -> Case:
    def job(bias: str) -> Job:
        noise = np.random.default_rng(2).normal(size=(PEOPLE, length, confounds))
        options = {"confounds": list(noise)} if confounds else {}
        return partial(tf.prepare, scans(regions, length), bias=bias, **options)

    contenders = {bias: partial(job, bias) for bias in ("independent", "spectrum")}
    return Case(name, PEOPLE, contenders, rounds=3)


def cases(settings: Settings) -> list[Case]:
    running = {"device": settings.device, "threads": settings.threads, "progress": False}
    contenders = {
        "a float64 sweep": lambda: partial(tf.sweep, prepared_study(100), 3, 3, **running),
        "the test, robust": lambda: _test(100, True, **running),
        "the test, ordinary t": lambda: _test(100, False, **running),
        "the test, robust, N = 200": lambda: _test(200, True, **running),
        "THOI and nilearn, N = 30": lambda: _peers(30, settings.threads),
    }
    sizes = {"the test, robust, N = 200": 200, "THOI and nilearn, N = 30": 30}
    items = {who: PEOPLE * subsets(sizes.get(who, 100), 3, 3) for who in contenders}
    studies = {
        "two groups": lambda: _study(_groups(PEOPLE), **running),
        "a tenth of the people": lambda: _study(_groups(20), people=20, **running),
        "a regression, torch backend, N = 60": lambda: _study(None, 60, backend="torch", **running),
        "THOI and nilearn, N = 30": lambda: _peers(30, settings.threads),
    }
    triplets = dict.fromkeys(studies, PEOPLE * subsets(400, 3, 3))
    triplets["a tenth of the people"] //= 10
    triplets["a regression, torch backend, N = 60"] = PEOPLE * subsets(60, 3, 3)
    triplets["THOI and nilearn, N = 30"] = items["THOI and nilearn, N = 30"]
    return [
        Case("A study", triplets, studies, rounds=2 if settings.released else 1),
        Case(
            "With a regression",
            PEOPLE * subsets(400, 3, 3),
            {"thoi-fast": lambda: _study(None, **running)},
            rounds=2,
        ),
        Case(
            "A thousand people",
            1000 * subsets(400, 3, 3),
            {"a regression": lambda: _study(None, people=1000, **running)},
        ),
        Case(
            "Its `prepare`, by threads",
            PEOPLE,
            {f"{n} at a time": partial(_on, n) for n in (2, 1)},
            rounds=3,
        ),
        _by_bias("Its `prepare`, by `bias`", 400, 600),
        _by_bias("By `bias`, with 24 confounds", 400, 600, confounds=24),
        _by_bias("By `bias`, N = 55, T = 245", 55, 245),
        _by_bias("By `bias`, N = 55, with 24 confounds", 55, 245, confounds=24),
        _by_bias("By `bias`, N = 100, T = 400", 100, 400),
        _by_bias("By `bias`, N = 20, T = 159", 20, 159),
        Case("A regression, N = 100", items, contenders, rounds=2),
        _levels(running),
        *_many_datasets(running),
    ]
