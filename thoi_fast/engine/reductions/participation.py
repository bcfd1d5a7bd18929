"""How much each variable, and each pair, takes part in redundancy and in synergy.

The last axis of every array is (redundant, synergistic): counts of n-plets, or sums of their |O|.
In the state, the pair j <= i has the place i (i + 1) / 2 + j, and a variable is paired with itself.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from thoi_fast.engine.planning.plan import Plan
from thoi_fast.engine.reductions.contract import Field, Outcome, Published, Resumable
from thoi_fast.support.limits import expect, spans
from thoi_fast.support.tensors import Array, namespace
from thoi_fast.support.types import Arrays

if TYPE_CHECKING:
    from thoi_fast.engine.reductions.batch import Batch, Tensors

_ADDED_AT_ONCE = 2**22


def _place(a: Array, b: Array) -> Array:
    xp = namespace(a)
    high = xp.maximum(a, b)
    return high * (high + 1) // 2 + xp.minimum(a, b)


@dataclass(frozen=True)
class Participation(Resumable, Published):
    name, in_float32 = "participation", "approximate"

    pairs: bool

    def fields(self, plan: Plan, datasets: int) -> dict[str, Field]:
        N = plan.variables
        shape = (datasets, len(plan.orders), N * (N + 1) // 2 if self.pairs else N, 2)
        return {"share_counts": Field(shape, np.int64), "share_sums": Field(shape, np.float64)}

    def weight(self, datasets: int) -> float:
        return 1 if self.pairs else 0.3

    def arguments(self, known: Arrays | None) -> dict[str, Any]:
        return {"pairs": np.array(self.pairs, np.int64)}

    def merge(self, a: Arrays, b: Arrays) -> Arrays:
        return {name: a[name] + b[name] for name in ("share_counts", "share_sums")}

    def accumulate(self, state: "Tensors", batch: "Batch") -> None:
        import torch

        counts, sums = (state[name][:, batch.index] for name in ("share_counts", "share_sums"))
        o, members = batch.values[:, 2], batch.members().long()
        sizes = torch.stack([o, -o], -1).nan_to_num_(0).clamp_(min=0)
        first, second = torch.triu_indices(members.shape[1], members.shape[1], device=o.device)
        each = len(first) if self.pairs else members.shape[1]
        found = batch.zero_counts(counts)
        for start, count in spans(0, len(members), max(1, _ADDED_AT_ONCE // (each * len(o)))):
            chunk = members[start : start + count]
            places = (_place(chunk[:, first], chunk[:, second]) if self.pairs else chunk).flatten()
            added = sizes[:, start : start + count].repeat_interleave(each, 1)
            found.index_add_(1, places, (added > 0).to(found.dtype))
            sums.index_add_(1, places, added)
        counts += found.long()

    def resumed(self, stored: Arrays, plan: Plan) -> "Participation":
        _check(stored["share_counts"], stored["share_sums"])
        return self

    def publish(self, state: Arrays, outcome: Outcome) -> Arrays:
        """Put the variables in the caller's order, and the pairs in lexicographic order."""
        positions = np.argsort(outcome.originals)
        places = {"variable": _place(positions, positions) if self.pairs else positions}
        if self.pairs:
            places["pair"] = _place(*positions[np.array(np.triu_indices(len(positions), 1))])
        return {
            f"{name}_{kind}": state[f"share_{kind}"][:, :, where]
            for name, where in places.items()
            for kind in ("counts", "sums")
        }

    @staticmethod
    def check_published(header: dict[str, Any], arrays: Arrays) -> None:
        N, orders = len(header["names"]), header["max_order"] - header["min_order"] + 1
        for name, size in (("variable", N), ("pair", N * (N - 1) // 2)):
            if f"{name}_counts" in arrays:
                shape = (header["datasets"], orders, size, 2)
                counts = expect(arrays, f"{name}_counts", shape, np.int64)
                _check(counts, expect(arrays, f"{name}_sums", shape, np.float64))


def _check(counts: np.ndarray, sums: np.ndarray) -> None:
    if not ((counts >= 0) & (sums >= 0)).all():
        raise ValueError("a participation is out of range")


def _columns(counts: np.ndarray, sums: np.ndarray) -> dict[str, np.ndarray]:
    counts, sums = counts.reshape(-1, 2), sums.reshape(-1, 2)
    means = sums / np.where(counts > 0, counts, np.nan)
    names = ("redundant", "synergistic", "redundancy", "synergy")
    return dict(zip(names, [*counts.T, *means.T], strict=True))


def variable_frame(arrays: Arrays, orders: range, names: tuple[str, ...]) -> pd.DataFrame | None:
    if (counts := arrays.get("variable_counts")) is None:
        return None
    dataset, index, variable = np.indices(counts.shape[:3]).reshape(3, -1)
    keys = {"dataset": dataset, "order": orders[0] + index, "variable": variable}
    labels = {"name": np.array(names, object)[variable]}
    return pd.DataFrame(keys | labels | _columns(counts, arrays["variable_sums"]))


def pair_frame(arrays: Arrays, variables: int, dataset: int, orders: slice) -> pd.DataFrame:
    """Return the map of pairs, for the n-plets of these orders together."""
    if "pair_counts" not in arrays:
        raise ValueError('This sweep kept no pairs. Run it with participation="pairs".')
    counts, sums = (arrays[f"pair_{kind}"][dataset, orders].sum(0) for kind in ("counts", "sums"))
    first, second = np.triu_indices(variables, 1)
    return pd.DataFrame({"first": first, "second": second} | _columns(counts, sums))
