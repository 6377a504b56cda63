"""Turning cells right side out, and finding those that cannot be."""

from collections.abc import Callable

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, flagged, joined, row_labels
from ddcouple.errors import InputError
from ddcouple.mesh.cells import CELLS, Cell, quadrature
from ddcouple.mesh.mesh import Mesh, padded

_CHUNK = 2**16  # Jacobians at a time, to stay in the cache


def orient(mesh: Mesh, name_of: Callable[[int], str]) -> list[str]:
    """Mirror the inverted cells in place, refuse the hopeless, and return doubts on the rest."""
    inverted, folded = np.zeros((2, mesh.cell_count), bool)
    for block, span in mesh.spans():
        inverted[span], flat, tangled, folded[span] = _judge(mesh.points, block.cell, block.nodes)
        for flaw, cells in (
            ("degenerate: it has no " + ("length", "area", "volume")[mesh.dim - 1], flat),
            ("degenerate: it has the same node twice", _repeats_a_node(block.nodes)),
            ("tangled: its Jacobian changes sign", tangled),
        ):
            if cells.any():
                name = name_of(span.start + int(cells.argmax()))
                raise InputError(f"{name} is {flaw}{_likewise(cells)}")
        rows = np.flatnonzero(inverted[span])
        block.nodes[rows] = block.nodes[rows][:, _mirror(block.cell)]
    if inverted.any() and not inverted.all():
        _refuse_overlap(mesh, inverted, name_of)
    if not folded.any():
        return []
    name = name_of(int(folded.argmax()))
    return [f"{name} is distorted: its Jacobian is negative at a node{_likewise(folded)}"]


def _likewise(cells: Flags) -> str:
    others = int(cells.sum()) - 1
    return f" (and {others} more like it)" if others else ""


def _repeats_a_node(nodes: Ints) -> Flags:
    ranked = np.sort(nodes, axis=1)
    return (ranked[:, 1:] == ranked[:, :-1]).any(axis=1)


def _mirror(cell: Cell) -> Ints:
    """The order of nodes that gives the same cell with the other orientation."""
    image = 1 - cell.nodes if cell.dim == 1 else cell.nodes[:, [1, 0, *range(2, cell.dim)]]
    return (image[:, None] == cell.nodes).all(axis=2).argmax(axis=1)


def _judge(points: Floats, cell: Cell, nodes: Ints) -> Flags:
    """Which cells are inverted, flat, tangled at a Gauss point, and folded at a node."""
    affine = cell.simplex and cell.order == 1
    inner = quadrature(cell.shape, 0 if affine else 2 * cell.order)[0]
    at = inner if affine else np.concatenate([inner, cell.nodes])
    gradients = cell.gradients(at).transpose(2, 0, 1).reshape(-1, cell.size)
    axes = np.ascontiguousarray(points.T)
    verdicts = np.empty((4, len(nodes)), bool)
    step = _CHUNK // len(at)
    for start in range(0, len(nodes), step):
        places = np.take(axes, nodes[start : start + step].T, axis=1)  # (axis, node, cell)
        offsets = places - places[:, :1]
        size = np.abs(offsets).max(axis=(0, 1))
        # What rounding the coordinates can do to the volume, which grows far from the origin.
        noise = (1e-12 * size + 1e-15 * np.abs(places[:, 0]).max(axis=0)) * size ** (cell.dim - 1)
        volumes = _determinant((gradients @ offsets).reshape(cell.dim, cell.dim, len(at), -1))
        inverted = volumes[: len(inner)].sum(axis=0) < 0
        volumes *= np.where(inverted, -1, 1)
        verdicts[:, start : start + step] = (
            inverted,
            np.abs(volumes[: len(inner)]).max(axis=0) <= noise,
            volumes[: len(inner)].min(axis=0) <= noise,
            volumes.min(axis=0) < -1e-4 * volumes.max(axis=0),  # zero is a quarter-point cell
        )
    return verdicts


def _determinant(matrix: Floats) -> Floats:
    """Over the first two axes; far faster than LAPACK on matrices this small."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    (a, b, c), (d, e, f), (g, h, i) = matrix
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def facets_among(mesh: Mesh, nodes: Flags) -> tuple[Ints, Ints, Ints]:
    """Padded corners, cell and side of the facets with all corners among these nodes.

    Unlike `facets.all_facets`, this takes cells of mixed shapes and orders.
    """
    corners, cells, sides = [], [], []
    for block, span in mesh.spans():
        count = CELLS[block.cell.facet_kind].corners
        marked = nodes[block.corners]
        for side, local in enumerate(block.cell.facets):
            rows = np.flatnonzero(marked[:, local[:count]].all(axis=1))
            corners.append(padded(block.nodes[rows][:, local[:count]]))
            cells.append(span.start + rows)
            sides.append(np.full(len(rows), side))
    return np.concatenate(corners), joined(cells), joined(sides)


def _refuse_overlap(mesh: Mesh, inverted: Flags, name_of: Callable[[int], str]) -> None:
    """A cell may be inverted because a node was moved through its far side. Mirroring hides
    that, but leaves the cell on the same side of a facet as its neighbour."""
    count = len(mesh.points)
    seam = flagged(count, mesh.nodes_of(inverted)) & flagged(count, mesh.nodes_of(~inverted))
    corners, cells, sides = facets_among(mesh, seam)
    if mesh.dim == 1:
        facing = sides
    elif mesh.dim == 2:
        facing = corners[:, 0] < corners[:, 1]
    else:
        size, rows = (corners >= 0).sum(axis=1), np.arange(len(corners))
        lowest = np.where(corners < 0, count, corners).argmin(axis=1)
        facing = corners[rows, (lowest + 1) % size] < corners[rows, (lowest - 1) % size]
    keys = 2 * row_labels(np.sort(corners, axis=1)) + facing
    clashes = np.flatnonzero(inverted[cells] & np.isin(keys, keys[~inverted[cells]]))
    if len(clashes):
        first, second = np.sort(cells[keys == keys[clashes[0]]])[:2]
        raise InputError(f"the mesh is tangled: {name_of(first)} overlaps {name_of(second)}")
