"""Visit every n-plet of a range of orders, and keep only summaries and the best."""

from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from thoi_fast.backends.choose import Running, Runtime, exact_backend, shows_running
from thoi_fast.backends.job import Job, Outcome, Reduction
from thoi_fast.backends.protocol import Backend
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.exhaustive.singular import warn_after_sweep
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import (
    Data,
    estimator_of,
    included_variables,
    order_range,
    problem_of,
)
from thoi_fast.inputs.metrics import MetricLike, as_metric
from thoi_fast.inputs.prepare import as_datasets
from thoi_fast.planning.plan import Plan
from thoi_fast.reductions.histogram import HistogramCounts
from thoi_fast.reductions.moments import Moments
from thoi_fast.reductions.top import TopLists
from thoi_fast.support import extension
from thoi_fast.support.atomic import PathLike
from thoi_fast.support.limits import MAX_TOP, integer, require_memory
from thoi_fast.support.types import Executor, Lengths, Variables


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
            second pass once the range is known.
        checkpoint: A file that progress is saved to. The same call resumes from it.
        executor: A dask Client, or any object with `submit`, to run the shards on. `backend`,
            `device` and `threads` then describe each worker; `threads` defaults to 1.
    """
    data = as_datasets(X, covmat_precomputed, T)
    lowest, highest = order_range(data, min_order, max_order)
    included = included_variables(data, include, highest)
    lowest, top = max(lowest, len(included)), integer("top", top, 0, MAX_TOP)
    problem, originals = problem_of(data).with_first(included)
    scoring = as_metric(metric, data.D, problem.single)
    if per_dataset and scoring.groups is not None:
        raise ValueError("An EffectSize compares datasets, so it cannot rank each on its own.")
    histogram = None if bins is None else HistogramCounts.of(bins)
    runtime = _for_workers(Runtime.of(**running), executor)
    engine = runtime.open(problem, remote=executor is not None)

    lists = TopLists(scoring, top, bool(per_dataset), rescore=engine.single)
    reductions: list[Reduction] = [Moments(), lists, *filter(None, [histogram])]
    job = engine.job(lowest, highest, reductions, len(included))
    _require_room(engine, job)
    caution(data, highest, metric)
    options = {
        "include": included,
        "min_order": lowest,
        "max_order": highest,
        "metric": scoring.label,
        "top": top,
        "per_dataset": bool(per_dataset),
    }
    runner = Runner(engine, runtime.progress, runtime, executor)
    if checkpoint is not None:
        identity = options | {
            "bins": HistogramCounts.label(histogram),
            "backend": f"{engine.name} in torch.float{32 if engine.single else 64}",
            "singularity threshold": problem.threshold,
            "bias": estimator_of(data).bias,
        }
        runner.checkpoint = Checkpoint(
            checkpoint, problem, identity, _probe(engine, job.plan, lists)
        )

    job, state = runner.run(job)
    outcome = Outcome(problem, job.plan, originals)
    warn_after_sweep(data, outcome, state["counts"][..., 0])
    arrays = {k: v for r in job.reductions for k, v in r.publish(state, outcome).items()}
    return SweepResult({"names": list(data.names), "datasets": data.D} | options, arrays)


def _for_workers(runtime: Runtime, executor: Executor | None) -> Runtime:
    if executor is None:
        return runtime
    if not hasattr(executor, "submit"):
        raise ValueError("executor must have a `submit` method, as a dask Client does.")
    return replace(runtime, threads=runtime.threads or 1)


def _require_room(backend: Backend, job: Job) -> None:
    """Each thread has a state, merging takes a few more, and listed n-plets get their members."""
    copies = backend.threads + 6 + job.plan.max_order // 4
    require_memory(copies * job.state_bytes, "The top lists and histograms", "Lower top or bins.")


def _probe(backend: Backend, plan: Plan, lists: TopLists) -> np.ndarray:
    """A callable metric's scores of a few n-plets: what a checkpoint knows it by."""
    if lists.metric.measure is not None:
        return np.empty(0)
    ranks = np.array([plan.counts[0] * step // 16 for step in range(16)])
    nplets = extension.unrank(plan.variables, plan.min_order, ranks, plan.fixed)
    measures = exact_backend(backend.problem).evaluate(nplets)
    return lists.metric.scores(measures[:, :1] if lists.per_dataset else measures)
