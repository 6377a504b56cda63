"""From places back to a cell's reference coordinates."""

import numpy as np

from ddcouple.arrays import Flags, Floats
from ddcouple.mesh.cells import Cell

_NEWTON_STEPS = 20
_SETTLED = 1e-9  # a Newton step this short leaves an error of its square


def is_affine(cell: Cell, places: Floats) -> Flags:
    """Whether each cell, given by its nodes' places (n, size, dim), is an affine image."""
    fit = np.column_stack([np.ones(cell.size), cell.nodes])
    offsets = places - places[:, :1]
    misfit = np.tensordot(offsets, np.eye(cell.size) - fit @ np.linalg.pinv(fit), axes=(1, 0))
    return np.einsum("nxk,nxk->n", misfit, misfit) <= 1e-26 * np.einsum(
        "nkx,nkx->n", offsets, offsets
    )


def reference_points(cell: Cell, places: Floats, targets: Floats) -> tuple[Floats, Flags]:
    """Where cell i has `targets[i]` (n, q, dim), and for which cells Newton's method settled."""
    targets, places = targets - places[:, :1], places - places[:, :1]
    centre = cell.nodes.mean(axis=0, keepdims=True)
    slopes = np.tensordot(places, cell.gradients(centre)[0], axes=(1, 0))
    misses = targets - np.tensordot(places, cell.values(centre)[0], axes=(1, 0))[:, None]
    at = centre + _solve(slopes[:, None], misses)
    settled = np.ones(len(places), bool)
    if cell.simplex and cell.order == 1:
        return at, settled
    active = np.flatnonzero(~is_affine(cell, places))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        # Far from the cell its map folds over, so the iterates are kept near.
        guess, nodes = at[active].clip(-0.5, 1.5), places[active]
        flat, shape = guess.reshape(-1, cell.dim), (*guess.shape[:2], cell.size)
        columns = [cell.values(flat, axis).reshape(shape) @ nodes for axis in range(cell.dim)]
        misses = targets[active] - cell.values(flat).reshape(shape) @ nodes
        step = _solve(np.stack(columns, axis=-1), misses)
        at[active] = guess + step
        moving = np.abs(step).max(axis=(1, 2)) > _SETTLED
        stuck = np.abs(at[active].clip(-0.5, 1.5) - guess).max(axis=(1, 2)) <= _SETTLED
        settled[active[moving & stuck]] = False
        active = active[moving & ~stuck]
    settled[active] = False
    return at, settled


def outside_by(cell: Cell, at: Floats) -> Floats:
    """How far reference points lie beyond the cell's facets; negative within."""
    beyond = at.sum(axis=-1) if cell.simplex else at.max(axis=-1)
    return np.maximum(beyond - 1, -at.min(axis=-1))


def _solve(matrices: Floats, right: Floats) -> Floats:
    """Cramer's rule: quicker than LAPACK at these sizes, and a singular matrix stops nothing."""
    dim = right.shape[-1]
    columns = [matrices[..., axis] for axis in range(dim)]
    if dim == 1:
        adjugate = [np.ones_like(columns[0])]
    elif dim == 2:
        adjugate = [columns[1][..., ::-1] * [1, -1], columns[0][..., ::-1] * [-1, 1]]
    else:
        adjugate = [np.cross(columns[axis - 2], columns[axis - 1]) for axis in range(3)]
    determinant = np.einsum("...x,...x->...", adjugate[0], columns[0])[..., None]
    scaled = np.stack([np.einsum("...x,...x->...", row, right) for row in adjugate], axis=-1)
    return np.divide(scaled, determinant, out=np.full_like(scaled, 1e3), where=determinant != 0)
