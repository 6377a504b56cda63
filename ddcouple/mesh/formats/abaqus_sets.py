"""Abaqus's node sets, element sets and surfaces."""

import re
from dataclasses import dataclass, field

import numpy as np

from ddcouple.arrays import Ints, joined, row_labels
from ddcouple.errors import InputError, choices
from ddcouple.mesh.formats.abaqus_cards import Card, fields
from ddcouple.mesh.formats.raw import Numbering, RawMesh
from ddcouple.mesh.mesh import padded

_SIDES = {
    "line": "0 1",
    "tri": "01 12 20",
    "quad": "01 12 23 30",
    "tet": "012 031 132 230",
    "hex": "0123 4765 0451 1562 2673 3740",
}
_NUMBER = re.compile(r"[0-9]{1,18}")
_ONLY_NUMBERS = re.compile(r"[0-9,\s]*")


class Sets:
    """Places in the raw mesh under names, which keep their first spelling but ignore case."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self._pieces: dict[str, list[Ints]] = {}

    def __contains__(self, name: str) -> bool:
        return name.lower() in self.names

    def __getitem__(self, name: str) -> Ints:
        pieces = self._pieces[name.lower()]
        if len(pieces) > 1:  # sets that name each other would otherwise double at each step
            pieces[:] = [np.unique(joined(pieces))]
        return pieces[0]

    def add(self, name: str, members: Ints) -> None:
        self.names.setdefault(name.lower(), name)
        self._pieces.setdefault(name.lower(), []).append(members)


@dataclass
class Items:
    """The nodes, or the elements, of an instance or of the model outside instances."""

    what: str
    numbering: Numbering
    start: int  # of their places in the raw mesh
    sets: Sets


@dataclass
class Scope:
    name: str
    nodes: Items
    cells: Items
    surfaces: Sets = field(default_factory=Sets)
    instances: dict[str, "Scope"] = field(default_factory=dict)  # by name in lower case

    def items(self, of_nodes: bool) -> Items:
        return self.nodes if of_nodes else self.cells

    def members(self, word: str, of_nodes: bool, card: Card) -> Ints:
        """What a number or a set's name stands for; either may follow `instance.`."""
        items = self.items(of_nodes)
        if word in items.sets:
            return items.sets[word]
        if _NUMBER.fullmatch(word):
            return items.start + items.numbering.places(np.array([int(word)]), card.title)
        for dot in re.finditer(r"\.", word):
            if instance := self.instances.get(word[: dot.start()].lower()):
                return instance.members(word[dot.end() :], of_nodes, card)
        known = choices(word, items.sets.names.values())
        raise InputError(f"{card.title}: unknown {items.what} set {word[:80]!r}; {known}")


def add_set(scope: Scope, card: Card, raw: RawMesh) -> None:
    """Carry out `*Nset` or `*Elset`."""
    of_nodes, source = card.keyword == "nset", scope
    if (instance := card.options.get("instance")) and scope.instances:
        if instance.lower() not in scope.instances:
            known = choices(instance, (other.name for other in scope.instances.values()))
            raise InputError(f"{card.title}: unknown instance; {known}")
        source = scope.instances[instance.lower()]
    items = source.items(of_nodes)
    if of_nodes and "elset" in card.options:
        cells = source.members(card.required("elset"), False, card)
        pieces = [block.nodes[rows] for block, rows, _ in raw.by_block(cells)]
    elif "generate" in card.options:
        pieces = [items.start + _generated(items, line, card) for line in card.lines()]
    elif _ONLY_NUMBERS.fullmatch(card.data):
        pieces = [items.start + items.numbering.places(card.integers(), card.title)]
    else:
        words = dict.fromkeys(word for line in card.lines() for word in fields(line))
        pieces = [source.members(word, of_nodes, card) for word in words]
    scope.items(of_nodes).sets.add(card.required(card.keyword), np.unique(joined(pieces)))


def _generated(items: Items, line: str, card: Card) -> Ints:
    """A range may span gaps in the numbering, but must not miss altogether."""
    words = fields(line)
    if len(words) in (2, 3) and all(_NUMBER.fullmatch(word) for word in words):
        first, last, step = map(int, [*words, "1"][:3])
        places = items.numbering.in_range(first, last, step or 1)
        if len(places):
            return places
        raise InputError(f"{card.title}: there is no {items.what} from {first} to {last}")
    raise InputError(f"{card.title}: expected first, last and step, not {line[:60]!r}")


def add_surface(scope: Scope, card: Card, raw: RawMesh) -> None:
    name, form = card.required("name"), card.options.get("type", "element").lower()
    rows = [row for line in card.lines() if (row := fields(line))]
    if form not in ("element", "node") or "combine" in card.options or "crop" in card.options:
        raw.doubts.append(f"{card.title} is left out: it does not list elements or nodes")
    elif form == "node":
        scope.nodes.sets.add(name, joined([scope.members(row[0], True, card) for row in rows]))
    else:
        by_label: dict[str, list[Ints]] = {}
        for word, *label in rows:
            cells = scope.members(word, False, card)
            by_label.setdefault(label[0].upper() if label else "", []).append(cells)
        faces = [_faces(raw, joined(cells), label, card) for label, cells in by_label.items()]
        scope.surfaces.add(name, joined(faces))


def _faces(raw: RawMesh, cells: Ints, label: str, card: Card) -> Ints:
    if side := re.fullmatch(r"(?:S|E|END)([1-6])", label):
        return raw.add_sides(cells, np.full(len(cells), int(side[1])), _SIDES, card.title)
    if label in ("SPOS", "SNEG"):
        return cells
    if label:
        raise InputError(f"{card.title}: unknown face {label[:20]!r}; known: S1 to S6, SPOS, SNEG")
    return _free_faces(raw, cells, card)


def _free_faces(raw: RawMesh, cells: Ints, card: Card) -> Ints:
    """With no face named, a solid gives those that it shares with no other cell."""
    dim = max((block.cell.dim for block in raw.blocks), default=0)
    corners, owners, sides = [], [], []
    solid = np.zeros(raw.cell_count, bool)
    for block, _, places in raw.by_block(np.arange(raw.cell_count)):
        if block.cell.dim == dim:
            solid[places] = True
            for side, word in enumerate(_SIDES[block.cell.shape].split(), start=1):
                corners.append(padded(block.nodes[:, [int(digit) for digit in word]]))
                owners.append(places)
                sides.append(np.full(len(places), side))
    if not corners:
        return cells
    labels = row_labels(np.sort(np.concatenate(corners), axis=1))
    free = (np.bincount(labels)[labels] == 1) & np.isin(joined(owners), cells)
    faces = raw.add_sides(joined(owners)[free], joined(sides)[free], _SIDES, card.title)
    return joined([faces, cells[~solid[cells]]])
