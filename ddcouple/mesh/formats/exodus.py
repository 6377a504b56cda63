"""Exodus II files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, joined
from ddcouple.errors import InputError
from ddcouple.mesh.formats.netcdf import Variable, read_variables
from ddcouple.mesh.formats.numbers import decoded, real, whole
from ddcouple.mesh.formats.raw import RawMesh, in_vtk_order, kind_of, unsupported

_WANTED = re.compile(
    r"coord[xyz]?|elem_num_map|(eb|ss|ns|els|es|fs)_(prop1|names|status)"
    r"|(connect|elem_ss|side_ss|node_ns|elem_els)\d+"
)
_SHAPES = {  # by the first three letters of a block's type
    "TRI": ("tri",),
    "QUA": ("quad",),
    "SHE": ("quad", "tri", "line"),
    "TET": ("tet",),
    "HEX": ("hex",),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD", "LIN"), ("line",)),
    **dict.fromkeys(("SPH", "CIR"), ("point",)),
}
_MIDDLES = {"hex": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367"}
_SIDES = {
    "line": "0 1",
    "tri": "01 12 20",
    "quad": "01 12 23 30",
    "tet": "013 123 032 021",
    "hex": "0154 1265 2376 0473 0321 4567",
}
_Variables = dict[str, Variable]


def read(path: Path) -> RawMesh:
    found = read_variables(path, lambda name: _WANTED.fullmatch(str(name)), "elem_type")
    raw = RawMesh(_points(found))
    types = _add_blocks(raw, found)
    cell_count = raw.cell_count
    for index, names in _entries(found, "els", "elementset", "elem_els"):
        cells = _places(found, f"elem_els{index}", cell_count, f"element set {names[0]!r}")
        for name in names:
            if name not in raw.cell_groups:  # blocks are numbered apart, and come first
                raw.group_cells(name, cells)
    shells = _shells(raw, found, types)
    for index, names in _entries(found, "ss", "sideset", "elem_ss"):
        where = f"side set {names[0]!r}"
        cells = _places(found, f"elem_ss{index}", cell_count, where)
        sides = _integers(found, f"side_ss{index}").ravel()
        if len(sides) != len(cells):
            raise InputError(f"{where} has {len(cells)} cells but {len(sides)} sides")
        faces = shells[cells] & (sides <= 2)
        edges = raw.add_sides(cells[~faces], (sides - 2 * shells[cells])[~faces], _SIDES, where)
        if faces.any() and all(block.cell.dim < 3 for block in raw.blocks):
            raw.doubts.append(f"{where}: the top and bottom faces of shells are left out")
            faces[:] = False
        for name in names:
            raw.group_cells(name, joined([edges, cells[faces]]))
    for index, names in _entries(found, "ns", "nodeset", "node_ns"):
        nodes = _places(found, f"node_ns{index}", len(raw.points), f"node set {names[0]!r}")
        for name in names:
            raw.group_nodes(name, nodes)
    if "es_prop1" in found or "fs_prop1" in found:
        raw.doubts.append("edge sets and face sets are left out; use side sets")
    return raw


def _points(found: _Variables) -> Floats:
    if "coord" in found:
        axes = list(np.atleast_2d(found["coord"].values))
    else:
        names = ["coordx", "coordy", "coordz"]
        while names and names[-1] not in found:
            names.pop()
        axes = [_variable(found, name).values for name in names]
    if not 1 <= len(axes) <= 3 or any(axis.shape != (len(axes[0]),) for axis in axes):
        raise InputError("the Exodus II coordinates are missing or damaged")
    return np.stack([real(axis, "the coordinates") for axis in axes], axis=1)


def _variable(found: _Variables, name: str) -> Variable:
    if name not in found:
        raise InputError(f"the Exodus II variable {name!r} is missing")
    return found[name]


def _integers(found: _Variables, name: str) -> Ints:
    return whole(_variable(found, name).values, name)


def _places(found: _Variables, name: str, count: int, where: str) -> Ints:
    numbers = _integers(found, name).ravel()
    wrong = numbers[(numbers < 1) | (numbers > count)]
    if len(wrong):
        what = "node" if name.startswith("node") else "cell"
        raise InputError(f"{where} refers to {what} {wrong[0]}, which is missing")
    return numbers - 1


def _entries(
    found: _Variables, prefix: str, word: str, members: str
) -> Iterator[tuple[int, list[str]]]:
    """The index and the names of each block or set that holds something."""
    present = sum(name.startswith(members) for name in found)
    ids = list(range(1, present + 1))
    if f"{prefix}_prop1" in found:
        ids = _integers(found, f"{prefix}_prop1").ravel().tolist()
    if len(set(ids)) < len(ids) or len(ids) < present:
        if any(ids):
            raise InputError(f"the {word}s do not each have a number of their own")
        ids = list(range(1, max(present, len(ids)) + 1))
    given, status = [], []
    if f"{prefix}_names" in found:
        given = [decoded(row.tobytes()) for row in found[f"{prefix}_names"].values]
    if f"{prefix}_status" in found:
        status = _integers(found, f"{prefix}_status").ravel().tolist()
    for index, number in enumerate(ids):
        if f"{members}{index + 1}" in found or status[index : index + 1] == [1]:
            name = (given[index] if index < len(given) else "") or f"{word}_{number}"
            yield index + 1, [name] if str(number) in given else [name, str(number)]


def _add_blocks(raw: RawMesh, found: _Variables) -> list[str]:
    """Returns the type of each block added."""
    numbers = _integers(found, "elem_num_map").ravel() if "elem_num_map" in found else joined([])
    types = []
    for index, names in _entries(found, "eb", "block", "connect"):
        nodes = _integers(found, f"connect{index}") - 1
        label, size = found[f"connect{index}"].label.upper(), nodes.shape[-1]
        if not nodes.size:
            continue
        kinds = (kind_of(shape, size) for shape in _SHAPES.get(label[:3], ()))
        kind = next(filter(None, kinds), None)
        if kind is None or nodes.ndim != 2:
            raise unsupported(f"{label} with {size} nodes (in block {names[0]!r})")
        own = numbers[raw.cell_count : raw.cell_count + len(nodes)]
        if len(own) < len(nodes):
            own = raw.cell_count + 1 + np.arange(len(nodes))
        cells = raw.add_cells(kind, in_vtk_order(kind, nodes, _MIDDLES), own)
        types.append(label)
        for name in names:
            raw.group_cells(name, cells)
    return types


def _shells(raw: RawMesh, found: _Variables, types: list[str]) -> Flags:
    """Which cells count their two faces as sides 1 and 2, and their edges from 3.

    By the standard, triangles with three coordinates do. Some writers number the edges of a
    flat mesh from 1 all the same, which shows in sides below 3 and none above 4.
    """
    sides = joined([_integers(found, name) for name in found if name.startswith("side_ss")])
    flat = all(block.cell.dim < 3 for block in raw.blocks)
    from_one = flat and (sides < 3).any() and not (sides > 4).any()
    triangles = raw.points.shape[1] == 3 and not from_one
    flags = [
        block.cell.dim == 2 and ("SHELL" in label or (triangles and block.cell.shape == "tri"))
        for block, label in zip(raw.blocks, types, strict=True)
    ]
    return np.repeat(np.array(flags, bool), [len(block.nodes) for block in raw.blocks])
