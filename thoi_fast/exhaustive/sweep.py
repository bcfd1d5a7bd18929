"""Visit every n-plet of a range of orders, and keep only summaries and the best."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.engine.backend import Backend
from thoi_fast.engine.cpu.matrices import exact_backend
from thoi_fast.engine.job import IN_FLOAT32, Job
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.planning.sampling import Sampling
from thoi_fast.engine.reductions.contract import Outcome, Published, Reduction
from thoi_fast.engine.reductions.histogram import HistogramCounts
from thoi_fast.engine.reductions.moments import Moments
from thoi_fast.engine.reductions.networks import NetworkSums
from thoi_fast.engine.reductions.participation import Participation
from thoi_fast.engine.reductions.top import TopLists
from thoi_fast.engine.runtime import RUNNING, Running, Runtime
from thoi_fast.estimators.contract import Ability, Problem
from thoi_fast.exhaustive.checkpoint import Checkpoint, as_begun, identity_of, seed_of
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.notes import add_notes, with_warnings
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.singular import warn_after_sweep
from thoi_fast.inputs.datasets import (
    Data,
    Datasets,
    as_estimated_for,
    caution,
    estimator_of,
    included_variables,
    networks_of,
    order_range,
    problem_of,
    stated_metadata,
)
from thoi_fast.inputs.metadata import to_stored
from thoi_fast.inputs.networks import require_networks
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.metrics.contract import Cohort, Metric
from thoi_fast.metrics.registry import MetricLike, as_metric
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_SAMPLE, MAX_TOP, choice, integer, require_memory
from thoi_fast.support.public import public
from thoi_fast.support.random import generator, seed_number
from thoi_fast.support.types import Arrays, Executor, Lengths, Seed, Variables
from thoi_fast.support.warnings import keeps_warnings
from thoi_fast.support.wording import keyword, setting


@public(keywords=RUNNING)
@keeps_warnings(with_warnings)
def sweep(
    X: Data,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Lengths = None,
    top: int = 10,
    metric: MetricLike = "o",
    per_dataset: bool = False,
    include: Variables = (),
    bins: int | ArrayLike | None = None,
    precision: Literal["double", "mixed"] = "double",
    participation: Literal["variables", "pairs", "networks"] | None = None,
    sample: int | None = None,
    seed: Seed = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    **running: Unpack[Running],
) -> SweepResult:
    """Summarise every n-plet of a range of orders, and keep the best.

    Memory does not grow with the number of n-plets. Over all orders, each further variable doubles
    the time.

    Parameters
    ----------
    %(X)s
    %(min_order)s
    %(max_order)s
    %(covmat_precomputed)s
    %(T)s
    top : int
        How many of the lowest and of the highest n-plets to keep for each order.
    %(metric)s
    per_dataset : bool
        Whether each dataset gets top lists of its own.
    %(include)s
    bins : int or sequence of float, optional
        The edges of a histogram of the O-information, in nats, or a number of bins, which costs a
        quick first pass for the range.
    precision : {"double", "mixed"}
        "mixed" is about twice as fast where it applies. Counts, extremes and top lists stay exact,
        and means and stds are within 1e-5. The result says what ran.
    participation : {"variables", "pairs", "networks"}, optional
        Also map how much each variable, or also each pair, takes part in redundant and in
        synergistic n-plets. "networks" averages the measures over the n-plets of each combination
        of the `networks` that `prepare` was given.
    sample : int, optional
        Of an order that has more n-plets, visit only so many distinct random ones.
    %(seed)s
    %(checkpoint)s
    %(executor)s
    %(running)s

    Returns
    -------
    SweepResult
        The summaries, the top lists, and whatever else was asked for.

    References
    ----------
    Belloli et al., PLOS ONE 21(5), e0348005 (2026), for the measures and their estimator.

    Examples
    --------
    %(one_dataset)s
    >>> result = tf.sweep(X)
    >>> result.top(order=3)["nplet"][0], result.top(largest=True, order=3)["nplet"][0]
    ((3, 4, 5), (0, 1, 2))
    """
    data = as_estimated_for(as_datasets(X, covmat_precomputed, T), identity_of(checkpoint))
    lowest, highest = order_range(data, min_order, max_order)
    runtime = Runtime.of(**running)
    included = included_variables(data, include, highest)
    scoring = as_metric(metric, cohort := Cohort.of(data, runtime.device))
    if per_dataset and scoring.comparison is not None:
        raise ValueError(
            f"The {scoring.score.name} compares datasets, so it cannot rank each on its own."
        )
    if per_dataset:
        scoring = as_metric(metric, cohort._replace(size=1, lengths=None, metadata=None))
    histogram = None if bins is None else HistogramCounts.of(bins)
    if precision == "mixed":
        problem_of(data).require(Ability.MIXED_PRECISION)
    lowest, maps = max(lowest, len(included)), cast(Reduction | None, None)
    identity: dict[str, Any] = {
        "bins": HistogramCounts.label(histogram),
        "participation": participation,
    }
    if participation == "networks":
        labels = require_networks(networks_of(data), setting(participation=participation))
        first = [*included, *(v for v in range(data.N) if v not in included)]
        maps = NetworkSums(tuple(labels[v] for v in first), range(lowest, highest + 1))
        identity["networks"] = list(labels)
    elif participation is not None:
        choice("participation", participation, ("variables", "pairs", "networks"))
        maps = Participation(participation == "pairs")
    sampling, number = None, None
    if sample is not None:
        count, number = integer("sample", sample, 1, MAX_SAMPLE), seed_of(checkpoint, seed)
        sampling = Sampling(count, int(generator(number).integers(2**62)))
        identity |= {"sample": count, "seed": seed_number(seed)}
    request = SweepRequest(
        lowest,
        highest,
        scoring,
        integer("top", top, 0, MAX_TOP),
        bool(per_dataset),
        included,
        others=tuple(filter(None, [histogram, maps])),
        identity=identity,
        precision=choice("precision", precision, ("double", "mixed")),
        sampling=sampling,
        seed=number,
    )
    result = _published(data, request, run_sweep(data, request, runtime, checkpoint, executor))
    options: dict[str, Any] = {
        "top": request.top,
        "per_dataset": per_dataset or None,
        "include": included or None,
    }
    options |= {"bins": None if bins is None else np.asarray(bins).tolist()}
    options |= {"precision": precision, "participation": participation}
    options |= {"sample": sampling and sampling.size, "seed": number}
    add_notes(result, data, scoring, options)
    return result


@dataclass(frozen=True)
class SweepRequest:
    """A checked sweep. It always keeps the top lists."""

    lowest: int
    highest: int
    metric: Metric
    top: int
    per_dataset: bool = False
    included: Sequence[int] = ()
    others: tuple[Reduction, ...] = ()
    identity: dict[str, Any] = field(default_factory=dict)  # what a checkpoint knows the others by
    precision: str = "double"
    sampling: Sampling | None = None
    seed: int | None = None  # behind its draws
    summarised: bool = True  # if not, the moments are kept only to count singular n-plets


class FinishedSweep(NamedTuple):
    job: Job  # as it was done: a checkpoint may have brought its own plan and draws
    state: Arrays
    outcome: Outcome
    backend: Backend
    options: dict[str, Any]  # that a result and a checkpoint both state


def run_sweep(
    data: Datasets,
    request: SweepRequest,
    runtime: Runtime,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
) -> FinishedSweep:
    problem, originals = problem_of(data).with_first(request.included)
    problem, estimating = as_begun(checkpoint, estimator_of(data), problem)
    runtime = _for_workers(runtime, executor)
    engine = runtime.open(problem, remote=executor is not None)
    lists = TopLists.of(request.metric, request.top, data.D, request.per_dataset)
    lists = replace(lists, rescore=engine.float32)
    has_moments = request.summarised or checkpoint is not None or not problem.regular
    reductions = [*[Moments()] * has_moments, lists, *request.others]
    job = engine.job(
        request.lowest, request.highest, reductions, len(request.included), request.sampling
    )
    job = replace(job, mixed=request.precision == "mixed")
    _require_room(engine, job)
    caution(data, request.highest)
    request.metric.caution()
    options = {
        "include": list(request.included),
        "min_order": request.lowest,
        "max_order": request.highest,
        "metric": lists.metric.label,
        "top": lists.top,
        "per_dataset": request.per_dataset,
    }
    runner = Runner(engine, runtime.progress, runtime, executor)
    if checkpoint is not None:
        identity = (
            options
            | request.identity
            | estimating
            | {
                "backend": f"{engine.name} in torch.float{32 if engine.float32 else 64}",
                "singularity threshold": problem.threshold,
                "precision": request.precision,
            }
        )
        probe = _probe(engine, job.plan, lists)
        runner.checkpoint = Checkpoint(checkpoint, problem, identity, probe, request.seed)

    resumable = checkpoint is not None or executor is not None
    forecast(engine, job, runtime.progress, resumable, remote=executor is not None)
    with runner.checkpoint.locked() if runner.checkpoint else nullcontext():
        job, state = runner.run(job)
    outcome = Outcome(problem, job.plan, originals, exact_backend)
    if has_moments:
        warn_after_sweep(data, outcome, state["counts"][..., 0])
    return FinishedSweep(job, state, outcome, runner.backend, options)


def _published(data: Datasets, request: SweepRequest, finished: FinishedSweep) -> SweepResult:
    job, state, outcome, backend, options = finished
    published = (r for r in job.reductions if isinstance(r, Published))
    arrays = {k: v for r in published for k, v in r.publish(state, outcome).items()}
    header = {"names": list(data.names), "datasets": data.D} | options
    header["sample"] = request.sampling.size if request.sampling else 0
    metadata = stated_metadata(data)
    header["metadata"] = [] if metadata is None else to_stored(metadata)
    header["score"], header["notes"] = request.metric.score._asdict(), {}
    header["networks"] = list(networks_of(data))
    return SweepResult(header | _precision_used(backend, job, state), arrays)


def reduced(
    problem: Problem,
    orders: range,
    reduction: Reduction,
    runtime: Runtime,
    executor: Executor | None = None,
) -> tuple[Job, Arrays]:
    """Sweep for one reduction alone, without warnings or a checkpoint."""
    runtime = _for_workers(runtime, executor)
    engine = runtime.open(problem, remote=executor is not None)
    job = engine.job(orders[0], orders[-1], [reduction])
    return Runner(engine, runtime.progress, runtime, executor).run(job)


def _precision_used(backend: Backend, job: Job, state: Arrays) -> dict[str, str]:
    if not job.mixed:
        return {"precision": "double", "precision_note": ""}
    if share := state[IN_FLOAT32][0] / (job.datasets * sum(job.plan.counts)):
        return {"precision": "mixed", "precision_note": f"float32 took {share:.1%} of the n-plets."}
    why = backend.why_not_mixed(job) or "the data is too ill-conditioned, or its values too close"
    return {"precision": "double", "precision_note": f"Mixed precision did not run: {why}."}


def _for_workers(runtime: Runtime, executor: Executor | None) -> Runtime:
    if executor is None:
        return runtime
    if not hasattr(executor, "submit"):
        raise ValueError("executor must have a `submit` method, as a dask Client does.")
    return replace(runtime, threads=runtime.threads or 1)


def _require_room(backend: Backend, job: Job) -> None:
    """Each thread has a state, merging takes a few more, and listed n-plets get their members."""
    copies = backend.threads + 6 + job.plan.max_order // 4
    remedy = (
        f"Lower {keyword('top')}, {keyword('bins')} or {keyword('max_order')}, map variables and "
        "not pairs, merge networks, or take fewer datasets."
    )
    require_memory(copies * job.state_bytes, "The top lists, histograms and maps", remedy)


def _probe(backend: Backend, plan: Plan, lists: TopLists) -> np.ndarray:
    """Return what a checkpoint knows the metric by: for a function, its scores of a few n-plets."""
    if lists.metric.kernel is not None:
        return lists.metric.fingerprint()
    ranks = np.array([plan.counts[0] * step // 16 for step in range(16)])
    nplets = plan.nplets(plan.min_order, ranks)
    measures = exact_backend(backend.problem).evaluate(nplets)
    return lists.metric.scores(measures[:, :1] if lists.per_dataset else measures)
