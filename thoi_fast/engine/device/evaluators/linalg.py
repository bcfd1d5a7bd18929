"""Factorisations in plain torch. `matrices` and padded indices are as in `MatrixProblem`."""

import math

import torch


def by_elimination(
    matrices: torch.Tensor, indices: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the pivots and inverse diagonals, each (order, D, B).

    The batch is the innermost axis, so each step is a few element-wise operations over long
    vectors. For small matrices that is several times faster than batched LAPACK.
    """
    (D, _, stride), (count, order) = matrices.shape, indices.shape
    columns = indices.T.contiguous()
    offsets = torch.arange(D, device=indices.device)[:, None] * matrices[0].numel()
    rows = columns[:, None] * stride + offsets
    work = matrices.new_empty((order, order, D, count))
    for w in range(order):
        work[w, : w + 1] = 1
        positions = (rows[w] + columns[w + 1 :, None]).view(-1)
        torch.index_select(matrices.view(-1), 0, positions, out=work[w, w + 1 :].view(-1))
    pivots, diagonal = torch.empty_like(work[0]), torch.zeros_like(work[0])
    for v in range(order):
        row = work[v]
        pivots[v] = row[v]
        row[v] = 1
        scaled = row / pivots[v]
        diagonal[: v + 1].addcmul_(scaled[: v + 1], row[: v + 1])
        work[v + 1 :, v] = 0
        work[v + 1 :].addcmul_(scaled[v + 1 :, None], row, value=-1)
    return pivots, diagonal


def _inverse_factor(matrices: torch.Tensor, indices: torch.Tensor) -> torch.Tensor:
    """Invert each Cholesky factor, (D, B, order, order), with NaN where there is none."""
    blocks = matrices[:, indices[:, :, None], indices[:, None, :]]
    blocks.diagonal(dim1=-2, dim2=-1).fill_(1)
    factor, failed = torch.linalg.cholesky_ex(blocks)
    identity = torch.eye(indices.shape[1], dtype=blocks.dtype, device=blocks.device)
    inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
    return inverse.masked_fill_(failed[..., None, None] != 0, math.nan)


def by_cholesky(matrices: torch.Tensor, indices: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return what `by_elimination` does, in the way that suits large matrices."""
    squares = _inverse_factor(matrices, indices).square_()
    pivots = squares.diagonal(dim1=-2, dim2=-1).reciprocal()
    return pivots.permute(2, 0, 1), squares.sum(-2).permute(2, 0, 1)


def local_terms(
    matrices: torch.Tensor, indices: torch.Tensor, series: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return what each sample adds to TC and to S, each (D, B, T).

    Sums run in a fixed order, which a matrix product does not promise, so that values do not
    depend on the batch.
    """
    inverse = _inverse_factor(matrices, indices)
    order, z = indices.shape[1], series[:, indices]
    precision, u = torch.zeros_like(inverse), torch.zeros_like(z)
    for j in range(order):
        precision += inverse[..., j, :, None] * inverse[..., j, None, :]
    for j in range(order):
        u += precision[..., j, None] * z[..., j, None, :]
    tc, s = torch.zeros_like(z[:, :, 0]), torch.zeros_like(z[:, :, 0])
    for j in range(order):
        tc += z[:, :, j] * (z[:, :, j] - u[:, :, j])
        s += z[:, :, j].square() - u[:, :, j].square() / precision[..., j, j, None]
    return tc / 2, s / 2


def toggled(matrices: torch.Tensor, members: torch.Tensor, threshold: float) -> torch.Tensor:
    """Factorise each set once, and toggle every variable, as csrc/estimators/toggles.hpp does.

    `members` are (B, width), padded with N. The result is (2, D, B, N): half the log-determinant,
    and half the logarithm of the product of the inverse's diagonal. Both are NaN for a singular
    set, and for all toggles of one.
    """
    N = matrices.shape[1] - 1
    is_at = members[..., None] == torch.arange(N + 1, device=members.device)
    is_member, rows = is_at.any(1), matrices[:, members, : N + 1]
    sets = rows.gather(3, members[:, None].expand(*rows.shape[:3], -1))
    sets.diagonal(0, 2, 3).fill_(1)
    factor, failed = torch.linalg.cholesky_ex(sets)
    # A member's column is a unit vector, which gives its column of the inverse.
    whitened = torch.linalg.solve_triangular(
        factor, torch.where(is_member[:, None], is_at, rows)[..., :N], upper=False
    )
    explained, is_member = whitened.square().sum(2), is_member[:, :N]
    coefficients = torch.linalg.solve_triangular(factor.mT, whitened, upper=True)
    variances = torch.where(is_member, explained, 1 - explained)
    diagonal = torch.nn.functional.pad(explained, (0, 1), value=1).gather(
        2, members.expand(len(rows), -1, -1)
    )
    inverses = 1 / variances
    gains = torch.where(is_member, -inverses, inverses)[:, :, None]
    # No diagonal entry is below 1. That of a removed variable comes out near 0, and so as 1.
    entries = torch.addcmul(diagonal[..., None], coefficients.square_(), gains).clamp_(min=1)
    added, roots = inverses.where(~is_member, 1), factor.diagonal(0, 2, 3)
    is_sound = (failed == 0) & (diagonal.sum(2) * threshold < 1)
    regular = is_sound[..., None] & (variances > threshold)
    regular &= (entries.sum(2) + added) * threshold < 1
    log_det = roots.log().sum(2, True) + variances.log() / 2
    halves = torch.stack([log_det, (entries.log_().sum(2) + added.log()) / 2])
    return halves.where(regular, torch.nan)
