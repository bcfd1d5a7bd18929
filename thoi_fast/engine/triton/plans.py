"""How Triton's work is planned. A client that only hands it out needs neither Triton nor a GPU."""

import torch

from thoi_fast.engine.job import Job, needs_float64
from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.planning.tails import walked_if_cheaper
from thoi_fast.engine.torch.backend import Pair, TensorBackend
from thoi_fast.engine.torch.matrices import TorchBackend
from thoi_fast.estimators.matrices import MatrixProblem
from thoi_fast.support.extension import triton_module

TRITON_SPEED = 30  # a guess on the low side, which keeps shards short


class WalkPlanning(TorchBackend):
    """Plans the walks of correlation matrices. By itself it serves a client of remote GPUs."""

    name = "triton"

    def __init__(self, problem: MatrixProblem, device: torch.device, threads: int) -> None:
        super().__init__(problem, device, threads)
        self.speed = TRITON_SPEED

    def plan(self, min_order: int, max_order: int, fixed: int, small_blocks: bool) -> Plan:
        return walked_if_cheaper(super().plan(min_order, max_order, fixed, small_blocks))

    def why_not_mixed(self, job: Job) -> str | None:
        if self.float32:
            return "float32 input is computed in float32 on a GPU anyway"
        if others := job.criteria(job.empty())[1]:
            return needs_float64(others[0])
        return job.why_not_mixed(self.problem)


class ListPlanning(TensorBackend):
    """Plans for any other estimator that has a Triton kernel."""

    name, speed = "triton", TRITON_SPEED

    def listed_pair(self, indices: torch.Tensor, padded: bool) -> Pair:
        return triton_module("estimators", self.problem.kernel).listed(self.arrays, indices)
