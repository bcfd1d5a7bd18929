"""Family-wise tests against independently shifted or shuffled variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from thoi_fast.analysis.significance.conclusions import Conclusions
from thoi_fast.analysis.significance.family import MAX_RESAMPLES, Family, Rows, extremity_of_ranges
from thoi_fast.analysis.significance.members import effective_share, p_least_related
from thoi_fast.analysis.significance.notes import notes_on_test, rescaling
from thoi_fast.analysis.significance.nulls import ScaledNull
from thoi_fast.analysis.significance.result import Significance, concluded, with_warnings
from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.engine.reductions.extremes import Extremes
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.sweep import SweepRequest, run_sweep
from thoi_fast.inputs.datasets import Data, free_samples, order_range, problem_of, series_of
from thoi_fast.inputs.metadata import AXES
from thoi_fast.inputs.prepare import prepare
from thoi_fast.inputs.resampling import Surrogates
from thoi_fast.metrics.contract import Cohort
from thoi_fast.metrics.registry import as_metric
from thoi_fast.support.limits import choice, integer, require_memory, spans
from thoi_fast.support.methods import Notes, Step, call_text, in_words, orders_text
from thoi_fast.support.progress import Progress
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, settled
from thoi_fast.support.types import MEASURES, Alternative, Arrays, Measure, Seed, in_sentence
from thoi_fast.support.warnings import answered, keeps_warnings
from thoi_fast.support.wording import keyword, listing, setting


@dataclass(frozen=True, eq=False)
class _Members:
    """Gives each row its `p_members`, corrected for the size of the family."""

    matrices: np.ndarray
    samples: np.ndarray  # effective ones, of each dataset
    family_size: float

    @classmethod
    def of(cls, family: Family) -> "_Members | None":
        data = family.data
        if not isinstance(problem := problem_of(data), MatrixProblem):
            return None
        shares = [effective_share(series.values) for series in series_of(data, "")]
        size = data.D * sum(math.comb(data.N, order) for order in family.orders)
        return cls(problem.matrices, np.asarray(free_samples(data)) * shares, float(size))

    def __call__(self, rows: Rows) -> Arrays:
        p = p_least_related(self.matrices, self.samples, rows)
        return {"p_members": np.minimum(self.family_size * p, 1)}


def _require_one_each(family: Family) -> None:
    """The values of `over` must tell all datasets apart."""
    data = family.data
    if len(family.parts) == data.D:
        return
    varying = [name for name, column in data.metadata.items() if column.astype(str).nunique() > 1]
    axes = [name for name in varying if name in (*AXES, "source", "epoch")]
    if not family.over:
        way = f", or pass {setting(over=axes[0] if len(axes) == 1 else axes)}" if axes else ""
        raise ValueError(
            f"surrogate_test takes one dataset, not {data.D}. Test each on its own{way}."
        )
    others = [name for name in varying if name not in family.over]
    raise ValueError(
        f"Each value of {listing(family.over)} must have one dataset. Select some, or add to "
        f"{keyword('over')} what else tells them apart: "
        f"{listing(others) or 'the metadata has nothing'}."
    )


def _notes(scored: ScoredFamily, surrogates: Surrogates, options: dict[str, Any]) -> Notes:
    family, data = scored.family, scored.family.data
    ends = family.orders[0], family.orders[-1]
    size = sum(math.comb(data.N, order) for order in family.orders)
    everywhere = f" at each {in_words(family.over)}" if family.over else ""
    text = (
        f"The {in_sentence(MEASURES.index(options['measure']))} of the {size:,} n-plets of "
        f"{orders_text(*ends)}{everywhere} was compared with the most extreme value in each of "
        f"{options['n_surrogates']:,} surrogates, which gives "
        f"{'two' if len(family.directions) == 2 else 'one'}-sided family-wise p-values"
    )
    steps = [
        Step(text + rescaling(scored), ("Nichols and Holmes, 2002",)),
        Step(
            f"In a surrogate each variable was {surrogates.method}, so the null is that all are "
            "independent"
        ),
    ]
    if scored.further_columns is not None:
        text = (
            "Whether every member of an n-plet is involved was tested by the likelihood ratio of "
            "its least related member, with Bonferroni's correction and an effective sample size"
        )
        steps.append(Step(text, ("Bartlett, 1935",)))
    call = call_text("surrogate_test", *map(str, ends), **options)
    return notes_on_test(scored, options["seed"], *steps) | {"call": call, "draw": "surrogate"}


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
    enough to reject it, and `p_members` says where more than some members are involved. The copies
    are rotated within runs, lose the same confounds as the data, and obey any linear relation among
    its variables, such as an average reference. Across trials, each variable's trials are shuffled
    instead, alike at every time, in a way that keeps any drift. In multitaper spectra its segments
    are shuffled.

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
        across all the orders tested. With the Gaussian estimator, a small `p_members` shows that no
        member is unrelated to all the others. The null has a column for each order, and with `over`
        it is (surrogates, datasets, orders).

    Examples
    --------
    %(one_dataset)s
    >>> test = tf.surrogate_test(X, max_order=3, n_surrogates=99, alternative="less", seed=0)
    >>> test.table["nplet"][0], test.table["p_value"][0].item()
    ((3, 4, 5), 0.01)
    """
    data = prepare(X)
    surrogates, (lowest, highest) = Surrogates(data), order_range(data, min_order, max_order)
    runtime = Runtime.of(**running)
    family = Family.of(data, range(lowest, highest + 1), over, alternative, top, runtime)
    _require_one_each(family)
    metric = as_metric(choice("measure", measure, MEASURES), Cohort(1))  # type: ignore[arg-type]
    count = integer("n_surrogates", n_surrogates, 1, MAX_RESAMPLES)
    data, random = family.data, generator(number := settled(seed))
    engine = runtime.open(data)
    forecast(
        engine, engine.job(lowest, highest, [Extremes(measure)]), runtime.progress, repeats=count
    )
    shape = (count, data.D, len(family.orders))
    require_memory(48 * int(np.prod(shape)), "The null", f"Lower {keyword('n_surrogates')}.")
    with answered("persistence"):
        request = SweepRequest(lowest, highest, metric, family.top, True, summarised=False)
        rows = Rows.of_lists(*run_sweep(data, request, runtime)[:2], family.directions)

    null, steps = np.empty(shape), max(1, engine.datasets_at_once // (surrogates.step * data.D))
    with Progress(runtime.progress, count, "Surrogates") as meter:
        for first, size in spans(0, count, steps * surrogates.step):
            engine = runtime.open(surrogates.draw(size, random))
            job = engine.job(lowest, highest, [Extremes(measure)])
            ranges = Runner(engine).run(job)[1]["extremes"].reshape(size, data.D, -1, 2)
            null[first : first + size] = extremity_of_ranges(ranges, family.directions)
            meter.advance(size)

    scaled = ScaledNull(family, null, rows, by_order=True)
    scored = ScoredFamily(
        family, [metric] * data.D, rows, scaled, further_columns=_Members.of(family)
    )
    options = {"n_surrogates": count, "measure": measure, "alternative": alternative, "over": over}
    notes = _notes(scored, surrogates, options | {"top": family.top, "seed": number})
    return concluded(Conclusions(scored, number, table_by_order=over is None), notes)
