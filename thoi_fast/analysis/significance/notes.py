"""What the figures and the report of any test need to know of its family."""

from thoi_fast.analysis.significance.scored import ScoredFamily
from thoi_fast.inputs.datasets import networks_of, notes_on
from thoi_fast.support.methods import Notes, Step, in_words
from thoi_fast.support.types import MEASURES


def rescaling(scored: ScoredFamily) -> str:
    """Return the clause on how the null's extremes were made comparable, if they had to be."""
    if scored.null.draws[0].size == 1:
        return ""
    apart = in_words(["order"] * (len(scored.family.orders) > 1) + list(scored.family.over))
    return f", after the extremes of each {apart} had been scaled by their median deviation"


def notes_on_test(scored: ScoredFamily, seed: int | None, *steps: Step) -> Notes:
    family, metric = scored.family, scored.metrics[0]
    return notes_on(family.data, *steps) | {
        "seed": seed,
        "names": list(family.data.names),
        "networks": list(networks_of(family.data)),
        "orders": [family.orders[0], family.orders[-1]],
        "over": family.over,
        "sides": list(family.directions),
        "measure": MEASURES.index("o") if metric.measure is None else metric.measure,
        "score": metric.score._asdict(),
        "counts_all": not scored.is_searched,
    }
