"""Refining a base mesh to where fields on the current mesh need it."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Flags, Floats, Ints
from ddcouple.fem.geometry import batches
from ddcouple.mesh.mesh import Mesh
from ddcouple.mesh.refine import Bisection, longest_edges

# The interpolation error of order p is about C_p h^(p+1) |D^(p+1) u|, with h the longest edge.
_ERROR_CONSTANTS = {1: 1 / 8, 2: 1 / 100}
_GRADES = 4  # classes of cell size in each halving
_HYSTERESIS = 2  # grades by which a cut must have become needless before it is undone


def adapted(
    base: Mesh, current: Mesh, fields: list[Floats], levels: int, tolerance: float, reach: float
) -> Mesh:
    """The first-order `base`, refined until it interpolates each field to `tolerance` of its size.

    The fields are nodal on `current`. Cells are asked to halve at most `levels` times, and fine
    cells extend `reach` beyond where they are needed now. A feature that `current` is too coarse
    to show is underrated, so initial data should be evaluated and adapted to a few times over.
    """
    bisection = Bisection(base)
    demand = _Demand(current, allowed_sizes(current, fields, tolerance), reach)
    fresh = np.arange(base.cell_count)
    while len(fresh := fresh[bisection.depths[fresh] < levels * base.dim]):
        fresh = bisection.split(fresh[demand.too_coarse(bisection.points, bisection.cells[fresh])])
    return bisection.result()[0]


def allowed_sizes(mesh: Mesh, fields: list[Floats], tolerance: float) -> Floats:
    """For each cell, the longest edge that would keep all fields within the tolerance there."""
    columns = [np.reshape(field, (len(mesh.points), -1)) for field in fields]
    scaled = [field / np.linalg.norm(field, axis=1).max() for field in columns if field.any()]
    if not scaled:
        return np.full(mesh.cell_count, np.inf)
    squares = _next_derivatives(mesh, np.hstack(scaled))
    starts = np.cumsum([0, *(field.shape[1] for field in scaled[:-1])])
    roughness = np.sqrt(np.add.reduceat(squares, starts, axis=1).max(axis=1))
    with np.errstate(divide="ignore"):
        return (tolerance / (_ERROR_CONSTANTS[mesh.order] * roughness)) ** (1 / (mesh.order + 1))


def _next_derivatives(mesh: Mesh, fields: Floats) -> Floats:
    """|D^(p+1) u|^2 for each cell and column: the gradient of D^p u averaged to the corners."""
    dim, order = mesh.dim, mesh.order
    tops, inverses, volumes = [], [], []
    for batch in batches(mesh, 1):
        inverse = batch.inverse_jacobians[:, 0]
        axes = itertools.product(range(dim), repeat=order)
        reference = np.array([batch.cell.values(batch.at, *along)[0] for along in axes])
        chain = inverse
        if order == 2:
            chain = np.einsum("crx,csy->crsxy", inverse, inverse).reshape(-1, dim**2, dim**2)
        tops.append(chain.transpose(0, 2, 1) @ (reference @ fields[batch.nodes]))
        inverses.append(inverse)
        volumes.append(batch.weights[:, 0])
    corners = np.concatenate([block.corners for block in mesh.blocks])
    weights = np.repeat(np.concatenate(volumes), dim + 1)
    weights /= np.bincount(corners.ravel(), weights)[corners.ravel()]
    where = corners.ravel(), np.repeat(np.arange(len(corners)), dim + 1)
    means = sp.csr_array((weights, where), shape=(len(mesh.points), len(corners)))
    nodal = means @ np.concatenate(tops).reshape(len(corners), -1)
    rises = nodal[corners[:, 1:]] - nodal[corners[:, :1]]
    gradients = np.concatenate(inverses).transpose(0, 2, 1) @ rises
    gradients = gradients.reshape(len(corners), -1, fields.shape[1])
    return np.einsum("cdk,cdk->ck", gradients, gradients)


def _spheres(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """Each cell's centre, and the distance to its farthest corner."""
    corners = points.take(cells, axis=0)
    centres = np.einsum("ckx->cx", corners) / cells.shape[1]
    spokes = corners - centres[:, None]
    return centres, np.sqrt(np.einsum("ckx,ckx->ck", spokes, spokes).max(axis=1))


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


class _Demand:
    """The sizes that the current cells ask for, as felt within reach of them."""

    def __init__(self, current: Mesh, sizes: Floats, reach: float) -> None:
        cells = np.concatenate([block.corners for block in current.blocks])
        self._centres, self._radii = _spheres(current.points, cells)
        self._corners = _tree(current.points[np.unique(cells)])
        self._grades, self._reach = _GRADES * np.log2(sizes), reach
        self._askers: dict[int, tuple[Ints, Any]] = {}

    def too_coarse(self, points: Floats, cells: Ints) -> Flags:
        ends = points[np.take_along_axis(cells, longest_edges(points, cells), axis=1)]
        sizes = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        distances = self._corners.query(ends.mean(axis=1), distance_upper_bound=1e-6 * sizes.max())
        cut_now = distances[0] <= 1e-6 * sizes
        grades = np.ceil(_GRADES * np.log2(sizes) - 1e-6).astype(int) + _HYSTERESIS * cut_now
        centres, radii = _spheres(points, cells)
        marked = np.zeros(len(cells), bool)
        for grade in np.unique(grades).tolist():
            alike = grades == grade
            marked[alike] = self._asked(grade, centres[alike], radii[alike] + self._reach)
        return marked

    def _asked(self, grade: int, centres: Floats, radii: Floats) -> Flags:
        """Whether each sphere meets a current cell that asks for a size under this grade."""
        if grade not in self._askers:
            askers = np.flatnonzero(self._grades < grade)
            self._askers[grade] = askers, _tree(self._centres[askers])
        askers, tree = self._askers[grade]
        own = np.append(self._radii[askers], 0)  # a search that finds nothing points past the end
        distances, nearest = tree.query(centres, distance_upper_bound=radii.max() + own.max())
        return distances <= radii + own[nearest]
