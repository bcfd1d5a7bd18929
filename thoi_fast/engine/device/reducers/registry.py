"""The streams, by the names of their reductions."""

from collections.abc import Sequence

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.reducers.contract import Stream
from thoi_fast.engine.device.reducers.counts import HistogramStream, ScoreCountStream
from thoi_fast.engine.device.reducers.maps import MapStream
from thoi_fast.engine.device.reducers.relabellings import RelabellingStream
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Reduction

STREAMS: dict[str, type[Stream]] = {
    "permutation": RelabellingStream,  # first, since it finds a regression's scores on its way
    "score_counts": ScoreCountStream,
    "histogram": HistogramStream,
    "participation": MapStream,
}


def streams_of(reductions: Sequence[Reduction], lists: Lists, plan: Plan) -> list[Stream]:
    return [
        kind(reduction, lists, plan)
        for name, kind in STREAMS.items()
        for reduction in reductions
        if reduction.name == name and kind.serves(reduction)
    ]
