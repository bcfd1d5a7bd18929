"""The host's side of kernels/histogram.py and kernels/score_counts.py."""

import triton

from thoi_fast.engine.device.reducers.contract import Stream
from thoi_fast.engine.device.reducers.reading import OpenBatch
from thoi_fast.engine.reductions.batch import Tensors
from thoi_fast.engine.reductions.score_counts import ScoreCounts
from thoi_fast.kernels import histogram, launch, score_counts
from thoi_fast.support.extension import has_triton_module

_STEPS_OF_A_PROGRAM = 32  # so that adding its counters to the state costs little


class HistogramStream(Stream):
    def add(self, state: Tensors, batch: OpenBatch) -> None:
        (D, count), (_, orders, bins) = batch.tensors.tc.shape, state["histogram"].shape
        each = histogram.BLOCK.value * _STEPS_OF_A_PROGRAM
        launch.run(
            histogram.histogram,
            D * triton.cdiv(count, each),
            *(state["histogram"], batch.tensors, state["edges"], state["spans_all"]),
            *(orders, bins, bins.bit_length(), each),
            threads=histogram.THREADS,
        )


class ScoreCountStream(Stream):
    @staticmethod
    def serves(reduction: ScoreCounts) -> bool:
        return has_triton_module("metrics", reduction.metric.gpu_kernel)

    def add(self, state: Tensors, batch: OpenBatch) -> None:
        scores = batch.scored(self.reduction.metric).scores
        block = launch.block_for(len(scores))
        launch.run(
            score_counts.score_counts,
            triton.cdiv(len(scores), block),
            *(scores, state["scale"], state["limits"]),
            *(state["score_counts"], state["score_ranges"], state["beyond"]),
            *(len(scores), len(state["score_counts"])),
            BLOCK=block,
        )
