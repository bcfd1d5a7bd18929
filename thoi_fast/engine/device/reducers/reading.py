"""Hands stored batches to Triton's kernels, and has each metric score a batch only once."""

from dataclasses import dataclass, field

import numpy as np
import torch

from thoi_fast.engine.device.lists import Lists
from thoi_fast.engine.device.stored import Layout, Stored
from thoi_fast.engine.reductions.batch import Tensors
from thoi_fast.kernels.batch import BatchTensors, Scored
from thoi_fast.metrics.contract import Metric
from thoi_fast.support.extension import triton_module


class Reader:
    """Presents stored batches to the kernels, and keeps the metrics' arrays on the device."""

    def __init__(self, lists: Lists, limits: torch.Tensor, listed_limits: torch.Tensor) -> None:
        """The limits hold the least margin: of the walks, and of listed n-plets."""
        self._lists, self._limits, self._listed_limits = lists, limits, listed_limits
        self._arrays: dict[Metric, Tensors] = {}

    def arrays(self, metric: Metric) -> Tensors:
        if metric not in self._arrays:
            given = metric.gpu_arrays().items()
            self._arrays[metric] = {k: self._lists.array(v, torch.float64) for k, v in given}
        return self._arrays[metric]

    def open(self, stored: Stored) -> "OpenBatch":
        (D, count), layout, margins = stored.tc.shape, stored.layout, stored.margins
        limits, indices = self._limits, layout.indices()
        if margins is None:
            is_float32 = stored.tc.dtype == torch.float32
            limits = self._listed_limits if is_float32 else limits
            margins = stored.tc.new_zeros((1, count * is_float32), dtype=torch.float32)
        sizes = count, D, len(indices) > 1, margins.shape[1] * (len(margins) > 1), layout.width
        measures = stored.tc.contiguous(), stored.s.contiguous()
        numbers = self._lists.array(np.array(sizes, np.int32))
        return OpenBatch(self, BatchTensors(*measures, margins, indices, limits, numbers), layout)


@dataclass(frozen=True, eq=False)
class OpenBatch:
    reader: Reader
    tensors: BatchTensors
    layout: Layout
    known_scores: dict[Metric, Scored] = field(default_factory=dict)

    def scored(self, metric: Metric) -> Scored:
        if metric not in self.known_scores:
            kernels = triton_module("metrics", metric.gpu_kernel)
            self.known_scores[metric] = kernels.scores(self.tensors, self.reader.arrays(metric))
        return self.known_scores[metric]
