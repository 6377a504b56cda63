"""Gmsh's MSH 2.2 and 4.1, text and binary."""

import codecs
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ddcouple.arrays import Floats, Ints, joined
from ddcouple.errors import InputError
from ddcouple.mesh.cells import CELLS
from ddcouple.mesh.formats.gmsh_sections import (
    BinaryStream,
    Stream,
    TextStream,
    sections,
    too_long,
    too_short,
)
from ddcouple.mesh.formats.numbers import decoded, parse, rows_at, whole
from ddcouple.mesh.formats.raw import Numbering, RawMesh, in_vtk_order, split_by, unsupported

_KINDS = {
    15: "point",
    1: "line2",
    2: "tri3",
    3: "quad4",
    4: "tet4",
    5: "hex8",
    8: "line3",
    9: "tri6",
    16: "quad8",
    10: "quad9",
    11: "tet10",
    17: "hex20",
    12: "hex27",
}
_SIZES = {code: CELLS[kind].size for code, kind in _KINDS.items()}
_LACKING = {
    **dict.fromkeys((6, 13, 18), "wedge or prism"),
    **dict.fromkeys((7, 14, 19), "pyramid"),
    **dict.fromkeys((*range(20, 34), *range(36, 67), *range(90, 133)), "third order or higher"),
}
_MIDDLES = {
    "tet": "01 12 20 03 23 13",
    "hex": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
}
_ENTITIES = ("point", "curve", "surface", "volume")
_NAME = re.compile(rb'\s*([0-3])\s+-?(\d{1,18})\s+"?(.*?)"?')


@dataclass(frozen=True)
class _Format:
    version: int
    byte_order: str  # empty for text
    size_bytes: int

    def stream(self, section: str, body: bytes, dtype: type) -> Stream:
        if self.byte_order:
            return BinaryStream(section, body, self.byte_order, self.size_bytes)
        return TextStream(section, body, dtype)


@dataclass(frozen=True)
class _Elements:
    kind: str
    numbers: Ints
    nodes: Ints
    entity: tuple[int, int] | None = None  # version 4 gives groups to entities,
    groups: Ints | None = None  # and version 2 one to each element


@dataclass
class _Contents:
    node_numbers: list[Ints] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    elements: list[_Elements] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and number
    entity_groups: dict[tuple[int, int], list[int]] = field(default_factory=dict)


def read(path: Path) -> RawMesh:
    return _assembled(_contents(path))


def _contents(path: Path) -> _Contents:
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    found, form = _Contents(), None
    for section, body in sections(data):
        match section.lower(), form:
            case "meshformat", _:
                form = _format(body)
            case "physicalnames", _:
                found.names.update(_names(body))
            case "entities" | "partitionedentities" as which, _Format(version=4):
                _entities(found, form.stream(section, body, float), which != "entities")
            case "nodes", _Format(version=4):
                _nodes_4(found, form.stream(section, body, float))
            case "elements", _Format(version=4):
                _elements_4(found, form.stream(section, body, np.int64))
            case "nodes", _Format(version=2):
                _nodes_2(found, body, form.byte_order)
            case "elements", _Format(version=2):
                _elements_2(found, body, form.byte_order)
            case "parametricnodes", _:
                raise InputError("$ParametricNodes is not supported; set Mesh.SaveParametric = 0")
    if form is None:
        raise InputError("not a Gmsh file of version 2.2 or 4.1: it has no $MeshFormat")
    for section, pieces in (("Nodes", found.points), ("Elements", found.elements)):
        if not pieces:
            raise InputError(f"the file has no ${section}; it is truncated, or was never meshed")
    return found


def _format(body: bytes) -> _Format:
    line, _, rest = body.partition(b"\n")
    words = decoded(line).split()
    if len(words) != 3 or words[1] not in ("0", "1") or words[2] not in ("4", "8"):
        raise InputError(f"$MeshFormat is damaged: {decoded(line[:40])!r}")
    if words[0] not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"MSH version {words[0]} is not supported; save as version 4.1 or 2.2")
    byte_order = "" if words[1] == "0" else {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(rest[:4])
    if byte_order is None:
        raise InputError("$MeshFormat is damaged: it does not show the byte order")
    return _Format(int(words[0][0]), byte_order, int(words[2]))


def _names(body: bytes) -> dict[tuple[int, int], str]:
    names = {}
    for line in body.strip().splitlines()[1:]:
        if entry := _NAME.fullmatch(line.strip()):
            names[int(entry[1]), int(entry[2])] = decoded(entry[3])
        elif line.strip():
            raise InputError(f"$PhysicalNames is damaged: {decoded(line[:40])!r}")
    return names


def _kind(code: int) -> str:
    if code not in _KINDS:
        raise unsupported(f"{code} ({_LACKING.get(code, 'unknown')})")
    return _KINDS[code]


def _count(stream: Stream) -> int:
    return int(stream.sizes(1)[0])


def _entities(found: _Contents, stream: Stream, partitioned: bool) -> None:
    if partitioned:
        stream.sizes(1)
        stream.ints(2 * _count(stream))  # ghosts
    for dim, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            tag, parent_dim = int(stream.ints(1)[0]), dim
            if partitioned:
                parent_dim = int(stream.ints(2)[0])
                stream.ints(_count(stream))
            stream.floats(6 if dim else 3)
            groups = np.abs(stream.ints(_count(stream))).tolist()  # the sign is an orientation
            # A cut between partitions inherits the groups of what it cuts, but is not in them.
            found.entity_groups[dim, tag] = groups if parent_dim == dim else []
            if dim:
                stream.ints(_count(stream))
    stream.close()


def _nodes_4(found: _Contents, stream: Stream) -> None:
    for _ in range(stream.sizes(4)[0]):
        dim, _, parametric = stream.ints(3).tolist()
        if not 0 <= dim <= 3:
            raise InputError(f"$Nodes is damaged: it has an entity of dimension {dim}")
        count, width = _count(stream), 3 + (dim if parametric else 0)
        found.node_numbers.append(stream.sizes(count))
        found.points.append(stream.floats(count * width).reshape(count, width)[:, :3])
    stream.close()


def _elements_4(found: _Contents, stream: Stream) -> None:
    for _ in range(stream.sizes(4)[0]):
        dim, tag, code = stream.ints(3).tolist()
        kind, count = _kind(code), _count(stream)
        rows = stream.sizes(count * (1 + _SIZES[code])).reshape(count, 1 + _SIZES[code])
        found.elements.append(_Elements(kind, rows[:, 0], rows[:, 1:], entity=(dim, tag)))
    stream.close()


def _counted(body: bytes, section: str) -> tuple[int, bytes]:
    """A section of version 2 opens with a count, which is text even in a binary file."""
    line, _, rest = body.lstrip().partition(b"\n")
    count = parse(line, np.int64, f"${section}")
    if len(count) != 1 or count[0] < 0:
        raise InputError(f"${section} does not begin with a count")
    return int(count[0]), rest


def _nodes_2(found: _Contents, body: bytes, byte_order: str) -> None:
    count, body = _counted(body, "Nodes")
    if byte_order:
        record = np.dtype([("number", f"{byte_order}i4"), ("point", f"{byte_order}f8", 3)])
        if len(body) < count * record.itemsize:
            raise too_short("Nodes")
        records = np.frombuffer(body, record, count)
        numbers, points = records["number"], records["point"]
    else:
        stream = TextStream("Nodes", body, float)
        rows = stream.floats(4 * count).reshape(count, 4)
        stream.close()
        numbers, points = rows[:, 0], rows[:, 1:]
    found.node_numbers.append(whole(numbers, "$Nodes"))
    found.points.append(points)


def _elements_2(found: _Contents, body: bytes, byte_order: str) -> None:
    count, body = _counted(body, "Elements")
    if byte_order:
        values = np.frombuffer(body, f"{byte_order}i4", len(body) // 4).astype(np.int64)
        starts, codes, tag_counts = _binary_records(values, count)
        tags = starts + 1
    else:
        values = parse(body, np.int64, "$Elements")
        starts = _text_records(values, count)
        codes, tag_counts, tags = values[starts + 1], values[starts + 2], starts + 3
    groups = np.where(tag_counts > 0, np.abs(values[tags]), 0)
    for code, rows in split_by(codes):
        nodes = rows_at(values, tags[rows] + tag_counts[rows], _SIZES[code])
        found.elements.append(
            _Elements(_KINDS[code], values[starts[rows]], nodes, groups=groups[rows])
        )


def _record_width(code: int, tag_count: int) -> int:
    if tag_count < 0:
        raise InputError(f"$Elements is damaged: an element has {tag_count} tags")
    return 1 + tag_count + CELLS[_kind(code)].size


def _text_records(values: Ints, count: int) -> Ints:
    """Where each element starts: number, type, count of tags, tags, nodes."""
    starts: list[int] = []
    view, at = values.data, 0
    layout, width = (0, -1), 0
    while len(starts) < count and at + 2 < len(view):
        if not width or layout != (view[at + 1], view[at + 2]):
            layout = view[at + 1], view[at + 2]
            width = 2 + _record_width(*layout)
        starts.append(at)
        at += width
    _check_end(count - len(starts), len(view) - at)
    return np.array(starts, np.int64)


def _binary_records(values: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Start, type and count of tags of each element. They come in runs, often of one, under a
    header of type, length and count of tags."""
    view, headers, at, left = values.data, [], 0, count
    layout, width = (0, -1), 0
    while left > 0 and at + 2 < len(view) and view[at + 1] >= 0:
        if not width or layout != (view[at], view[at + 2]):
            layout = view[at], view[at + 2]
            width = _record_width(*layout)
        headers.append(at)
        left -= view[at + 1]
        at += 3 + view[at + 1] * width
    _check_end(left, len(view) - at)
    lengths = values[np.array(headers, np.int64) + 1]
    header = np.repeat(np.array(headers, np.int64), lengths)
    codes, tag_counts = values[header], values[header + 2]
    sizes = np.array([_SIZES.get(code, 0) for code in range(max(_SIZES) + 1)])
    within = np.arange(count) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return header + 3 + within * (1 + tag_counts + sizes[codes]), codes, tag_counts


def _check_end(elements_left: int, values_left: int) -> None:
    if elements_left > 0 or values_left < 0:
        raise too_short("Elements")
    if elements_left or values_left:
        raise too_long("Elements")


def _assembled(found: _Contents) -> RawMesh:
    raw = RawMesh(np.concatenate(found.points))
    numbering = Numbering(joined(found.node_numbers), "node")
    groups: dict[tuple[int, int], list[Ints]] = {}
    for elements in found.elements:
        nodes = numbering.places(elements.nodes, "cell", elements.numbers)
        nodes = in_vtk_order(elements.kind, nodes, _MIDDLES)
        cells = raw.add_cells(elements.kind, nodes, elements.numbers)
        dim = CELLS[elements.kind].dim
        if elements.entity is not None:
            for number in found.entity_groups.get(elements.entity, ()):
                groups.setdefault((dim, number), []).append(cells)
        if elements.groups is not None:
            for number, rows in split_by(elements.groups):
                if number:
                    groups.setdefault((dim, number), []).append(cells[rows])
    _name_groups(raw, groups, found.names)
    return raw


def _name_groups(
    raw: RawMesh, groups: dict[tuple[int, int], list[Ints]], names: dict[tuple[int, int], str]
) -> None:
    """Gmsh numbers the groups of each dimension apart. Where groups below the cells share a
    number, the highest keeps it, and all are also known as in `curve_1` and `point_1`."""
    top = max((block.cell.dim for block in raw.blocks), default=0)
    uses = Counter(number for dim, number in groups if dim < top)
    highest = {number: dim for dim, number in sorted(groups) if dim < top}
    taken = {(dim == top, name) for (dim, _), name in names.items()}
    for (dim, number), pieces in sorted(groups.items(), key=lambda group: group[0]):
        keys = [names[dim, number]] if names.get((dim, number)) else []
        free = (dim == top, str(number)) not in taken  # another group may be named "2"
        if free and dim in (top, highest.get(number)):
            keys.append(str(number))
        if not keys or (dim < top and uses[number] > 1 and (dim, number) not in names):
            keys.append(f"{_ENTITIES[dim]}_{number}")
        for key in keys:
            raw.group_cells(key, joined(pieces))
    empty = [repr(name) for group, name in names.items() if group not in groups]
    if empty:
        hint = "" if groups else " (Mesh.SaveAll with version 2.2 loses all groups)"
        raw.doubts.append(f"these groups are named but hold nothing: {', '.join(empty)}{hint}")
