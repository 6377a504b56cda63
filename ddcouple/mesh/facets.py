"""Facets of a mesh: its boundary, named groups, and integration over them."""

from dataclasses import dataclass

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, flagged, joined, row_labels
from ddcouple.mesh.cells import quadrature
from ddcouple.mesh.mesh import Block, Mesh, padded
from ddcouple.mesh.samples import Samples, basis_rows, concatenate


@dataclass(frozen=True)
class Facets:
    """Facets of some cells, oriented outward. They are all of one kind, as a mesh's cells are
    of one order and, in 3-D, of one shape."""

    block: Block
    cells: Ints
    sides: Ints  # which facet of its cell each one is

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, which: Flags | Ints) -> "Facets":
        block = Block(self.block.kind, self.block.nodes[which])
        return Facets(block, self.cells[which], self.sides[which])

    def keys(self) -> Ints:
        """A number for each facet that names it within its mesh."""
        return 6 * self.cells + self.sides


def all_facets(mesh: Mesh, among: Flags | None = None) -> Facets:
    """Every facet of every cell (inner ones twice), or those with all corners `among` nodes."""
    nodes, cells, sides = [], [], []
    for block, span in mesh.spans():
        for side, local in enumerate(block.cell.facets):
            facet = Block(block.cell.facet_kind, block.nodes[:, local])
            keep = slice(None) if among is None else among[facet.corners].all(axis=1)
            nodes.append(facet.nodes[keep])
            cells.append(np.arange(span.start, span.stop)[keep])
            sides.append(np.full(len(cells[-1]), side))
    kind = mesh.blocks[0].cell.facet_kind
    return Facets(Block(kind, np.concatenate(nodes)), joined(cells), joined(sides))


def facet_labels(facets: Facets) -> Ints:
    """Equal numbers for the two sides of an inner facet."""
    # Three corners fix a face of a valid mesh, and fit one 64-bit sort.
    return row_labels(np.sort(facets.block.corners, axis=1)[:, :3])


def boundary(mesh: Mesh, among: Flags | None = None) -> Facets:
    """The outer facets. It saves time to know some nodes `among` which all their corners are."""
    facets = all_facets(mesh, among)
    labels = facet_labels(facets)
    return facets.take(np.bincount(labels)[labels] == 1)


def find(mesh: Mesh, corners: Ints) -> Facets:
    """The facets with these corners (as in `Mesh.facet_sets`), each once."""
    facets = all_facets(mesh, flagged(len(mesh.points), corners[corners >= 0]))
    labels = row_labels(np.sort(np.concatenate([padded(facets.block.corners), corners]), axis=1))
    own, first = np.unique(labels[: len(facets)], return_index=True)
    return facets.take(np.sort(first[np.isin(own, labels[len(facets) :])]))


def sample_at(mesh: Mesh, facets: Facets, which: Ints, at: Floats) -> Samples:
    """Point i at reference coordinates `at[i]` of facet `which[i]`, weighted by the area scale."""
    cell, nodes = facets.block.cell, facets.block.nodes[which]
    places, values = mesh.points[nodes], cell.values(at)
    tangents = np.einsum("qnr,qnx->rqx", cell.gradients(at), places)
    if mesh.dim == 1:
        normals = 2.0 * facets.sides[which, None] - 1
    elif mesh.dim == 2:
        normals = tangents[0][:, ::-1] * [1, -1]
    else:
        normals = np.cross(tangents[0], tangents[1])
    scale = np.linalg.norm(normals, axis=1)
    return Samples(
        np.einsum("qn,qnx->qx", values, places),
        scale,
        basis_rows(values, nodes, len(mesh.points)),
        facets.cells[which],
        normals / scale[:, None],
    )


def integrate(mesh: Mesh, facets: Facets) -> Samples:
    """Gauss points on the facets, facet by facet, with an equal number on each."""
    if not len(facets):
        return concatenate([], len(mesh.points), mesh.dim)
    at, weights = quadrature(facets.block.cell.shape, 2 * facets.block.cell.order + 1)
    which = np.repeat(np.arange(len(facets)), len(weights))
    samples = sample_at(mesh, facets, which, np.tile(at, (len(facets), 1)))
    return samples.scaled(np.tile(weights, len(facets)))
