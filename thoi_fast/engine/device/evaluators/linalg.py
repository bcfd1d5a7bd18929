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
