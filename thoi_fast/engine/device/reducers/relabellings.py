"""The host's side of kernels/relabelled.py."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
import triton

from thoi_fast.engine.device.reducers.contract import Stream
from thoi_fast.engine.device.reducers.reading import OpenBatch
from thoi_fast.engine.device.selfcheck import SelfCheck
from thoi_fast.engine.reductions.batch import Tensors
from thoi_fast.engine.reductions.relabelled import RelabelledExtremes
from thoi_fast.kernels import launch, linear, relabelled
from thoi_fast.metrics.linear import WeightedTerms

_GROUP, _DRAWS, _STEP = linear.GROUP.value, relabelled.DRAWS.value, relabelled.STEP.value
_SQUARED_LENGTH = linear.SQUARED_LENGTH.value


class _OnDevice(NamedTuple):
    model: linear.LinearModel
    weights: torch.Tensor  # as `settle` reads them, and likewise the scales and the faults
    scales: torch.Tensor
    faults: torch.Tensor
    narrow: torch.Tensor  # the weights as `products` reads them


class RelabellingStream(Stream):
    _terms: torch.Tensor | None = None

    @staticmethod
    def serves(reduction: RelabelledExtremes) -> bool:
        given = reduction.relabellings.weighted_terms()
        return given is not None and given.weights.shape[1] <= relabelled.MOST_SUBJECTS

    @cached_property
    def _given(self) -> WeightedTerms:
        return self.reduction.relabellings.weighted_terms()

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        """The planes, the padded relabellings and the padded subjects."""
        draws, subjects = self._given.weights.shape
        return 1 + self._given.form.divides, draws + -draws % _DRAWS, subjects + -subjects % _STEP

    def nplet_bytes(self) -> float:
        planes, draws, subjects = self._shape
        return 2 * planes * subjects + 8 * draws / _GROUP

    @cached_property
    def _on_device(self) -> _OnDevice:
        """A relabelling without weights gets ordinary squares, which keep its bounds finite."""
        (form, weights), lists = self._given, self.lists
        lists.require_room(40 * weights.size)
        longest = max(np.sqrt(np.einsum("ij,ij->i", weights, weights).max()), 1e-6)
        (draws, subjects), exact = weights.shape, lists.array(weights, torch.float64)
        narrow = exact.new_zeros(self._shape, dtype=torch.float16)
        narrow[0, :draws, :subjects] = scaled = exact * (_SQUARED_LENGTH**0.5 / longest)
        gain, margin = 1.0, relabelled.margin(subjects, form.divides)
        if form.divides:
            narrow[1, :, :subjects] = ordinary = _SQUARED_LENGTH / subjects
            narrow[1, :draws, :subjects] = scaled.square().where(scaled.any(1, True), ordinary)
        else:
            gain, margin = form.reach * longest / _SQUARED_LENGTH, form.reach * longest * margin
        arrays = {k: lists.array(v, torch.float64) for k, v in form.arrays().items()}
        scales = lists.array(np.array([gain, margin]), torch.float64)
        faults = exact.new_zeros(1, dtype=torch.int32)
        return _OnDevice(linear.LinearModel.of(arrays), exact, scales, faults, narrow)

    def _room_for(self, groups: int) -> torch.Tensor:
        """The padded subjects' terms stay zero from batch to batch."""
        if self._terms is None or len(self._terms) < groups:
            (planes, _, subjects), self._terms = self._shape, None
            self._terms = self._on_device.narrow.new_zeros((groups, planes, subjects, _GROUP))
        return self._terms[:groups]

    def add(self, state: Tensors, batch: OpenBatch) -> None:
        (model, weights, scales, faults, narrow), divides = (
            self._on_device,
            self._given.form.divides,
        )
        (_, padded, subjects), draws = self._shape, len(weights)
        terms = self._room_for(groups := triton.cdiv(batch.tensors.tc.shape[1], _GROUP))
        scored = linear.fitted(batch.tensors, model, terms)
        if (metric := self.reduction.relabellings.scored_by_form) is not None:
            batch.known_scores[metric] = scored
        bounds = narrow.new_empty((groups, 2, padded), dtype=torch.float32)
        launch.run(
            relabelled.products,
            groups * padded // _DRAWS,
            *(narrow, terms, bounds, padded // _DRAWS, subjects // _STEP),
            threads=relabelled.THREADS,
            stages=relabelled.STAGES,
            DIVIDES=divides,
        )
        rows = launch.block_for(2 * draws, 1)
        launch.run(
            relabelled.settle,
            triton.cdiv(2 * draws, rows),
            *(state["relabelled"], faults, bounds, weights, scales, batch.tensors, model.tables),
            *(draws, padded, groups),
            DIVIDES=divides,
            ROWS=rows,
            **model.constants,
        )

    def verify(self, check: SelfCheck) -> None:
        if int(self._on_device.faults):
            check.fail("multiplied matrices in float16 with a larger error than rounding explains")
