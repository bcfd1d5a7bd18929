"""Family-wise permutation tests of an effect: on n-plets, variables, networks or whole orders."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from thoi_fast.analysis.significance import levels, pairs
from thoi_fast.analysis.significance.conclusions import Conclusions
from thoi_fast.analysis.significance.family import MAX_RESAMPLES, Family, Rows
from thoi_fast.analysis.significance.notes import notes_on_test, rescaling
from thoi_fast.analysis.significance.pooled import pooled_test
from thoi_fast.analysis.significance.result import Significance, concluded, with_warnings
from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.analysis.significance.subjects import SubjectTest
from thoi_fast.analysis.significance.trials import TrialTest
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.exhaustive.checkpoint import identity_of, seed_of
from thoi_fast.exhaustive.sweep import SweepRequest
from thoi_fast.inputs.datasets import Data, as_estimated_for, order_range, problem_of
from thoi_fast.inputs.metadata import subjects_of
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort, ComparingMetric, Comparison, Metric, Score
from thoi_fast.metrics.contrast import trial_contrasts
from thoi_fast.metrics.registry import Effect, as_comparing
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import choice, integer, real, require_memory
from thoi_fast.support.methods import (
    Notes,
    Step,
    allowing_for,
    call_text,
    counted,
    in_words,
    orders_text,
)
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, seed_number
from thoi_fast.support.types import (
    LEVEL,
    MEASURES,
    Alternative,
    Executor,
    Lengths,
    NpletsLike,
    Seed,
    in_sentence,
)
from thoi_fast.support.warnings import keeps_warnings, once_each, warn
from thoi_fast.support.wording import keyword, listing, regressing, setting

_LEVELS = ("nplets", "variables", "networks", "orders")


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
    level: Literal["nplets", "variables", "networks", "orders"] = "nplets",
    nplets: NpletsLike | None = None,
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
    its own. So the p-values are family-wise. Every pair of variables gets the same test, which
    shows whether a finding needs more than two variables.

    Subjects are what is relabelled. If the datasets are the conditions of one person, made with
    `by`, the trials are shuffled instead, and the score is the difference in nats.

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
    level : {"nplets", "variables", "networks", "orders"}
        What the family holds. "variables" tests each variable's redundancy and synergy at each
        order, as `sweep` maps them, with 0 for a variable that is in no such n-plet. "networks"
        tests the mean measure of each combination of the `networks` that `prepare` was given.
        "orders" tests one score for all n-plets of each order, which finds an effect that is
        spread over many. The table then has every row of the family.
    nplets : sequence of sequences of int or str, or a test's table, optional
        Test only these n-plets, which must have been chosen without these data: by a hypothesis,
        or in another cohort. They take the place of the orders, and the table has all of them.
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
        The most extreme n-plets with their `p_value` and their strongest pair, all findings, and
        the null. `q_value` needs a sweep, and a `Regression` or an unpaired `EffectSize`. It is
        NaN where the relabellings show that it cannot be trusted.

    Examples
    --------
    %(people)s
    >>> effect = tf.EffectSize(range(6), range(6, 12), paired=False)
    >>> best = tf.permutation_test(people, effect, max_order=3).table.iloc[0]
    >>> best["nplet"], bool(best["p_value"] < 0.01)
    ((3, 4, 5), True)
    """
    data = as_estimated_for(as_datasets(X, covmat_precomputed, T), identity_of(checkpoint))
    listed = None if nplets is None else levels.listed_rows(nplets, data)
    if listed is None:
        lowest, highest = order_range(data, min_order, max_order)
    else:
        lowest, highest = int(listed.orders.min()), int(listed.orders.max())
    count = integer("n_permutations", n_permutations, 1, MAX_RESAMPLES)
    orders, effort = range(lowest, highest + 1), real("effort", effort, 1e-6)
    family = Family.of(data, orders, over, alternative, top, Runtime.of(**running), executor)
    size = 48 * count * max(map(len, family.parts)) + 16 * count * len(family.parts)
    require_memory(size, f"{count:,} relabellings", f"Lower {keyword('n_permutations')}.")
    searches = choice("method", method, ("sweep", "search")) == "search"
    options: dict[str, Any] = {
        "n_permutations": count,
        "alternative": alternative,
        "level": choice("level", level, _LEVELS),
        "nplets": None if listed is None else listed.nplets().tolist(),
        "over": over,
        "method": method,
        "effort": effort if searches else None,
        "top": family.top,
    }
    _require_fitting(options, checkpoint is not None or executor is not None)
    with once_each():
        scored, number = _scored(family, effect, listed, options, seed, checkpoint)
    conclusions = Conclusions(scored, number)
    _warn_of_withheld(conclusions)
    notes = _notes(conclusions, str(effect), options | {"seed": number})
    return concluded(conclusions, notes, at_once=checkpoint is not None or executor is not None)


def _require_fitting(options: dict[str, Any], is_resumable: bool) -> None:
    level, nplets = options["level"], options["nplets"]
    if options["method"] == "search" and (level != "nplets" or nplets or is_resumable):
        what = f"{keyword('checkpoint')} and {keyword('executor')} need"
        if level != "nplets" or nplets:
            what = f"{keyword('nplets') if nplets else setting(level=level)} needs"
        raise ValueError(f"{what} {setting(method='sweep')}.")
    if nplets and level != "nplets":
        raise ValueError(
            f"{keyword('nplets')} are tested one by one. Leave out {setting(level=level)}."
        )
    if level == "orders" and options["alternative"] != "two-sided":
        raise ValueError(
            "The pooled score of an order grows with effects of either sign. Leave out "
            f"{keyword('alternative')}."
        )


def _level(family: Family, metric: Metric, name: str, listed: Rows | None) -> levels.Level | None:
    """Return None for the families that only a sweep or a search can hold."""
    if name == "variables" and metric.measure != MEASURES.index("o"):
        raise ValueError(
            f"The maps are of the O-information, so {setting(level=name)} needs that measure."
        )
    if name == "nplets" and listed is None:
        return None
    if metric.measure is None:
        raise ValueError(
            f"An effect with a formula of its own can test only {setting(level='nplets')}, without "
            f"{keyword('nplets')}. Use a plain EffectSize or a Regression."
        )
    if listed is not None:
        return levels.ListedNplets(listed, metric.measure)
    if name == "orders":
        return None
    return levels.Maps(family) if name == "variables" else levels.Cells(family, metric.measure)


def _scored(
    family: Family,
    effect: Effect,
    listed: Rows | None,
    options: dict[str, Any],
    seed: Seed,
    checkpoint: PathLike | None,
) -> tuple[ScoredFamily, int | None]:
    """Run the test that suits the units. Return the number behind its draws too."""
    count, name, effort = options["n_permutations"], options["level"], options["effort"]
    cohort = Cohort.of(family.data, family.runtime.device)
    identity = {"n_permutations": count, "seed": seed_number(seed)}

    def request(metric: Metric, path: PathLike | None) -> SweepRequest:
        ends, number = (family.orders[0], family.orders[-1]), seed_of(path, seed)
        return SweepRequest(*ends, metric, family.top, identity=identity, seed=number)

    if (contrasts := trial_contrasts(effect, cohort, family.parts)) and cohort.units.cut:
        if name == "orders":
            raise ValueError(
                f"{setting(level=name)} needs several subjects. In one person's trials, test the "
                f"n-plets or {setting(level='networks')}."
            )
        family, first = replace(family, parts=contrasts.parts), contrasts.metrics[0]
        path = checkpoint and (_files_in(checkpoint, 1)[0] if family.over else checkpoint)
        level = _level(family, first, name, listed)
        trials = TrialTest(family, contrasts, cohort.units.cut, request(first, path), level, effort)
        trials.caution()
        known = {key: options[key] for key in ("alternative", "level")} | identity
        known |= {"metric": first.label, "orders": [family.orders[0], family.orders[-1]]}
        return trials.run(count, path, known), trials.request.seed

    metrics = _of_same_subjects(family, effect, cohort)
    level = _level(family, metrics[0], name, listed)
    paths = _files_in(checkpoint, len(metrics)) if family.over else [checkpoint]
    number = (first_request := request(metrics[0], paths[0])).seed
    random, vary = generator(number), len({m.fingerprint().tobytes() for m in metrics}) > 1
    test = SubjectTest(family, metrics, metrics[0].draws(count, random, vary), first_request, paths)
    test.caution(is_pooled=name == "orders")
    if name == "orders":
        return pooled_test(test, count, generator(number)), number
    if level is not None:
        return test.of_level(level), number
    return test.by_sweep() if effort is None else test.by_search(effort, random), number


def _of_same_subjects(family: Family, effect: Effect, cohort: Cohort) -> list[ComparingMetric]:
    """Return each part's metric, if all can have the same relabellings."""
    subjects, first, names = subjects_of(cohort.table), family.parts[0], listing(family.over)
    labels = np.zeros(cohort.size) if subjects is None else subjects.to_numpy()
    labels = labels if cohort.units.labels is None else cohort.units.labels
    for part, datasets in enumerate(family.parts[1:], 1):
        if not np.array_equal(labels[datasets], labels[first]):
            here, there = (listing(family.values.iloc[row].tolist()) for row in (part, 0))
            raise ValueError(
                f"The {len(datasets):,} datasets at {here} are not of the same "
                f"{cohort.units.noun}, in the same order, as the {len(first):,} at {there}. Select "
                f"the values of {names} that all of them have."
            )
    metrics = as_comparing(effect, cohort, family.parts)
    if len({(m.label, m.student and m.student[:4], m.comparison.within) for m in set(metrics)}) > 1:
        raise ValueError(
            f"The groups or the model differ between the values of {names}. Each dataset of a "
            "source must have the same group, and each value the same number of covariates."
        )
    return metrics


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


def _warn_of_withheld(conclusions: Conclusions) -> None:
    """Missing q-values matter only if one would have passed."""
    scores = conclusions.scored.rows.scores
    if conclusions.no_q_values and np.any(np.asarray(conclusions.q_values(scores)) <= LEVEL):
        warn(
            f"{conclusions.no_q_values} The p-values hold. The robust score of "
            f"{regressing()} has q-values too."
        )


def _family_step(scored: ScoredFamily, options: dict[str, Any]) -> Step:
    family, count = scored.family, len(scored.null.draws)
    size = sum(math.comb(family.data.N, order) for order in family.orders)
    nplets = f"the {size:,} n-plets of {orders_text(family.orders[0], family.orders[-1])}"
    rows = {
        "nplets": nplets,
        "variables": "each variable's redundancy and synergy at each order, which are the mean "
        f"sizes of the positive and of the negative O-information among those of {nplets} that "
        "contain it",
        "networks": f"the means over {nplets} within each combination of their members' networks",
        "orders": f"one pooled score for each order of {nplets}",
    }[options["level"]]
    if options["nplets"]:
        rows = f"{counted(len(options['nplets']), 'n-plet')} that had been chosen beforehand"
    if family.over:
        rows += f", at each {in_words(family.over)}"
    how = f"a search with the effort {options['effort']:g}" if scored.is_searched else "all of them"
    drawn = f"all {count:,} other" if count < options["n_permutations"] else f"{count:,} random"
    sided = "two-sided" if options["alternative"] == "two-sided" else "one-sided"
    text = (
        f"The family was {rows}. P-values are {sided} and family-wise: each score was compared "
        f"with the most extreme of {how}, in each of {drawn} relabellings"
    )
    return Step(text + rescaling(scored), ("Nichols and Holmes, 2002",))


def _pooled_steps(comparison: Comparison, measure: int) -> tuple[Step, Step]:
    """Say how the pooled score is made, and how its null."""
    unit = "cluster" if comparison.clusters else comparison.units[:-1]
    given = allowing_for(comparison.covariates)
    score = (
        "An order's pooled score was the sum of its n-plets' squared correlations between the "
        f"{in_sentence(measure)} and {comparison.effect} "
        f"{'within' if comparison.within else 'across'} {comparison.units}{given}, divided by the "
        f"sum that independent contributions of the {unit}s would give"
    )
    signs = f"In each relabelling each {unit}'s contribution was multiplied by a random sign"
    return Step(score), Step(signs)


def _notes(conclusions: Conclusions, effect: str, options: dict[str, Any]) -> Notes:
    scored, family = conclusions.scored, conclusions.scored.family
    metric, is_pooled = scored.metrics[0], options["level"] == "orders"
    assert metric.comparison is not None
    if is_pooled:
        score, null = _pooled_steps(metric.comparison, metric.measure or 0)
    elif isinstance(metric, ComparingMetric):
        score, null = metric.method, metric.null_method
    else:
        how = "the trials were shuffled among the conditions, within runs, and estimated again"
        score, null = metric.method, Step(f"In each relabelling {how}")
    steps = [score, _family_step(scored, options), null]
    if conclusions.q_values(np.empty(0)) is not None and not conclusions.no_q_values:
        text = "Q-values are false discovery rates over the same family, from the t distribution"
        steps.append(Step(text, ("Benjamini and Hochberg, 1995",)))
    pair_values = pairs.described(problem_of(family.data))
    steps.append(Step(f"As a baseline, every pair was tested likewise by {pair_values}"))
    ends = [] if options["nplets"] else [str(family.orders[0]), str(family.orders[-1])]
    notes = notes_on_test(scored, options["seed"], *steps) | {
        "call": call_text("permutation_test", effect, *ends, **options),
        "draw": "relabelling",
        "comparison": metric.comparison._asdict(),
        "level": options["level"],
        "listed": len(options["nplets"] or ()),
        "pair_values": pair_values,
        "no_q_values": conclusions.no_q_values,
    }
    if is_pooled:
        notes["score"] = Score("pooled score", "Pooled score")._asdict()
    return notes
