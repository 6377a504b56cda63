"""Quadrature on the cells of a mesh: volumes, points and physical gradients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.mesh.cells import Cell, quadrature
from ddcouple.mesh.mesh import Mesh
from ddcouple.mesh.samples import Samples, basis_rows, concatenate

_BATCH_ENTRIES = 2**21  # keeps the work arrays of a batch to some tens of megabytes


@dataclass(frozen=True)
class Batch:
    """Some cells of one kind, at reference points `at`. Arrays begin (cell, point, ...)."""

    cell: Cell
    numbers: Ints  # of the cells in the mesh
    nodes: Ints
    places: Floats  # (cell, node, dim)
    at: Floats
    reference_weights: Floats

    @cached_property
    def values(self) -> Floats:
        """Shape functions, (point, node)."""
        return self.cell.values(self.at)

    @cached_property
    def points(self) -> Floats:
        return self.values @ self.places

    @cached_property
    def _map(self) -> tuple[Floats, Floats]:
        count, size, dim = self.places.shape
        affine = self.cell.simplex and self.cell.order == 1
        slopes = (
            self.cell.gradients(self.at[:1] if affine else self.at)
            .transpose(1, 0, 2)
            .reshape(size, -1)
        )
        # Measuring from the first node keeps the digits of a mesh far from the origin.
        local = (self.places - self.places[:, :1]).transpose(0, 2, 1).reshape(-1, size)
        jacobians = (local @ slopes).reshape(count, dim, -1, dim).transpose(0, 2, 1, 3)
        inverses, determinants = _inverses(jacobians)
        return np.broadcast_to(inverses, (count, len(self.at), dim, dim)), determinants

    @property
    def inverse_jacobians(self) -> Floats:
        """d(reference)/dx, (cell, point, reference axis, axis)."""
        return self._map[0]

    @cached_property
    def weights(self) -> Floats:
        return self._map[1] * self.reference_weights

    @cached_property
    def gradients(self) -> Floats:
        """Physical gradients, (cell, point, node, axis)."""
        return self.cell.gradients(self.at) @ self.inverse_jacobians

    def take(self, which: Ints) -> "Batch":
        return Batch(
            self.cell,
            self.numbers[which],
            self.nodes[which],
            self.places[which],
            self.at,
            self.reference_weights,
        )

    def with_rule(self, at: Floats, weights: Floats) -> "Batch":
        return Batch(self.cell, self.numbers, self.nodes, self.places, at, weights)


def _inverses(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and determinants by cofactors, several times faster than LAPACK at this size."""
    dim = matrices.shape[-1]
    adjugate = np.ones(matrices.shape)
    for row in range(dim):
        for column in range(dim):
            r, c = [(column + k) % dim for k in (1, 2)], [(row + k) % dim for k in (1, 2)]
            if dim == 2:
                adjugate[..., row, column] = (-1) ** (row + column) * matrices[..., r[0], c[0]]
            elif dim == 3:
                adjugate[..., row, column] = (
                    matrices[..., r[0], c[0]] * matrices[..., r[1], c[1]]
                    - matrices[..., r[0], c[1]] * matrices[..., r[1], c[0]]
                )
    determinants = sum(matrices[..., 0, k] * adjugate[..., k, 0] for k in range(dim))
    return adjugate / np.asarray(determinants)[..., None, None], np.asarray(determinants)


def batches(mesh: Mesh, degree: int | None = None) -> Iterator[Batch]:
    """The cells in order, with a rule of `degree`: by default, exact for the mass matrix."""
    for block, span in mesh.spans():
        cell = block.cell
        at, weights = quadrature(cell.shape, 2 * cell.order if degree is None else degree)
        width = cell.size * cell.dim
        step = max(1, _BATCH_ENTRIES // (width * max(width, len(weights))))
        for start in range(0, len(block), step):
            nodes = block.nodes[start : start + step]
            numbers = span.start + start + np.arange(len(nodes))
            yield Batch(cell, numbers, nodes, mesh.points[nodes], at, weights)


def batch_samples(batch: Batch, node_count: int) -> Samples:
    count = len(batch.at)
    values, nodes = np.tile(batch.values, (len(batch.nodes), 1)), batch.nodes.repeat(count, axis=0)
    points = batch.points.reshape(-1, batch.cell.dim)
    return Samples(
        points,
        batch.weights.ravel(),
        basis_rows(values, nodes, node_count),
        batch.numbers.repeat(count),
        np.broadcast_to(0.0, points.shape),
    )


def volume_samples(mesh: Mesh, degree: int | None = None) -> Samples:
    """Gauss points in every cell."""
    count = len(mesh.points)
    parts = [batch_samples(batch, count) for batch in batches(mesh, degree)]
    return concatenate(parts, count, mesh.dim)
