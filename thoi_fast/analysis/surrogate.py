"""Family-wise tests against independently shifted or shuffled variables."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from thoi_fast.analysis import evidence, significance
from thoi_fast.analysis.result import Significance, with_evidence, with_warnings
from thoi_fast.analysis.significance import MAX_RESAMPLES
from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.engine.reductions.extremes import Extremes
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.sweep import sweep
from thoi_fast.inputs.datasets import Data, Datasets, notes_on, order_range, series_of
from thoi_fast.inputs.metadata import AXES, split_by
from thoi_fast.inputs.prepare import prepare
from thoi_fast.inputs.resampling import Surrogates
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric
from thoi_fast.plot.courses import courses_of
from thoi_fast.support.frames import passed
from thoi_fast.support.limits import MAX_TOP, choice, integer, require_memory, spans
from thoi_fast.support.methods import Notes, Step, call_text, in_words, orders_text
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, settled
from thoi_fast.support.types import MEASURES, Alternative, Measure, Seed, in_sentence
from thoi_fast.support.warnings import answered, keeps_warnings
from thoi_fast.support.wording import keyword, listing, setting


def _on_one_scale(
    scores: np.ndarray, columns: np.ndarray, null: np.ndarray, sides: tuple[bool, ...]
) -> np.ndarray:
    """Return p-values against each surrogate's most extreme column, with all on one scale.

    The data count as one more draw in that scale, which keeps the test exact.
    """
    extremity = significance.extremity(scores, scores, sides)
    observed = np.full(null.shape[1], -np.inf)
    np.maximum.at(observed, columns, extremity)
    draws = np.ma.masked_invalid(np.vstack([null, observed]))
    centre = np.ma.median(draws, axis=0)
    spread = np.ma.masked_equal(np.ma.median(abs(draws - centre), axis=0), 0)
    highest = ((draws[:-1] - centre) / spread).max(1).filled(-np.inf)
    standard = ((extremity - centre[columns]) / spread[columns]).filled(-np.inf)
    return significance.p_values(standard, highest, (True,))


def _one_each(data: Datasets, over: str | Sequence[str] | None) -> pd.DataFrame:
    """Return each dataset's values of `over`, which must tell all of them apart."""
    values, groups = split_by(data.metadata, over)
    if len(groups) == data.D:
        return values
    varying = [name for name, own in data.metadata.items() if own.astype(str).nunique() > 1]
    axes = [name for name in varying if name in (*AXES, "source", "epoch")]
    if over is None:
        way = f", or pass {setting(over=axes[0] if len(axes) == 1 else axes)}" if axes else ""
        raise ValueError(
            f"surrogate_test takes one dataset, not {data.D}. Test each on its own{way}."
        )
    others = [name for name in varying if name not in values]
    raise ValueError(
        f"Each value of {listing(list(values))} must have one dataset. Select some, or add to "
        f"{keyword('over')} what else tells them apart: "
        f"{listing(others) or 'the metadata has nothing'}."
    )


def _best(result: SweepResult, sides: tuple[bool, ...], top: int) -> pd.DataFrame:
    """Return the best n-plets of both directions, by dataset and order, the most extreme first."""
    lists = [result.top(largest, order) for largest in sides for order in result.orders]
    table = significance.most_extreme(lists, sides, top * len(sides), ["dataset"])
    return table.sort_values(["dataset", "order"], kind="stable", ignore_index=True)


def _notes(data: Datasets, orders: range, over: list[str], options: dict[str, Any]) -> Notes:
    metric, ends = as_metric(options["measure"], Cohort(1)), [orders[0], orders[-1]]
    sides = significance.directions(options["alternative"])
    size = sum(math.comb(data.N, order) for order in orders)
    how = "rotated in time by its own random amount, within each run"
    if series_of(data, "")[0].per_trial:
        how = "given its own random order of the trials or segments"
    text = (
        f"The {in_sentence(metric.measure or 0)} of the {size:,} n-plets of {orders_text(*ends)}"
        f"{f' at each {in_words(over)}' if over else ''} was compared with the most extreme value "
        f"in each of {options['n_surrogates']:,} surrogates, which gives "
        f"{'two' if len(sides) == 2 else 'one'}-sided family-wise p-values"
    )
    null = f"In a surrogate each variable was {how}, so the null is that all are independent"
    notes = evidence.notes_on_family(data, metric, orders, over, sides, options["seed"])
    notes |= {"call": call_text("surrogate_test", *map(str, ends), **options), "draw": "surrogate"}
    return notes_on(data, Step(text, ("Nichols and Holmes, 2002",)), Step(null)) | notes


def _evidence(
    data: Datasets, rows: pd.DataFrame, values: pd.DataFrame, notes: Notes, runtime: Runtime
) -> dict[str, Callable[[], pd.DataFrame]]:
    """`rows` are indexed by their dataset, and have the most significant first."""
    extremes, measure = evidence.of_both_directions(rows, tuple(notes["sides"])), notes["measure"]

    def courses() -> pd.DataFrame:
        if not (nplets := evidence.followed(extremes, values.columns)):
            return pd.DataFrame()
        measures = exact_measures(data, nplets, runtime.threads)
        return courses_of(values.assign(unit=0), nplets, data.names, measures[..., measure])

    def replicate() -> pd.DataFrame:
        metric = as_metric(cast(Measure, MEASURES[measure]), Cohort(1))
        own = data.select(extremes.index[:1])
        return evidence.chosen_again(extremes.iloc[0], own, metric, runtime, notes["seed"])

    return {
        "extremes": lambda: extremes,
        "findings": lambda: passed(rows)[[*values, "order", "score", "nplet", "p_corrected"]],
        "courses": courses,
        "held_out": lambda: evidence.held_out(extremes, replicate),
    }


@public(keywords=RUNNING)
@keeps_warnings(with_warnings)
def surrogate_test(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    n_surrogates: int = 999,
    measure: Measure = "o",
    alternative: Alternative = "two-sided",
    over: str | Sequence[str] | None = None,
    top: int = 10,
    seed: Seed = None,
    **running: Unpack[Running],
) -> Significance:
    """Test one dataset against copies in which each variable is rotated in time at random.

    The null hypothesis is that all variables are independent of one another, each keeping its own
    values and autocorrelation. It is not "no interaction beyond pairs": ordinary correlations are
    enough to reject it. The copies are rotated within runs, lose the same confounds as the data,
    and obey any linear relation among its variables, such as an average reference. Across
    trials, each variable's trials are shuffled instead, alike at every time, and in multitaper
    spectra its segments.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    n_surrogates : int
        The number of copies.
    %(measure)s
    %(alternative)s
    %(over)s
        Every value must have one dataset.
    top : int
        The most n-plets of each order, and of each value of `over`, that the table has.
    %(seed)s
    %(running)s

    Returns
    -------
    Significance
        The most extreme n-plets. `p_value` is family-wise within each order, and `p_corrected`
        across all the orders tested. The null has a column for each order, and with `over` it is
        (surrogates, datasets, orders).

    Examples
    --------
    %(one_dataset)s
    >>> test = tf.surrogate_test(X, max_order=3, n_surrogates=99, alternative="less", seed=0)
    >>> test.table["nplet"][0], test.table["p_value"][0].item()
    ((3, 4, 5), 0.01)
    """
    data = prepare(X)
    surrogates, values = Surrogates(data), _one_each(data, over)
    lowest, highest = order_range(data, min_order, max_order)
    sides = significance.directions(alternative)
    choice("measure", measure, MEASURES)
    count, top = (
        integer("n_surrogates", n_surrogates, 1, MAX_RESAMPLES),
        integer("top", top, 1, MAX_TOP),
    )
    runtime, random = Runtime.of(**running), generator(number := settled(seed))
    data, tie = significance.in_float64(data, runtime)
    engine = runtime.open(data)
    forecast(
        engine, engine.job(lowest, highest, [Extremes(measure)]), runtime.progress, repeats=count
    )
    shape = (count, data.D, highest - lowest + 1)
    require_memory(48 * int(np.prod(shape)), "The null", f"Lower {keyword('n_surrogates')}.")
    with answered("persistence"):
        result = sweep(data, lowest, highest, top=top, metric=measure, per_dataset=True, **running)

    null, steps = np.empty(shape), max(1, engine.datasets_at_once // (surrogates.step * data.D))
    with Progress(runtime.progress, count, "Surrogates") as meter:
        for first, size in spans(0, count, steps * surrogates.step):
            engine = runtime.open(surrogates.draw(size, random))
            job = engine.job(lowest, highest, [Extremes(measure)])
            low, high = Runner(engine).run(job)[1]["extremes"].reshape(size, data.D, -1, 2).T
            null[first : first + size] = significance.extremity(low.T, high.T, sides)
            meter.advance(size)

    table = _best(result, sides, top)
    datasets, orders = table.pop("dataset").to_numpy(), table["order"].to_numpy() - lowest
    p, scores = np.empty(len(table)), table["score"].to_numpy()
    for rows in table.groupby([datasets, orders]).indices.values():
        own = null[:, datasets[rows[0]], orders[rows[0]]]
        p[rows] = significance.p_values(scores[rows], own, sides, tie)
    for order in np.unique(orders) if data.D > 1 else ():
        rows = orders == order
        across = _on_one_scale(scores[rows], datasets[rows], null[..., order], sides)
        p[rows] = np.maximum(p[rows], across)
    across = _on_one_scale(scores, datasets * shape[2] + orders, null.reshape(count, -1), sides)
    table = table.assign(p_value=p, p_corrected=np.maximum(p, across))
    is_shown = (table.groupby([datasets, orders]).cumcount() < top).to_numpy()
    table = significance.beginning_with(values, datasets, table).set_axis(datasets)
    ranked = np.lexsort((-significance.extremity(scores, scores, sides), table["p_corrected"]))
    shown = table[is_shown] if over is None else table.iloc[ranked[is_shown[ranked]]]
    found = passed(shown)
    options = {"n_surrogates": count, "measure": measure, "alternative": alternative, "over": over}
    notes = _notes(
        data, result.orders, list(values.columns), options | {"top": top, "seed": number}
    )
    notes["counts_all"] = not (found.groupby([found.index, "order"]).size() >= top).any()
    null = null[:, 0] if over is None else null
    test = Significance(shown.reset_index(drop=True), null, len(found))
    makers = _evidence(data, table.iloc[ranked], values, notes, runtime)
    return with_evidence(test, evidence.Evidence(notes, **makers))
