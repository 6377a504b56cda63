"""The mesh record that every reader makes and every later stage takes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, flagged, joined, positions
from ddcouple.mesh.cells import CELLS, Cell


@dataclass(frozen=True)
class Block:
    """Cells, or facets, of one kind."""

    kind: str
    nodes: Ints  # (count, nodes of the kind), in VTK's order

    @property
    def cell(self) -> Cell:
        return CELLS[self.kind]

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : self.cell.corners]

    def __len__(self) -> int:
        return len(self.nodes)


@dataclass(frozen=True)
class Mesh:
    """Positively oriented cells that fill a region of their own dimension.

    Cells are numbered through the blocks in turn. A group that a file knows by a name and by a
    number stands under both keys.
    """

    points: Floats  # (nodes, dim); every node belongs to a cell
    blocks: tuple[Block, ...]
    regions: dict[str, Ints] = field(default_factory=dict)  # cells
    facet_sets: dict[str, Ints] = field(default_factory=dict)  # (n, 4) corners, padded with -1
    node_sets: dict[str, Ints] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return sum(len(block) for block in self.blocks)

    @property
    def order(self) -> int:
        return max((block.cell.order for block in self.blocks), default=1)

    def spans(self) -> Iterator[tuple[Block, slice]]:
        """Each block with the numbers of its cells."""
        start = 0
        for block in self.blocks:
            yield block, slice(start, start + len(block))
            start += len(block)

    def centres(self) -> Floats:
        return np.concatenate([self.points[block.corners].mean(axis=1) for block in self.blocks])

    def nodes_of(self, cells: Flags) -> Ints:
        used = joined([block.nodes[cells[span]] for block, span in self.spans()])
        return np.flatnonzero(flagged(len(self.points), used))

    def cells_at(self, nodes: Flags) -> Flags:
        """Which cells have one of these nodes."""
        return np.concatenate([nodes[block.nodes].any(axis=1) for block in self.blocks])

    def take(self, cells: Flags, nodes: Ints | None = None) -> "Mesh":
        """Some cells as a mesh, on `nodes` in that order (by default `nodes_of(cells)`)."""
        nodes = self.nodes_of(cells) if nodes is None else nodes
        number = np.append(positions(len(self.points), nodes), -1)  # keeps the padding
        cell_number = np.cumsum(cells) - 1
        return Mesh(
            self.points[nodes],
            tuple(
                Block(block.kind, number[block.nodes[cells[span]]])
                for block, span in self.spans()
                if cells[span].any()
            ),
            {name: cell_number[group[cells[group]]] for name, group in self.regions.items()},
            {
                name: number[group][((number[group] >= 0) | (group < 0)).all(axis=1)]
                for name, group in self.facet_sets.items()
            },
            {name: number[group][number[group] >= 0] for name, group in self.node_sets.items()},
        )


def padded(corners: Ints) -> Ints:
    """Facet corners in the four columns of `Mesh.facet_sets`."""
    return np.pad(corners, ((0, 0), (0, 4 - corners.shape[1])), constant_values=-1)
