"""What a reader found in a file, before it is checked and tidied."""

from dataclasses import dataclass, field

import numpy as np

from ddcouple.arrays import Floats, Ints, joined
from ddcouple.errors import InputError
from ddcouple.mesh.cells import CELLS, Cell


@dataclass(frozen=True)
class RawBlock:
    kind: str
    nodes: Ints  # rows of `RawMesh.points`, in VTK's order
    numbers: Ints  # what the file calls the cells, for messages
    owner: str = ""  # the numbers hold within this, as in " of instance 'A'"

    @property
    def cell(self) -> Cell:
        return CELLS[self.kind]


@dataclass
class RawMesh:
    """Cells of any dimension, numbered through the blocks in turn, and groups of them.

    A group is a list of pieces, so that adding to it costs nothing.
    """

    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[RawBlock] = field(default_factory=list)
    cell_count: int = 0
    cell_groups: dict[str, list[Ints]] = field(default_factory=dict)
    node_groups: dict[str, list[Ints]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add_cells(self, kind: str, nodes: Ints, numbers: Ints, owner: str = "") -> Ints:
        """Append cells, and return their places among all cells."""
        start = self.cell_count
        if len(nodes):
            self.blocks.append(RawBlock(kind, nodes.astype(np.int64, copy=False), numbers, owner))
            self.cell_count += len(nodes)
        return np.arange(start, self.cell_count)

    def group_cells(self, name: str, cells: Ints) -> None:
        self.cell_groups.setdefault(name, []).append(cells)

    def group_nodes(self, name: str, nodes: Ints) -> None:
        self.node_groups.setdefault(name, []).append(nodes)

    def cell_name(self, cell: int) -> str:
        for block in self.blocks:
            if cell < len(block.nodes):
                break
            cell -= len(block.nodes)
        return f"cell {block.numbers[cell]}{block.owner} ({block.kind})"

    def add_sides(self, cells: Ints, sides: Ints, corners: dict[str, str], of: str) -> Ints:
        """Append sides of cells as cells of their own, and return their places.

        `corners[shape]` lists the corners of each side; `sides` counts from 1.
        """
        ends = np.cumsum([len(block.nodes) for block in self.blocks])
        added = []
        for index, members in split_by(np.searchsorted(ends, cells, side="right")):
            block = self.blocks[index]
            words = corners.get(block.cell.shape, "").split()
            for side, chosen in split_by(sides[members]):
                owners = cells[members[chosen]]
                if not 1 <= side <= len(words):
                    raise InputError(f"{of}: {self.cell_name(owners[0])} has no side {side}")
                local = [int(digit) for digit in words[side - 1]]
                rows = owners - ends[index] + len(block.nodes)
                kind = ("point", "line2", "tri3", "quad4")[len(local) - 1]
                nodes = block.nodes[rows][:, local]
                added.append(self.add_cells(kind, nodes, block.numbers[rows], block.owner))
        return joined(added)


class Numbering:
    """From the numbers that a file gives its nodes or cells, gaps and all, to their places."""

    def __init__(self, numbers: Ints, what: str) -> None:
        self._what = what
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]
        if len(repeated):
            raise InputError(f"{what} {repeated[0]} is defined twice")
        self._table = None
        if len(numbers) and self._sorted[0] >= 0 and self._sorted[-1] < 8 * len(numbers):
            self._table = np.full(int(self._sorted[-1]) + 2, -1)
            self._table[numbers] = np.arange(len(numbers))

    def find(self, numbers: Ints) -> Ints:
        """Places, with -1 for an unknown number."""
        if self._table is not None:
            return self._table[np.clip(numbers, -1, len(self._table) - 1)]
        if not len(self._sorted):
            return np.full(numbers.shape, -1)
        at = np.minimum(np.searchsorted(self._sorted, numbers), len(self._sorted) - 1)
        return np.where(self._sorted[at] == numbers, self._order[at], -1)

    def places(self, numbers: Ints, user: str, rows: Ints | None = None) -> Ints:
        """Places of numbers that `user` refers to; `rows` numbers the users, if there are many."""
        places = self.find(numbers)
        if places.size and places.min() < 0:
            first = tuple(np.argwhere(places < 0)[0])
            user = user if rows is None else f"{user} {rows[first[0]]}"
            raise InputError(f"{user} refers to {self._what} {numbers[first]}, which is missing")
        return places


def split_by(values: Ints) -> list[tuple[int, Ints]]:
    """Each distinct value with the places that hold it, in order of first appearance."""
    if not len(values):
        return []
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    pieces = np.split(order, np.flatnonzero(ranked[1:] != ranked[:-1]) + 1)
    return [(int(values[piece[0]]), piece) for piece in sorted(pieces, key=lambda piece: piece[0])]


def in_vtk_order(kind: str, nodes: Ints, middles: dict[str, str]) -> Ints:
    """Reorder a format's cells. Where it differs from VTK, `middles[shape]` lists the nodes
    that follow the corners, each as the corners whose mean it is."""
    cell = CELLS[kind]
    if cell.order == 1 or cell.shape not in middles:
        return nodes
    theirs = [{corner} for corner in range(cell.corners)]
    theirs += [{int(digit) for digit in word} for word in middles[cell.shape].split()]
    return nodes[:, [theirs.index(set(parents)) for parents in cell.parents]]


def unsupported(cell_type: str) -> InputError:
    return InputError(
        f"cells of type {cell_type} are not supported; use lines, triangles, quadrilaterals, "
        "tetrahedra or hexahedra of first or second order"
    )
