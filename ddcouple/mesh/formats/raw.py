"""What a reader found in a file, before it is checked and tidied."""

from dataclasses import dataclass, field

import numpy as np

from ddcouple.arrays import Floats, Ints, joined
from ddcouple.errors import InputError
from ddcouple.mesh.cells import CELLS, Cell

LINEAR_FACETS = {1: "point", 2: "line2", 3: "tri3", 4: "quad4"}  # by their number of nodes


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

    def by_block(self, cells: Ints) -> list[tuple[RawBlock, Ints, Ints]]:
        """The blocks that hold these cells, with their rows there and their places in `cells`."""
        starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])
        return [
            (self.blocks[index], cells[members] - starts[index], members)
            for index, members in split_by(np.searchsorted(starts, cells, side="right") - 1)
        ]

    def add_sides(self, cells: Ints, sides: Ints, corners: dict[str, str], of: str) -> Ints:
        """Append sides of cells as cells of their own, and return their places.

        `corners[shape]` lists the corners of each side; `sides` counts from 1.
        """
        added = []
        for block, rows, members in self.by_block(cells):
            words = corners.get(block.cell.shape, "").split()
            for side, chosen in split_by(sides[members]):
                if not 1 <= side <= len(words):
                    name = self.cell_name(cells[members[chosen[0]]])
                    raise InputError(f"{of}: {name} has no side {side}")
                local = [int(digit) for digit in words[side - 1]]
                nodes, numbers = block.nodes[rows[chosen]][:, local], block.numbers[rows[chosen]]
                kind = LINEAR_FACETS[len(local)]
                added.append(self.add_cells(kind, nodes, numbers, block.owner))
        return joined(added)


class Numbering:
    """From the numbers that a file gives its nodes or cells, gaps and all, to their places."""

    def __init__(self, numbers: Ints, what: str, owner: str = "") -> None:
        self._what, self._owner = what, owner
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]
        if len(repeated):
            raise InputError(f"{what} {repeated[0]}{owner} is defined twice")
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

    def in_range(self, first: int, last: int, step: int) -> Ints:
        """Places of the numbers that exist among first, first + step, ... last."""
        span = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._order[span][(self._sorted[span] - first) % step == 0]

    def places(self, numbers: Ints, user: str, rows: Ints | None = None) -> Ints:
        """Places of numbers that `user` refers to; `rows` numbers the users, if there are many."""
        places = self.find(numbers)
        if places.size and places.min() < 0:
            first = tuple(np.argwhere(places < 0)[0])
            user = user if rows is None else f"{user} {rows[first[0]]}"
            missing = f"{self._what} {numbers[first]}{self._owner}"
            raise InputError(f"{user} refers to {missing}, which is missing")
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


def kind_of(shape: str, size: int) -> str | None:
    """The kind of this shape with this many nodes, if there is one."""
    return next(
        (kind for kind, cell in CELLS.items() if (cell.shape, cell.size) == (shape, size)), None
    )


def unsupported(cell_type: str) -> InputError:
    return InputError(
        f"cells of type {cell_type} are not supported; use lines, triangles, quadrilaterals, "
        "tetrahedra or hexahedra of first or second order"
    )
