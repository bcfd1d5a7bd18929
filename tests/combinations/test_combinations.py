"""Uneven datasets and all options together, against the oracle. THOI_FAST_CASES sets how many."""

import contextlib
import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import cards
import numpy as np
import oracle
import pandas as pd
import pytest

import thoi_fast as tf
from combinations import cases, truth
from combinations.truth import EXACT, MIXED, Truth
from thoi_fast.engine.cpu.backend import CpuBackend
from thoi_fast.engine.device.run import DeviceRun
from thoi_fast.inputs.datasets import with_metadata
from thoi_fast.reporting import page
from thoi_fast.support.tensors import to_numpy

pytestmark = pytest.mark.filterwarnings(
    "ignore::thoi_fast.ThoiFastWarning", "ignore::RuntimeWarning"
)


class Case:
    def __init__(self, seed, monkeypatch, folder):
        self.draw, self.folder, self.seed = cases.Draws(seed), folder, seed
        self.running = cases.draw_machinery(self.draw, monkeypatch)
        backend = self.running["backend"]
        self.is_interpreted = backend == "triton" and not cards.IS_COMPILED
        most_variables = {"cpu": 13, "torch": 10, "triton": 14 if cards.IS_COMPILED else 9}[backend]
        self.study = cases.draw_study(self.draw, most_variables, backend)
        self.networks = np.random.default_rng(seed).integers(3, size=self.study.data.N).astype(str)
        self.data = tf.prepare(self.study.data, networks=self.networks)
        self.truth = Truth(self.study.entropies, self.study.copies, self.data.N)
        self.lowest, self.highest = cases.draw_orders(self.draw, self.data.N)

    def resumable(self, function, *arguments, **options):
        """Call it plainly, on an executor, or through a checkpoint after some interruptions."""
        options |= self.running
        if not self.is_interpreted and self.draw.chance(0.1):
            with ThreadPoolExecutor(2) as pool:
                return function(*arguments, executor=pool, **options)
        for _ in range(self.draw.one_of(0, 0, 0, 1, 2)):
            options["checkpoint"] = self.folder / function.__name__
            with _interrupted_after(self.draw.whole(1, 4)):
                function(*arguments, **options)
        return function(*arguments, **options)


@contextlib.contextmanager
def _interrupted_after(shards):
    """On a device the shard is interrupted when all its work has been enqueued."""
    counter = itertools.count()

    def counted(method):
        def call(*arguments):
            result = method(*arguments)
            if next(counter) == shards:
                raise KeyboardInterrupt
            return result

        return call

    with (
        mock.patch.object(CpuBackend, "reduce", counted(CpuBackend.reduce)),
        mock.patch.object(DeviceRun, "_attempt", counted(DeviceRun._attempt)),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def _visited(case, order, options):
    """The n-plets of a sweep. A sample depends on the seed and the sizes, but not on the data."""
    nplets = case.truth.nplets(order, options.get("include", ()))
    if len(nplets) <= options.get("sample", len(nplets)):
        return nplets
    same = {name: options[name] for name in ("include", "sample", "seed") if name in options}
    blank = tf.prepare(np.eye(case.data.N), covmat_precomputed=True)
    return np.array(
        tf.sweep(blank, order, order, top=same["sample"], **same).top()["nplet"].tolist()
    )


def check_report(case, result, every):
    """What was saved says the same as the result itself. Figures are slow, and so drawn seldom."""
    if case.seed % every or case.is_interpreted:
        return
    paths = [case.folder / name for name in ("saved", "first.html", "second.html")]
    result.save(paths[0])
    with mock.patch.object(page, "_picture", lambda figure: {}):
        tf.report(result, paths[1])
        tf.report(type(result).load(paths[0]), paths[2])
    assert paths[1].read_bytes() == paths[2].read_bytes()
    if case.seed % (8 * every) == 0:
        tf.report(result, paths[1])


def check_sweep(case):
    options = cases.draw_sweep(case.draw, case.study, case.highest)
    D, separate = case.data.D, options["per_dataset"]
    metric = cases.draw_metric(case.draw, case.data, not separate)
    result = case.resumable(
        tf.sweep, case.data, case.lowest, case.highest, metric=metric.given, **options
    )
    if case.draw.chance(0.1):
        result.save(case.folder / "result")
        result = tf.SweepResult.load(case.folder / "result")
    check_report(case, result, 16)
    lowest = max(case.lowest, len(options.get("include", ())))
    assert result.orders == range(lowest, case.highest + 1)
    tolerance = MIXED if result.precision == "mixed" else EXACT
    rows = result.summary.to_dict("records")
    for index, order in enumerate(result.orders):
        nplets = _visited(case, order, options)
        values, inside = case.truth.of(nplets), np.eye(case.data.N, dtype=int)[nplets].sum(1).T
        for dataset in range(D):
            truth.check_summary(
                rows[dataset * len(result.orders) + index], values[dataset], tolerance
            )
        dataset, largest = case.draw.whole(0, D - 1), case.draw.chance(0.5)
        best, o = result.top(largest, order), values[dataset, :, 2]
        best, ranked = (
            (best[best["dataset"] == dataset], [dataset]) if separate else (best, slice(None))
        )
        truth.check_best(best, case.truth, nplets, metric, options["top"], largest, ranked)
        if "bins" in options:
            truth.check_histogram(
                result.histogram.counts[dataset, index], result.histogram.edges, o
            )
        if options.get("participation") == "networks":
            cells = result.networks.query(f"dataset == {dataset} and order == {order}")
            truth.check_cells(cells, case.networks[nplets], values[dataset])
        elif "participation" in options:
            first = (dataset * len(result.orders) + index) * case.data.N
            truth.check_shares(
                result.participation[first : first + case.data.N], inside, o, tolerance
            )
        if options.get("participation") == "pairs":
            pairs = result.pairs(dataset, order)
            truth.check_shares(
                pairs, inside[pairs["first"]] * inside[pairs["second"]], o, tolerance
            )


def check_search(case):
    draw, metric = case.draw, cases.draw_metric(case.draw, case.data)
    largest, include = draw.chance(0.5), draw.some_of(case.data.N, draw.one_of(0, 0, 1))
    effort = draw.one_of(1, 1e-6, 1e-5) if not case.is_interpreted else 1
    options = {"largest": largest, "include": include, "effort": effort, "seed": 0} | case.running
    best = tf.search(case.data, case.lowest, case.highest, metric=metric.given, **options)
    truth.check_scores(best["score"], case.truth.of(best["nplet"]), metric)
    assert effort < 1 or all(k in best.attrs["exact_orders"] for k in best["order"])
    for order in best.attrs["exact_orders"]:
        nplets = case.truth.nplets(order, include)
        truth.check_best(best[best["order"] == order], case.truth, nplets, metric, 1, largest)


def check_heuristics(case):
    metric, order = cases.draw_metric(case.draw, case.data), max(3, case.highest)
    options = {"metric": metric.given, "largest": case.draw.chance(0.5), "repeat": 3} | case.running
    beam = case.draw.chance(0.5)
    nplets, scores = map(to_numpy, tf.greedy(case.data, 3, order, beam=beam, **options))
    for size in range(3, order + 1):
        truth.check_scores(scores[:, size - 3], case.truth.of(nplets[:, :size]), metric)
    options |= {"max_iterations": 5, "seed": 0}
    nplets, scores = map(to_numpy, tf.simulated_annealing(case.data, order, **options))
    truth.check_scores(scores, case.truth.of(nplets), metric)
    masks, scores = map(to_numpy, tf.simulated_annealing_multi_order(case.data, **options))
    truth.check_scores(scores, case.truth.of(map(np.flatnonzero, masks)), metric)


def check_tables(case):
    orders = range(case.lowest, case.highest + 1)
    nplets = [nplet for order in orders for nplet in case.truth.nplets(order)]
    frame = tf.multi_order_measures(case.data, case.lowest, case.highest, **case.running)
    oracle.close(frame[oracle.MEASURES], case.truth.of(nplets).reshape(-1, 4), EXACT)
    listed = [case.draw.some_of(case.data.N, case.draw.one_of(*orders)) for _ in range(11)]
    measures = tf.nplets_measures(case.data, listed, **case.running)
    oracle.close(measures, case.truth.of(listed).swapaxes(0, 1), EXACT)


def _require_null(test, null):
    """Where a group hardly varies a score is huge, and only its reciprocal can be accurate."""
    oracle.close(
        *(1 / (1 + np.sort(np.clip(extremes, 0, None))) for extremes in (test.null, null)), 1e-6
    )


def check_permutation_test(case):
    """With so few datasets it takes every relabelling, in an order that is its own."""
    if not 3 <= case.data.D <= 8 or "discrete" in case.study.options:  # counts can tie exactly
        return
    effect, lowest = cases.draw_effect(case.draw, case.data.D).given, max(3, case.lowest)
    highest, both = max(3, case.highest), {*effect.a, *effect.b}
    test = case.resumable(tf.permutation_test, case.data, effect, lowest, highest)
    check_report(case, test, 3)
    groups = itertools.combinations(both, len(effect.a))
    groups = itertools.product(*zip(effect.a, effect.b, strict=True)) if effect.paired else groups
    values = case.truth.of(n for k in range(lowest, highest + 1) for n in case.truth.nplets(k))
    null = [
        np.nanmax(np.abs(metric.score(values)[0]), initial=-np.inf)
        for a in groups
        if set(a) != set(effect.a)
        for metric in [cases.effect_size(list(a), list(both - set(a)), effect.measure)]
    ]
    _require_null(test, null)


def check_test_over_times(case):
    """Each of three or four subjects has two times, and the first subject is a group by itself."""
    if case.data.D not in (6, 8) or "discrete" in case.study.options:
        return
    count, order = case.data.D // 2, max(3, case.lowest)
    metadata = pd.DataFrame({"subject": np.repeat(range(count), 2), "time": [0, 1] * count})
    data, effect = (
        with_metadata(case.data, metadata),
        tf.EffectSize([0], range(1, count), "s", False),
    )
    test = case.resumable(tf.permutation_test, data, effect, order, order, over="time")
    check_report(case, test, 3)
    values = case.truth.of(case.truth.nplets(order))
    null = [
        np.nanmax(np.abs([metric.score(values[time::2])[0] for time in (0, 1)]), initial=-np.inf)
        for alone in range(1, count)
        for metric in [cases.effect_size([alone], list({*range(count)} - {alone}), "s", False)]
    ]
    _require_null(test, null)


def check_regression_test(case):
    """With up to six subjects it takes every relabelling too."""
    effect, subjects = (
        cases.draw_regression(case.draw, case.data.metadata),
        case.data.metadata["subject"].nunique(),
    )
    if effect is None or subjects > 6 or "discrete" in case.study.options:
        return
    lowest, highest = max(3, case.lowest), min(max(3, case.highest), max(3, case.lowest) + 1)
    test = case.resumable(tf.permutation_test, case.data, effect.given, lowest, highest, top=1)
    check_report(case, test, 3)
    values = case.truth.of(n for k in range(lowest, highest + 1) for n in case.truth.nplets(k))
    draws = itertools.permutations(range(subjects))
    draws = itertools.product([1, -1], repeat=subjects) if effect.given.effect == "dose" else draws
    scores = np.abs([effect.score(values, np.array(draw))[0] for draw in draws])
    null = np.nanmax(scores[1:], axis=1, initial=-np.inf)
    _require_null(test, null)
    doubts = (
        ((null[:, None] >= scores[0] * factor).sum(0) + 1) / len(scores)
        for factor in (0.9999, 1.0001)
    )
    assert len(test.findings) == test.significant
    truth.between(test.significant, *((p[~np.isnan(scores[0])] <= 0.05).sum() for p in doubts))


def check_other_levels(case):
    """Listed n-plets, cells, the pooled score and the pairs, with or without clusters."""
    effect = cases.draw_regression(case.draw, case.data.metadata)
    if effect is None or "discrete" in case.study.options or any(case.study.copies):
        return
    order, level = max(3, case.lowest), case.draw.one_of("nplets", "networks", "orders")
    nplets, given = case.truth.nplets(order), effect.given
    options = {"nplets": nplets[:5]} if level == "nplets" else {"level": level}
    test = case.resumable(tf.permutation_test, case.data, given, order, order, **options)
    check_report(case, test, 2)
    values, table = case.truth.of(nplets), test.table
    if level == "nplets":
        truth.check_scores(table["score"], case.truth.of(table["nplet"]), effect)
    elif level == "networks":
        cells = np.sort(case.networks[nplets], 1)
        means = [values[:, (cells == cell).all(1)].mean(1) for cell in table["networks"]]
        truth.check_scores(table["score"], np.stack(means, 1), effect)
    else:
        metadata, column = case.data.metadata, oracle.MEASURES.index(given.measure)
        cluster = "kin" if case.draw.chance(0.5) else None
        given = tf.Regression(
            given.effect, given.covariates, measure=given.measure, cluster=cluster
        )
        table = tf.permutation_test(case.data, given, order, order, **options, **case.running).table
        truth.check_pooled(table["score"][0], values[..., column], metadata, given)
    if not case.study.has_mixed:  # its pairs count by their mutual information
        pairs = case.truth.of(test.pairs["nplet"])[..., :1].repeat(4, 2)
        truth.check_scores(test.pairs["score"], pairs, effect)


def check_surrogate_test(case):
    options, N = case.study.options, case.data.N
    if {"other", "discrete", "covmat_precomputed", "given", "runs", "missing"} & set(options):
        return
    table, orders = case.study.tables[0], range(case.lowest, case.highest + 1)
    test = tf.surrogate_test(
        tf.prepare(table, **options), orders[0], orders[-1], n_surrogates=2, seed=1, **case.running
    )
    check_report(case, test, 3)
    shifts = np.random.default_rng(1).integers(len(table), size=(2, N))
    copies = [
        np.array([np.roll(c, -k) for c, k in zip(table.T, shift, strict=True)]).T
        for shift in shifts
    ]
    terms = cases.spectral_terms([table], 0, options)  # rotation keeps the spectrum
    entropies = [
        cases.gaussian_entropy(*cases.gaussian_matrix(c, N, options), terms) for c in copies
    ]
    rotated = Truth(entropies, [None, None], N)
    null = [np.abs(rotated.of(rotated.nplets(order))[..., 2]).max(1) for order in orders]
    oracle.close(test.null, np.transpose(null), EXACT)


ON_TOP = [
    check_search,
    check_search,
    check_heuristics,
    check_tables,
    check_permutation_test,
    check_test_over_times,
    check_regression_test,
    check_regression_test,
    check_other_levels,
    check_other_levels,
    check_surrogate_test,
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("THOI_FAST_CASES", 400))))
def test_any_combination_equals_the_oracle(seed, monkeypatch, tmp_path):
    case = Case(seed, monkeypatch, tmp_path)
    check_sweep(case)
    case.draw.one_of(*ON_TOP)(case)
