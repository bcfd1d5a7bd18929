"""Family-wise permutation tests of an effect, on n-plets or on the maps of the variables."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from thoi_fast.analysis import significance
from thoi_fast.analysis.evidence import Evidence, notes_on_family
from thoi_fast.analysis.permuted import Permuted
from thoi_fast.analysis.relabelling import Part
from thoi_fast.analysis.result import Significance, with_evidence, with_warnings
from thoi_fast.analysis.significance import MAX_RESAMPLES
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.checkpoint import seed_of
from thoi_fast.exhaustive.sweep import Request
from thoi_fast.inputs.datasets import Data, notes_on, order_range
from thoi_fast.inputs.metadata import split_by, subjects_of
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import Effect, as_metric
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_TOP, choice, integer, real, require_memory
from thoi_fast.support.methods import Notes, Step, call_text, in_words, orders_text
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, seed_number
from thoi_fast.support.types import MEASURES, Alternative, Executor, Lengths, Seed
from thoi_fast.support.warnings import keeps_warnings, once_each
from thoi_fast.support.wording import keyword, listing, setting


@public(keywords=RUNNING)
@keeps_warnings(with_warnings)
def permutation_test(
    X: Data,
    effect: Effect,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    n_permutations: int = 999,
    alternative: Alternative = "two-sided",
    level: Literal["nplets", "variables"] = "nplets",
    over: str | Sequence[str] | None = None,
    method: Literal["sweep", "search"] = "sweep",
    effort: float = 0.02,
    top: int = 10,
    seed: Seed = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    **running: Unpack[Running],
) -> Significance:
    """Test where datasets differ, allowing for having looked at every n-plet.

    The whole sweep or search is repeated for each relabelling of the datasets. An n-plet's p-value
    is the share of relabellings whose most extreme score, at any order, is at least as extreme as
    its own. So the p-values are family-wise.

    Parameters
    ----------
    %(X)s
    effect : EffectSize or Regression
        What is tested. Labels of a paired `EffectSize` are swapped only within pairs.
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    n_permutations : int
        The number of relabellings. If there are no more than that, all are used and the test is
        exact.
    %(alternative)s
    level : {"nplets", "variables"}
        What the family holds. "variables" tests each variable's redundancy and synergy at each
        order, as `sweep` maps them, with 0 for a variable that is in no such n-plet. The table
        then has all of those, with `order`, `variable`, `name` and `kind`.
    %(over)s
        Every value needs the same subjects, since all get the same relabellings. `checkpoint` is
        then a folder.
    method : {"sweep", "search"}
        Whether to visit every n-plet, or to search once for each relabelling and direction.
    effort : float
        The effort of each search.
    top : int
        The most n-plets of each order, and of each value of `over`, that the table has.
    %(seed)s
    %(checkpoint)s
    %(executor)s
    %(running)s

    Returns
    -------
    Significance
        The most extreme n-plets with their `p_value`, the null, and the number of findings.
        `q_value` needs a sweep, and a `Regression` or an unpaired `EffectSize`.

    Examples
    --------
    %(people)s
    >>> effect = tf.EffectSize(range(6), range(6, 12), paired=False)
    >>> best = tf.permutation_test(people, effect, max_order=3).table.iloc[0]
    >>> best["nplet"], bool(best["p_value"] < 0.01)
    ((3, 4, 5), True)
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    sides = significance.directions(alternative)
    top, effort = integer("top", top, 1, MAX_TOP), real("effort", effort, 1e-6)
    count = integer("n_permutations", n_permutations, 1, MAX_RESAMPLES)
    values, groups = split_by(data.metadata, over)
    size = 48 * count * max(map(len, groups)) + 16 * count * len(groups)
    require_memory(size, f"{count:,} relabellings", f"Lower {keyword('n_permutations')}.")
    runtime = Runtime.of(**running)
    data, tie = significance.in_float64(data, runtime)
    metric = as_metric(effect, Cohort.of(data, runtime.device))
    if not metric.compares_datasets:
        raise ValueError(
            "effect must be an EffectSize or a Regression, which says what is compared."
        )
    of_maps = choice("level", level, ("nplets", "variables")) == "variables"
    searches = choice("method", method, ("sweep", "search")) == "search"
    if searches and (of_maps or checkpoint is not None or executor is not None):
        what = (
            setting(level=level)
            if of_maps
            else f"{keyword('checkpoint')} and {keyword('executor')}"
        )
        raise ValueError(f"{what} need{'s' * of_maps} {setting(method='sweep')}.")
    if of_maps and metric.measure != MEASURES.index("o"):
        raise ValueError(
            f"The maps are of the O-information, so {setting(level=level)} needs that measure."
        )
    paths = [checkpoint] * len(groups) if over is None else _files_in(checkpoint, len(groups))
    random = generator(number := seed_of(paths[0], seed))
    identity = {"n_permutations": count, "seed": seed_number(seed)}
    request = Request(lowest, highest, metric, top, identity=identity, seed=number)
    first = metric if over is None else metric.only(groups[0])
    whole = Part(data, request, first.relabellings(count, random), sides, runtime, executor)
    part = (lambda _: whole) if over is None else _parts(whole, values, groups)
    found, shown = [], False if over is None else runtime.progress
    with once_each(), Progress(shown, len(groups), "Tests") as meter:
        for index, path in enumerate(paths):
            (own := part(index)).caution()
            if searches:
                found.append(own.by_search(effort, random))
            else:
                found.append(own.of_maps(path) if of_maps else own.by_sweep(path))
            meter.advance(1)
    is_brief = checkpoint is None and executor is None
    done = Permuted(whole, part, values, groups, found, tie, searches, is_brief)
    options: dict[str, Any] = {
        "n_permutations": count,
        "alternative": alternative,
        "level": level,
        "over": over,
    }
    options |= {"method": method, "effort": effort if searches else None, "top": top}
    notes = _notes(done, options | {"seed": number})
    test = Significance(done.table, done.null, done.significant)
    return with_evidence(test, Evidence(notes, **done.makers()))


def _notes(done: Permuted, options: dict[str, Any]) -> Notes:
    whole, metric, count = done.whole, done.part(0).request.metric, len(done.null)
    lowest, highest, N = whole.request.lowest, whole.request.highest, whole.data.N
    size = sum(math.comb(N, order) for order in range(lowest, highest + 1))
    family = f"the {size:,} n-plets of {orders_text(lowest, highest)}"
    if options["level"] == "variables":
        family = (
            "each variable's redundancy and synergy at each order, which are the mean sizes of the "
            f"positive and of the negative O-information among those of {family} that contain it"
        )
    family += f", at each {in_words(done.values)}" if options["over"] is not None else ""
    how = f"a search with the effort {options['effort']:g}" if done.searched else "all of them"
    drawn = f"all {count:,} other" if count < options["n_permutations"] else f"{count:,} random"
    sided = "two-sided" if len(whole.sides) == 2 else "one-sided"
    text = (
        f"The family was {family}. P-values are {sided} and family-wise: each score was compared "
        f"with the most extreme of {how}, in each of {drawn} relabellings"
    )
    steps = [metric.method, Step(text, ("Nichols and Holmes, 2002",)), metric.null_method]
    if "q_value" in done.table:
        text = "Q-values are false discovery rates over the same family, from the t distribution"
        steps.append(Step(text, ("Benjamini and Hochberg, 1995",)))
    label = whole.request.metric.label
    orders, over = range(lowest, highest + 1), list(done.values.columns)
    notes = notes_on_family(whole.data, metric, orders, over, whole.sides, options["seed"])
    notes |= {
        "call": call_text("permutation_test", label, str(lowest), str(highest), **options),
        "draw": "relabelling",
        "comparison": metric.comparison._asdict(),
        "counts_all": not done.searched,
    }
    return notes_on(whole.data, *steps) | notes


def _files_in(folder: PathLike | None, count: int) -> list[PathLike | None]:
    if folder is None:
        return [None] * count
    if Path(folder).is_file():
        raise ValueError(
            f"With {keyword('over')}, {keyword('checkpoint')} is a folder, but {folder} is a file. "
            "Give another path."
        )
    Path(folder).mkdir(exist_ok=True)
    return [Path(folder, f"{index}.npz") for index in range(count)]


def _parts(whole: Part, values: pd.DataFrame, groups: list[list[int]]) -> Callable[[int], Part]:
    """Return what makes the part of a value, with the relabellings drawn for the first."""
    metric, subjects = whole.request.metric, subjects_of(whole.data.metadata)
    labels = np.zeros(whole.data.D) if subjects is None else subjects.to_numpy()
    for index, datasets in enumerate(groups):
        if not np.array_equal(labels[datasets], labels[groups[0]]):
            here, there = (listing(values.iloc[row].tolist()) for row in (index, 0))
            raise ValueError(
                f"The {len(datasets):,} datasets at {here} are not of the same subjects, in the "
                f"same order, as the {len(groups[0]):,} at {there}. Select the values of "
                f"{listing(list(values))} that every subject has."
            )
    first, quiet = metric.only(groups[0]), replace(whole.runtime, progress=False)

    def part(index: int) -> Part:
        if (
            own := metric.only(datasets := groups[index])
        ).label != first.label or own.student != first.student:
            raise ValueError(
                f"The groups or the model differ between the values of {listing(list(values))}. "
                "Each dataset of a source must have the same group, effect and covariates."
            )
        drawn = own.relabellings(len(whole.relabellings), generator(0))
        return replace(
            whole,
            data=whole.data.select(datasets),
            request=replace(whole.request, metric=own),
            relabellings=drawn.resumed(whole.relabellings.stored()),
            runtime=quiet,
        )

    return part
