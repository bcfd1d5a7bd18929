"""Visit every n-plet of a range of orders, and keep only summaries and the best."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from thoi_fast._atomic import PathLike
from thoi_fast._limits import MAX_BINS, MAX_TOP, count_nplets, integer, require_memory
from thoi_fast._metrics import Metric, MetricLike, as_metric
from thoi_fast.backends import extension
from thoi_fast.backends.choose import CPU, Device, Runtime, exact_backend
from thoi_fast.backends.partial import MAX, MIN, Job, Partial
from thoi_fast.backends.protocol import Backend
from thoi_fast.exhaustive import assemble
from thoi_fast.exhaustive.checkpoint import Checkpoint
from thoi_fast.exhaustive.result import SweepResult
from thoi_fast.exhaustive.runner import Runner
from thoi_fast.inputs.arrays import to_numpy
from thoi_fast.inputs.cautions import caution
from thoi_fast.inputs.datasets import included_variables, order_range, warn_singular
from thoi_fast.inputs.prepare import as_datasets

NO_EDGES = np.empty(0)


def sweep(
    X: Any,
    min_order: int = 3,
    max_order: int | None = None,
    *,
    covmat_precomputed: bool = False,
    T: Any = None,
    top: int = 10,
    metric: MetricLike = "o",
    per_dataset: bool = False,
    include: Any = (),
    bins: Any = None,
    checkpoint: PathLike | None = None,
    executor: Any = None,
    backend: str = "auto",
    device: Device = CPU,
    threads: int | None = None,
    progress: bool | None = None,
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
    scoring = as_metric(metric, data.D, data.dtype)
    if per_dataset and scoring.groups is not None:
        raise ValueError("An EffectSize compares datasets, so it cannot rank each on its own.")
    bin_count, edges = _parse_bins(bins)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError("executor must have a `submit` method, as a dask Client does.")
    runtime = Runtime.of(
        backend, device, 1 if executor is not None and threads is None else threads
    )
    problem, originals = data._problem.with_first(included)
    engine = runtime.open(problem, remote=executor is not None)
    rescore = engine.dtype == torch.float32
    kept = 2 * top + 16 if rescore and top else top  # float32 may misplace near-ties
    job = make_job(engine, lowest, highest, len(included), scoring, kept, bool(per_dataset), edges)
    _require_room(engine, job, bin_count)
    caution(data, highest, metric)

    header = {
        "names": list(data.names),
        "include": included,
        "min_order": lowest,
        "max_order": highest,
        "metric": scoring.label,
        "top": top,
        "per_dataset": bool(per_dataset),
    }
    runner = Runner(engine, runtime, executor, None, progress)
    if checkpoint is not None:
        options = {key: value for key, value in header.items() if key != "names"} | {
            "bins": bin_count or hashlib.sha256(edges.tobytes()).hexdigest()[:16],
            "backend": f"{engine.name} in {engine.dtype}",
            "singularity threshold": problem.threshold,
            "bias": data._estimator.bias,
        }
        runner.checkpoint = Checkpoint(checkpoint, problem, options, _probe(engine, job))
        runner.states = runner.checkpoint.load(job)
    state = runner.run(job)
    job, partial, counted = state.job, state.partial, state
    if bin_count:
        counted = runner.run(replace(job, top=0, edges=_even_edges(partial, bin_count)), 1)

    singular, dataset, example = assemble.singular_example(problem, job, partial)
    if singular:
        warn_singular(data, singular, dataset, sorted(originals[example]))
    arrays = assemble.top_arrays(problem, job, partial, originals, top, rescore) | {
        "counts": partial.counts,
        "moments": partial.moments,
        "histogram": counted.partial.histogram,
        "edges": counted.job.edges,
    }
    return SweepResult(header, arrays)


def make_job(
    backend: Backend,
    lowest: int,
    highest: int,
    fixed: int,
    metric: Metric,
    top: int,
    per_dataset: bool = False,
    edges: np.ndarray = NO_EDGES,
) -> Job:
    counts = count_nplets(backend.problem.N - fixed, lowest - fixed, highest - fixed)
    plan = backend.plan(lowest, highest, fixed, metric)
    return Job(plan, metric, min(top, max(counts)), per_dataset, edges)


def _require_room(backend: Backend, job: Job, bin_count: int) -> None:
    D, orders, copies = backend.problem.D, len(job.plan.orders), backend.threads + 4
    entries = (D if job.per_dataset else 1) * orders * 2 * job.top
    size = entries * (16 * copies + 40 + 4 * job.plan.max_order)
    size += D * orders * copies * 8 * (18 + max(job.bins, bin_count))
    require_memory(size, "The top lists and histograms", "Lower top or bins.")


def _probe(backend: Backend, job: Job) -> np.ndarray:
    """A callable metric's scores of a few n-plets: what a checkpoint knows it by."""
    if job.metric.measure is not None:
        return np.empty(0)
    plan, total = job.plan, job.plan.counts[0]
    ranks = np.array([total * step // 16 for step in range(16)])
    nplets = extension.unrank(plan.variables, plan.min_order, ranks, plan.fixed)
    measures = torch.from_numpy(exact_backend(backend.problem).evaluate(nplets))
    return job.metric.scores(measures[:, :1] if job.per_dataset else measures).cpu().numpy()


def _parse_bins(bins: Any) -> tuple[int, np.ndarray]:
    if bins is None:
        return 0, NO_EDGES
    if to_numpy(bins).ndim == 0:
        return integer("bins", bins, 1, MAX_BINS), NO_EDGES
    edges = np.array(to_numpy(bins), np.float64)
    if (
        edges.ndim != 1
        or len(edges) < 2
        or np.isnan(edges).any()
        or (edges[1:] <= edges[:-1]).any()
    ):
        raise ValueError("bins must be a number of bins, or at least two strictly rising edges.")
    integer("The number of bins", len(edges) - 1, 1, MAX_BINS)
    return 0, edges


def _even_edges(partial: Partial, count: int) -> np.ndarray:
    low, high = partial.moments[:, :, MIN, 2].min(), partial.moments[:, :, MAX, 2].max()
    if low > high:
        low = high = 0.0
    edges = np.linspace(low, high, count + 1)
    return edges if (np.diff(edges) > 0).all() else np.linspace(low - 0.5, high + 0.5, count + 1)
