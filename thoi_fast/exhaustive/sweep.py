"""Visit every n-plet of a range of orders, and keep only summaries and the best."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Running, Runtime, shows_running
from thoi_fast.backends.counting import exact_backend
from thoi_fast.backends.job import IN_FLOAT32, Arrays, Job, Outcome, Reduction
from thoi_fast.backends.protocol import Backend
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.exhaustive.forecast import forecast
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.singular import warn_after_sweep
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import (
    Data,
    Datasets,
    estimator_of,
    files_of,
    included_variables,
    order_range,
    problem_of,
)
from thoi_fast.inputs.metrics import EffectSize, MetricLike, as_metric
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.planning.plan import Plan
from thoi_fast.planning.sampling import Sampling
from thoi_fast.reductions.histogram import HistogramCounts
from thoi_fast.reductions.moments import Moments
from thoi_fast.reductions.participation import Participation
from thoi_fast.reductions.top import TopLists
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_SAMPLE, MAX_TOP, choice, integer, require_memory
from thoi_fast.support.random import generator
from thoi_fast.support.types import Executor, Lengths, Variables
from thoi_fast.support.wording import keyword


@shows_running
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
    participation: Literal["variables", "pairs"] | None = None,
    sample: int | None = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    **running: Unpack[Running],
) -> SweepResult:
    """Summarise every n-plet from `min_order` to `max_order`, in constant memory.

    Args:
        top: How many of the lowest and of the highest n-plets to keep for each order.
        metric: What ranks them: "tc", "dtc", "o" or "s", averaged over the datasets, an
            `EffectSize`, or a function from a (B, D, 4) tensor to (B,) scores.
        per_dataset: Rank each dataset on its own.
        include: Variables, by index or name, that every n-plet contains. They count in the order.
        bins: For a histogram of the O-information: its edges, or a number of bins, which costs a
            quick first pass for the range.
        precision: "mixed" is over twice as fast where it applies. Counts, extremes and top lists
            stay exact, and means and stds are within 1e-5. The result says what ran.
        participation: Also map how much each of the "variables", or they and their "pairs", take
            part in redundant and in synergistic n-plets.
        sample: Of an order that has more n-plets, visit only so many distinct random ones. `seed`
            fixes which.
        checkpoint: A file that progress is saved to. The same call resumes from it.
        executor: A dask Client, or any object with `submit`, to run the shards on. `backend`,
            `device` and `threads` then describe each worker; `threads` defaults to 1.
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    runtime = Runtime.of(**running)
    included = included_variables(data, include, highest)
    scoring = as_metric(metric, data.D, problem_of(data).single, runtime.device)
    if per_dataset and isinstance(metric, EffectSize):
        raise ValueError("An EffectSize compares datasets, so it cannot rank each on its own.")
    histogram = None if bins is None else HistogramCounts.of(bins)
    if precision == "mixed" and estimator_of(data).discrete:
        raise ValueError(
            "Discrete data is counted exactly, and has no mixed precision. Leave it out."
        )
    maps = None
    if participation is not None:
        maps = Participation(
            choice("participation", participation, ("variables", "pairs")) == "pairs"
        )
    identity = {"bins": HistogramCounts.label(histogram), "participation": participation}
    sampling = None
    if sample is not None:
        count = integer("sample", sample, 1, MAX_SAMPLE)
        sampling = Sampling(count, int(generator(seed).integers(2**62)))
        identity |= {"sample": count, "seed": seed if seed is None else int(seed)}
    request = Request(
        max(lowest, len(included)),
        highest,
        TopLists(scoring, integer("top", top, 0, MAX_TOP), bool(per_dataset)),
        included,
        others=tuple(filter(None, [histogram, maps])),
        identity=identity,
        precision=choice("precision", precision, ("double", "mixed")),
        sampling=sampling,
    )
    return SweepResult(*run_sweep(data, request, runtime, checkpoint, executor))


@dataclass(frozen=True)
class Request:
    """A checked sweep. It always keeps the moments and the top lists."""

    lowest: int
    highest: int
    lists: TopLists
    included: Sequence[int] = ()
    others: tuple[Reduction, ...] = ()
    identity: dict[str, Any] = field(default_factory=dict)  # what a checkpoint knows the others by
    precision: str = "double"
    sampling: Sampling | None = None


def run_sweep(
    data: Datasets,
    request: Request,
    runtime: Runtime,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of a result."""
    problem, originals = problem_of(data).with_first(request.included)
    runtime = _for_workers(runtime, executor)
    engine = runtime.open(problem, remote=executor is not None)
    lists = replace(request.lists, rescore=engine.single)
    reductions = [Moments(), lists, *request.others]
    job = engine.job(
        request.lowest, request.highest, reductions, len(request.included), request.sampling
    )
    job = replace(job, mixed=request.precision == "mixed")
    _require_room(engine, job)
    caution(data, request.highest, lists.metric.given)
    options = {
        "include": list(request.included),
        "min_order": request.lowest,
        "max_order": request.highest,
        "metric": lists.metric.label,
        "top": lists.top,
        "per_dataset": lists.per_dataset,
    }
    runner = Runner(engine, runtime.progress, runtime, executor)
    if checkpoint is not None:
        identity = (
            options
            | request.identity
            | {
                "backend": f"{engine.name} in torch.float{32 if engine.single else 64}",
                "singularity threshold": problem.threshold,
                "bias": estimator_of(data).bias,
                "precision": request.precision,
            }
        )
        probe = _probe(engine, job.plan, lists)
        runner.checkpoint = Checkpoint(checkpoint, problem, identity, probe)

    resumable = checkpoint is not None or executor is not None
    forecast(engine, job, runtime.progress, resumable, remote=executor is not None)
    with runner.checkpoint.locked() if runner.checkpoint else nullcontext():
        job, state = runner.run(job)
    outcome = Outcome(problem, job.plan, originals)
    warn_after_sweep(data, outcome, state["counts"][..., 0])
    arrays = {k: v for r in job.reductions for k, v in r.publish(state, outcome).items()}
    header = {"names": list(data.names), "datasets": data.D} | options
    header["sample"] = request.sampling.size if request.sampling else 0
    header["files"], header["notes"] = list(files_of(data)), {}
    return header | _precision_used(engine, job, state), arrays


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
        "not pairs, or take fewer datasets."
    )
    require_memory(copies * job.state_bytes, "The top lists, histograms and maps", remedy)


def _probe(backend: Backend, plan: Plan, lists: TopLists) -> np.ndarray:
    """A callable metric's scores of a few n-plets: what a checkpoint knows it by."""
    if lists.metric.measure is not None:
        return np.empty(0)
    ranks = np.array([plan.counts[0] * step // 16 for step in range(16)])
    nplets = plan.nplets(plan.min_order, ranks)
    measures = exact_backend(backend.problem).evaluate(nplets)
    return lists.metric.scores(measures[:, :1] if lists.per_dataset else measures)
