"""What a sweep's result is told about how it was made, so that a report needs nothing else."""

from typing import Any

from thoi_fast.engine.cpu.matrices import exact_measures
from thoi_fast.exhaustive.result import SweepResult, leading_nplets, notes_of
from thoi_fast.inputs.datasets import Datasets, notes_on
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.methods import Notes, Step, call_text, orders_text

DESCRIBED = 10  # of each top list, the n-plets whose values in each group are kept


def notes_on_metric(data: Datasets, metric: Metric, nplets: list[Any], *steps: Step) -> Notes:
    """Return the notes of a job that ranks by this metric, and has found these n-plets."""
    notes = notes_on(data, *steps, metric.method)
    notes["score"] = metric.score._asdict()
    if metric.comparison is not None:
        notes["comparison"] = metric.comparison._asdict()
        if metric.groups is not None:
            notes["sides"] = metric.groups.tolist()
        if nplets:
            columns = metric.columns(exact_measures(data, nplets, 1))
            notes["beside"] = {"nplet": nplets} | {
                n: column.tolist() for n, column in columns.items()
            }
    return notes


def add_notes(result: SweepResult, data: Datasets, metric: Metric, options: dict[str, Any]) -> None:
    lowest, highest = result.orders[0], result.orders[-1]
    which = (
        f"At most {options['sample']:,} random n-plets of each" if result.sampled else "All n-plets"
    )
    step = Step(f"{which} of {orders_text(lowest, highest)} were measured")
    nplets = leading_nplets(result, DESCRIBED) if metric.comparison else []
    stated = f"metric={metric.label if metric.plain_measure is None else repr(metric.label)}"
    call = call_text("sweep", str(lowest), str(highest), stated, **options)
    notes = notes_on_metric(data, metric, nplets, step)
    notes_of(result).update(notes | {"call": call, "seed": options["seed"]})


def with_warnings(result: SweepResult, heard: list[str]) -> SweepResult:
    notes_of(result)["warnings"] += heard
    return result
