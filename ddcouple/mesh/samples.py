"""Points in a mesh at which fields are read or loads are integrated."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Flags, Floats, Ints, Sparse


@dataclass(frozen=True)
class Samples:
    """Points with weights: the integral of a nodal field u is `weights @ (basis @ u)`."""

    points: Floats  # (n, dim)
    weights: Floats
    basis: Sparse  # CSR, (n, nodes): shape functions at the points
    cells: Ints  # the cell that holds each point
    normals: Floats  # (n, dim), unit and outward; zero for points that are not on facets

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, which: Flags | Ints) -> "Samples":
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Samples(
            self.points[rows],
            self.weights[rows],
            self.basis[rows],
            self.cells[rows],
            self.normals[rows],
        )

    def scaled(self, factors: Floats | float) -> "Samples":
        return replace(self, weights=self.weights * factors)

    def spread(self) -> Sparse:
        """The matrix from a density at the points to its integral against each shape function."""
        return sp.csr_array(self.basis.multiply(self.weights[:, None]).T)


def basis_rows(values: Floats, nodes: Ints, node_count: int) -> Sparse:
    """A CSR matrix whose row i holds `values[i]` in the columns `nodes[i]`."""
    count, width = nodes.shape
    starts = np.arange(count + 1) * width
    return sp.csr_array((values.flatten(), nodes.flatten(), starts), shape=(count, node_count))


def concatenate(parts: list[Samples], node_count: int, dim: int) -> Samples:
    nowhere = np.empty((0, dim))
    nothing = Samples(
        nowhere, np.empty(0), sp.csr_array((0, node_count)), np.empty(0, int), nowhere
    )
    parts = [nothing, *parts]
    return Samples(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.weights for part in parts]),
        sp.csr_array(sp.vstack([part.basis for part in parts])),
        np.concatenate([part.cells for part in parts]),
        np.concatenate([part.normals for part in parts]),
    )
