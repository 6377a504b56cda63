"""Abaqus input files, flat or with parts and instances."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ddcouple.arrays import Floats, Ints, joined
from ddcouple.errors import InputError, choices
from ddcouple.mesh.formats import abaqus_geometry as geometry
from ddcouple.mesh.formats.abaqus_cards import Card, read_cards
from ddcouple.mesh.formats.abaqus_sets import Items, Scope, Sets, add_set, add_surface
from ddcouple.mesh.formats.raw import Numbering, RawMesh

# Passing over these would lose nodes or cells, or leave them in the wrong place.
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import")


@dataclass
class _Section:
    """`*Part`, `*Assembly` or `*Instance`, with the cards up to its end."""

    opening: Card
    cards: list[Card] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.opening.required("name")


def read(path: Path) -> RawMesh:
    model, parts, instances = _sections(read_cards(path))
    builder = _Builder()
    scopes, wholes = {}, []
    for instance, part, cards in _placements(parts, instances, builder.raw):
        first = builder.raw.cell_count
        scope = builder.scope(cards, instance)
        scopes[instance.name.lower()] = scope
        wholes.append((instance.name, part, np.arange(first, builder.raw.cell_count)))
        _add_sets(scope, cards, builder.raw)
    top = builder.scope(model, None)
    top.instances = scopes
    _add_sets(top, model, builder.raw)
    builder.raw.points = np.concatenate(builder.points)
    _name_groups(builder.raw, top, wholes)
    return builder.raw


def _sections(cards: list[Card]) -> tuple[list[Card], dict[str, _Section], dict[str, _Section]]:
    """The cards outside parts and instances, then the parts and the instances by name."""
    model: list[Card] = []
    named: dict[str, dict[str, _Section]] = {"part": {}, "instance": {}}
    opened: list[_Section] = []
    for card in cards:
        if card.keyword in _GENERATORS:
            raise InputError(f"{card.title} is not supported; write the mesh out in full")
        if card.keyword == "assembly":
            opened.append(_Section(card, model))
        elif card.keyword in named:
            opened.append(section := _Section(card))
            if named[card.keyword].setdefault(section.name.lower(), section) is not section:
                raise InputError(f"{card.title}: the name is used twice")
        elif card.keyword in ("endpart", "endinstance", "endassembly"):
            if not opened:
                raise InputError(f"{card.title} ends nothing")
            if "end" + opened[-1].opening.keyword != card.keyword:
                raise InputError(f"{opened[-1].opening.title} is not ended before {card.title}")
            opened.pop()
        else:
            (opened[-1].cards if opened else model).append(card)
    if opened:
        raise InputError(f"the file is truncated: {opened[-1].opening.title} has no *End")
    return model, named["part"], named["instance"]


def _placements(
    parts: dict[str, _Section], instances: dict[str, _Section], raw: RawMesh
) -> list[tuple[_Section, str, list[Card]]]:
    """Each instance with its part's name and the cards of both."""
    if parts and not instances:
        raw.doubts.append("there is no *Instance, so each part is taken once, where it stands")
        return [(part, part.name, part.cards) for part in parts.values()]
    placements, unused = [], dict(parts)
    for instance in instances.values():
        name = instance.opening.required("part")
        if name.lower() not in parts:
            known = choices(name, (part.name for part in parts.values()))
            raise InputError(f"{instance.opening.title}: unknown part; {known}")
        part = parts[name.lower()]
        unused.pop(name.lower(), None)
        placements.append((instance, part.name, part.cards + instance.cards))
    raw.doubts += [
        f"part {part.name!r} has no instance and is left out" for part in unused.values()
    ]
    return placements


class _Builder:
    def __init__(self) -> None:
        self.raw = RawMesh()
        self.points: list[Floats] = []
        self._node_count = 0

    def scope(self, cards: list[Card], instance: _Section | None) -> Scope:
        """Add the nodes and elements of an instance, or those outside instances."""
        name = instance.name if instance else ""
        owner = f" of instance {name!r}" if instance else ""
        nodes = self._nodes(cards, instance, owner)
        return Scope(name, nodes, self._cells(cards, nodes, owner))

    def _nodes(self, cards: list[Card], instance: _Section | None, owner: str) -> Items:
        start, sets, system = self._node_count, Sets(), None
        numbers, pieces = [], [np.empty((0, 3))]
        with np.errstate(all="ignore"):  # coordinates that are not finite are refused later
            for card in cards:
                if card.keyword == "system":
                    system = card
                elif card.keyword == "node":
                    own, points = geometry.nodes(card, system)
                    numbers.append(own)
                    pieces.append(points)
                    if card.options.get("nset"):
                        sets.add(card.options["nset"], self._node_count + np.arange(len(own)))
                    self._node_count += len(own)
            points = np.concatenate(pieces)
            self.points.append(geometry.placed(points, instance.opening) if instance else points)
        return Items("node", Numbering(joined(numbers), "node", owner), start, sets)

    def _cells(self, cards: list[Card], nodes: Items, owner: str) -> Items:
        start, sets, numbers = self.raw.cell_count, Sets(), []
        for card in cards:
            if card.keyword == "element":
                kind, own, listed = geometry.elements(card)
                places = nodes.start + nodes.numbering.places(listed, "cell", own)
                cells = self.raw.add_cells(kind, places, own, owner)
                numbers.append(own)
                if card.options.get("elset"):
                    sets.add(card.options["elset"], cells)
                doubt = "axisymmetric elements are taken as plane cells"
                if "AX" in card.options["type"].upper() and doubt not in self.raw.doubts:
                    self.raw.doubts.append(doubt)
        return Items("element", Numbering(joined(numbers), "element", owner), start, sets)


def _add_sets(scope: Scope, cards: list[Card], raw: RawMesh) -> None:
    for card in cards:
        if card.keyword in ("nset", "elset"):
            add_set(scope, card, raw)
    for card in cards:
        if card.keyword == "surface":
            add_surface(scope, card, raw)


def _name_groups(raw: RawMesh, top: Scope, wholes: list[tuple[str, str, Ints]]) -> None:
    scopes = list(top.instances.values())
    nodes = _merged(top.nodes.sets, {scope.name: scope.nodes.sets for scope in scopes})
    cells = _merged(top.cells.sets, {scope.name: scope.cells.sets for scope in scopes})
    surfaces = _merged(top.surfaces, {scope.name: scope.surfaces for scope in scopes})
    dims = joined([np.full(len(block.nodes), block.cell.dim) for block in raw.blocks])
    solid = dims == dims.max(initial=0)
    instances, parts = Sets(), Sets()
    for instance, part, members in wholes:
        instances.add(instance, members[solid[members]])
        parts.add(part, members[solid[members]])
    for sets in (instances, parts):  # a name that is taken keeps its meaning
        for name in sets.names.values():
            if name not in cells and len(sets[name]):
                cells.add(name, sets[name])
    for sets, group in (
        (nodes, raw.group_nodes),
        (cells, raw.group_cells),
        (surfaces, raw.group_cells),
    ):
        for name in sets.names.values():
            group(name, sets[name])


def _merged(own: Sets, of_instances: dict[str, Sets]) -> Sets:
    """A bare name is the assembly's set if it has one, or else those of all instances."""
    merged = Sets()
    for name in own.names.values():
        merged.add(name, own[name])
    for instance, sets in of_instances.items():
        for name in sets.names.values():
            merged.add(f"{instance}.{name}", sets[name])
            if name not in own:
                merged.add(name, sets[name])
    return merged
