"""Salome's MED files."""

from pathlib import Path

import h5py
import numpy as np

from ddcouple.arrays import Ints
from ddcouple.errors import InputError
from ddcouple.mesh.cells import CELLS
from ddcouple.mesh.formats.hdf5 import array, opened, subgroup
from ddcouple.mesh.formats.numbers import decoded, real, table, whole
from ddcouple.mesh.formats.raw import RawMesh, in_vtk_order, split_by, unsupported

_KINDS = {
    "PO1": "point",
    "SE2": "line2",
    "SE3": "line3",
    "TR3": "tri3",
    "TR6": "tri6",
    "QU4": "quad4",
    "QU8": "quad8",
    "QU9": "quad9",
    "TE4": "tet4",
    "T10": "tet10",
    "HE8": "hex8",
    "H20": "hex20",
    "H27": "hex27",
}
_LACKING = {
    **dict.fromkeys(("PE6", "P15", "P18"), " (wedge or prism)"),
    **dict.fromkeys(("PY5", "P13"), " (pyramid)"),
}
# MED's solids are mirror images of VTK's, which the finishing step undoes like any inversion.
_MIDDLES = {"hex": "01 12 23 30 45 56 67 74 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"}
_NAME_BYTES = 80


def read(path: Path) -> RawMesh:
    with opened(path) as file:
        names = list(subgroup(file, "ENS_MAA")) if "ENS_MAA" in file else []
        if len(names) != 1:
            listed = f" ({', '.join(map(repr, names))}); export one, or a compound" if names else ""
            raise InputError(f"the MED file holds {len(names)} meshes{listed}")
        mesh = subgroup(file["ENS_MAA"], names[0])
        if mesh.attrs.get("TYP", 0) != 0 or mesh.attrs.get("REP", 0) != 0:
            raise InputError("only unstructured MED meshes in Cartesian coordinates are supported")
        if "NOE" in mesh:  # MED 2 has no time steps, and keeps the families with the mesh
            step, families = mesh, mesh.get("FAS")
        else:
            step, families = subgroup(mesh, min(mesh)), file.get(f"FAS/{names[0]}")
        groups = _groups(families)
        raw = RawMesh()
        nodes = subgroup(step, "NOE")
        dim = int(mesh.attrs["ESP" if "ESP" in mesh.attrs else "DIM"])
        raw.points = _columns(real(array(nodes, "COO"), "COO"), dim, "the coordinates")
        for family, members in split_by(_per_item(nodes, "FAM", np.zeros(len(raw.points), int))):
            for name in _names(family, groups):
                raw.group_nodes(name, members)
        for entity in ("MAI", "FAC", "ARE"):
            for code in subgroup(step, entity) if entity in step else ():
                _add_cells(raw, code, subgroup(step[entity], code), groups)
    return raw


def _columns(values: Ints, width: int, where: str) -> Ints:
    """MED stores a table column by column."""
    return values.reshape(width, len(table(values, width, where))).T


def _per_item(group: h5py.Group, name: str, default: Ints) -> Ints:
    if name not in group:
        return default
    values = whole(array(group, name), f"{group.name}/{name}").ravel()
    if len(values) != len(default):
        raise InputError(f"{group.name}/{name} has {len(values)} entries, not {len(default)}")
    return values


def _add_cells(raw: RawMesh, code: str, cells: h5py.Group, groups: dict[int, list[str]]) -> None:
    if code not in _KINDS:
        raise unsupported(f"{code}{_LACKING.get(code, '')}")
    kind, where = _KINDS[code], f"the {code} cells"
    nodes = _columns(whole(array(cells, "NOD"), where), CELLS[kind].size, where) - 1
    numbers = _per_item(cells, "NUM", np.arange(1, len(nodes) + 1))
    places = raw.add_cells(kind, in_vtk_order(kind, nodes, _MIDDLES), numbers)
    for family, members in split_by(_per_item(cells, "FAM", np.zeros(len(nodes), int))):
        for name in _names(family, groups):
            raw.group_cells(name, places[members])


def _groups(families: h5py.Group | None) -> dict[int, list[str]]:
    """A family is the nodes or cells that are in just the same groups; these are their names."""
    groups: dict[int, list[str]] = {}
    if not isinstance(families, h5py.Group):
        return groups
    holders = [subgroup(families, name) for name in ("ELEME", "NOEUD") if name in families]
    for holder in holders:
        for key in holder:
            family = subgroup(holder, key)
            text = array(family, "GRO/NOM").tobytes() if "GRO" in family else b""
            names = (
                decoded(text[at : at + _NAME_BYTES]) for at in range(0, len(text), _NAME_BYTES)
            )
            groups.setdefault(int(family.attrs["NUM"]), []).extend(filter(None, names))
    taken = {"0", *(name for own in groups.values() for name in own)}
    for number, own in groups.items():
        if str(number) not in taken:
            own.append(str(number))
    return groups


def _names(family: int, groups: dict[int, list[str]]) -> list[str]:
    return groups.get(family, [str(family)] if family else [])
