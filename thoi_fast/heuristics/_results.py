"""What THOI's heuristics return."""

import torch

from thoi_fast.searching.objective import Objective
from thoi_fast.support.tensors import Array, dtype_on
from thoi_fast.support.warnings import warn
from thoi_fast.support.wording import preparing


def as_tensors(
    objective: Objective, nplets: Array, scores: Array
) -> tuple[torch.Tensor, torch.Tensor]:
    device = objective.chosen.device
    scores = torch.as_tensor(scores).to(dtype_on(device, objective.data.dtype)).to(device)
    if missing := int(scores.isnan().sum()):
        warn(
            f"{missing:,} of the scores are NaN: those chains found only singular n-plets, or "
            "ones that the metric cannot score. Use a lower order, drop duplicated or derived "
            f"variables, or pass {preparing(shrinkage=0.01)}."
        )
    return torch.as_tensor(nplets).to(device, torch.int64), scores
