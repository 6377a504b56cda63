"""The cell and the shape functions at each of some points."""

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Flags, Floats, Ints, joined
from ddcouple.mesh.locate.inverse import outside_by, reference_points
from ddcouple.mesh.locate.tree import Boxes, meeting_pairs
from ddcouple.mesh.mesh import Block, Mesh
from ddcouple.mesh.samples import Samples

_ROUND_OFF = 1e-9  # of a cell
_BULGE = 0.25  # how far a curved cell may reach beyond the box of its nodes
_BATCH = 50_000


def locate(mesh: Mesh, points: Floats, slack: float = 0.1) -> tuple[Samples, Flags]:
    """One sample for each point, and whether it was found; if not, its row is zero, its cell -1.

    A point outside the mesh by at most `slack` of a cell is found, and that cell's shape
    functions are extended to it. With `slack=0` only round-off is forgiven.
    """
    points = np.asarray(points, float).reshape(-1, mesh.dim)
    cells, at = np.full(len(points), -1), np.zeros(points.shape)
    outside = np.full(len(points), np.inf)
    # Tight boxes settle nearly every point, with far fewer candidates than wide ones.
    wide = 2 * slack + _BULGE * (mesh.order - 1)
    for margin in (_ROUND_OFF, wide) if wide else (_ROUND_OFF,):
        for block, span in mesh.spans():
            sought = np.flatnonzero(outside > _ROUND_OFF)
            which, holders, places, distances = _best_cells(mesh, block, points[sought], margin)
            better = distances < outside[sought[which]]
            rows = sought[which[better]]
            cells[rows], at[rows] = span.start + holders[better], places[better]
            outside[rows] = distances[better]
    found = outside <= slack + _ROUND_OFF
    cells[~found] = -1
    basis = _basis(mesh, cells, at)
    return Samples(points, np.ones(len(points)), basis, cells, np.zeros(points.shape)), found


def _best_cells(
    mesh: Mesh, block: Block, points: Floats, margin: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """The points near a cell, the cell each lies deepest in, where, and how far outside."""
    spots = Boxes(points.T, points.T)
    near, boxes = _cells_near(mesh, block, spots.hull(), margin)
    which, cells = meeting_pairs(spots, boxes)
    cells = near[cells]
    at, outside = np.empty((len(which), mesh.dim)), np.empty(len(which))
    for start in range(0, len(which), _BATCH):
        part = slice(start, start + _BATCH)
        places = mesh.points.take(block.nodes.take(cells[part], axis=0), axis=0)
        solved, settled = reference_points(block.cell, places, points[which[part], None])
        at[part] = solved[:, 0]
        outside[part] = np.where(settled, outside_by(block.cell, at[part]), np.inf)
    least = np.full(len(points), np.inf)
    np.minimum.at(least, which, outside)
    ties = np.flatnonzero(outside == least[which])
    best = ties[np.unique(which[ties], return_index=True)[1]]
    return which[best], cells[best], at[best], outside[best]


def _cells_near(mesh: Mesh, block: Block, hull: Boxes, margin: float) -> tuple[Ints, Boxes]:
    """The cells whose widened boxes meet the hull. Each axis sees only what the last one left."""
    near = np.arange(len(block) if np.isfinite(hull.low).all() else 0)
    nodes = block.nodes[: len(near)]
    low = high = np.empty((0, len(near)))
    for axis in range(mesh.dim):
        coordinate = np.ascontiguousarray(mesh.points[:, axis])
        least = coordinate.take(nodes[:, 0])
        most = least.copy()
        for column in nodes.T[1:]:
            values = coordinate.take(column)
            np.minimum(least, values, out=least)
            np.maximum(most, values, out=most)
        widening = margin * (most - least)
        least -= widening
        most += widening
        keep = np.flatnonzero((least <= hull.high[axis]) & (most >= hull.low[axis]))
        near, nodes = near[keep], nodes.take(keep, axis=0)
        low, high = np.vstack([low[:, keep], least[keep]]), np.vstack([high[:, keep], most[keep]])
    return near, Boxes(low, high)


def _basis(mesh: Mesh, cells: Ints, at: Floats) -> sp.csr_array:
    rows, columns, values = [], [], []
    for block, span in mesh.spans():
        own = np.flatnonzero((cells >= span.start) & (cells < span.stop))
        rows.append(np.repeat(own, block.cell.size))
        columns.append(block.nodes[cells[own] - span.start])
        values.append(block.cell.values(at[own]).ravel())
    entries = np.concatenate(values), (joined(rows), joined(columns))
    return sp.csr_array(entries, shape=(len(cells), len(mesh.points)))
