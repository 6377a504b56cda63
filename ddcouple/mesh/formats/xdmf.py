"""XDMF files: one grid or several, as where facet tags have a grid of their own."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.errors import InputError
from ddcouple.mesh.cells import CELLS
from ddcouple.mesh.formats.numbers import count_in, real, rows_at, table, whole
from ddcouple.mesh.formats.raw import LINEAR_FACETS, RawMesh, split_by, unsupported
from ddcouple.mesh.formats.tags import Tags, add_groups
from ddcouple.mesh.formats.xdmf_arrays import XdmfFile, option

# Each kind's code in a mixed topology, and its names. The node orders are VTK's.
_TYPES = {
    "tri3": (4, "triangle"),
    "quad4": (5, "quadrilateral"),
    "tet4": (6, "tetrahedron"),
    "hex8": (9, "hexahedron"),
    "line3": (34, "edge_3"),
    "quad9": (35, "quadrilateral_9", "quad_9"),
    "tri6": (36, "triangle_6", "tri_6"),
    "quad8": (37, "quadrilateral_8", "quad_8"),
    "tet10": (38, "tetrahedron_10", "tet_10"),
    "hex20": (48, "hexahedron_20", "hex_20"),
    "hex27": (50, "hexahedron_27", "hex_27"),
}
_KINDS = {key: kind for kind, keys in _TYPES.items() for key in keys}
_POLY_SIZES = {"polyvertex": (1,), "polyline": (2,), "polygon": (3, 4)}
_POLY_CODES = dict(enumerate(_POLY_SIZES, start=1))
_LACKING = {**dict.fromkeys((7, 39), "pyramid"), **dict.fromkeys((8, 40, 41), "wedge or prism")}


def read(path: Path) -> RawMesh:
    file = XdmfFile(path)
    raw = RawMesh()
    geometries: list[Floats] = []
    of_cells: list[Tags] = []
    of_nodes: list[Tags] = []
    bodies: dict[int, tuple[str, Ints]] = {}  # the first grid on each geometry
    grids = _grids(file, file.child(file.root, "Domain"))
    for grid in grids:
        nodes = _shared(geometries, _points(file, file.child(grid, "Geometry")))
        name = grid.get("Name", "")
        owner = f" of grid {name!r}" if len(grids) > 1 else ""
        cells = _add_cells(raw, file, file.child(grid, "Topology"), nodes, owner)
        if len(nodes):
            bodies.setdefault(int(nodes[0]), (name, cells))
        for attribute in file.children(grid, "Attribute"):
            centre = option(attribute, "Center", default="node")
            scalar = option(attribute, "AttributeType", "Type", default="scalar") == "scalar"
            if scalar and centre in ("cell", "node"):
                tags, places = (of_cells, cells) if centre == "cell" else (of_nodes, nodes)
                tags += _tags(file, attribute, places)
    if geometries:
        raw.points = np.concatenate(geometries)
    add_groups(raw, of_cells, of_nodes)
    if len(bodies) > 1:
        for name, cells in bodies.values():
            if name:
                raw.group_cells(name, cells)
    return raw


def _grids(file: XdmfFile, domain: Element) -> list[Element]:
    """The grids that hold cells, in order; of a series in time, only the first."""
    found, waiting, seen = [], file.children(domain, "Grid")[::-1], set()
    while waiting:
        grid = waiting.pop()
        if id(grid) in seen:
            continue
        seen.add(id(grid))
        if inner := file.children(grid, "Grid"):
            waiting += inner[:1] if option(grid, "CollectionType") == "temporal" else inner[::-1]
        elif option(grid, "GridType") not in ("collection", "tree"):
            found.append(grid)
    return found


def _points(file: XdmfFile, geometry: Element) -> Floats:
    form = option(geometry, "GeometryType", "Type", default="xyz")
    arrays = [real(file.values(item), "<Geometry>") for item in file.children(geometry, "DataItem")]
    if form in ("x", "xy", "xyz") and len(arrays) == 1:
        # A mesh in one dimension may be called XY, as the standard has no X.
        narrow = arrays[0].ndim == 2 and arrays[0].shape[1] == 1 and form == "xy"
        points = table(arrays[0], 1 if narrow else len(form), "<Geometry>")
    elif form in ("x_y", "x_y_z") and len(arrays) == len(form.split("_")):
        if len({array.size for array in arrays}) > 1:
            raise InputError("the axes of <Geometry> differ in length")
        points = np.stack([array.ravel() for array in arrays], axis=1)
    else:
        raise InputError(f"a geometry of type {form!r} in {len(arrays)} arrays is not supported")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _shared(geometries: list[Floats], points: Floats) -> Ints:
    """The places of these points, which are added unless an earlier grid has the very same."""
    start = 0
    for known in geometries:
        if np.array_equal(known, points):
            break
        start += len(known)
    else:
        geometries.append(points)
    return start + np.arange(len(points))


def _add_cells(raw: RawMesh, file: XdmfFile, topology: Element, nodes: Ints, owner: str) -> Ints:
    """Returns the place of each of the topology's cells."""
    form = option(topology, "TopologyType", "Type")
    if form not in (*_KINDS, *_POLY_SIZES, "mixed"):
        raise unsupported(repr(form))
    values = whole(file.values(file.child(topology, "DataItem")), "<Topology>")
    if form == "mixed":
        blocks = _mixed(np.ascontiguousarray(values.ravel()))
    else:
        kind = _KINDS.get(form) or _poly_kind(form, _poly_size(topology, form, values))
        listed = table(values, CELLS[kind].size, "<Topology>")
        blocks = [(kind, listed, np.arange(len(listed)))]
    base = count_in(topology.get("BaseOffset", "0"), "BaseOffset")
    places = np.empty(sum(len(rows) for _, _, rows in blocks), np.int64)
    for kind, listed, rows in blocks:
        wrong = ((listed < base) | (listed >= base + len(nodes))).any(axis=1)
        if wrong.any():
            raise InputError(f"cell {rows[wrong][0]}{owner} refers to a node that is missing")
        places[rows] = raw.add_cells(kind, nodes[listed - base], rows, owner)
    return places


def _poly_size(topology: Element, form: str, values: Ints) -> int:
    default = values.shape[1] if values.ndim == 2 else _POLY_SIZES[form][0]
    return count_in(topology.get("NodesPerElement", str(default)), "NodesPerElement")


def _poly_kind(form: str, size: int) -> str:
    if size not in _POLY_SIZES[form]:
        raise unsupported(f"{form!r} with {size} nodes")
    return LINEAR_FACETS[size]


def _mixed(values: Ints) -> list[tuple[str, Ints, Ints]]:
    """Kind, nodes and numbers, from records of a code, a size if the code leaves it open, and
    the nodes."""
    view, at = values.data, 0
    kinds, indices, starts = list(CELLS), [], []
    layouts = {kind: (index, CELLS[kind].size) for index, kind in enumerate(kinds)}
    while at + 1 < len(view):
        code, at = view[at], at + 1
        if code in _POLY_CODES:
            kind, at = _poly_kind(_POLY_CODES[code], view[at]), at + 1
        elif code in _KINDS:
            kind = _KINDS[code]
        else:
            raise unsupported(f"{code} ({_LACKING.get(code, 'unknown')})")
        index, size = layouts[kind]
        indices.append(index)
        starts.append(at)
        at += size
    if at != len(view):
        raise InputError("the mixed topology is truncated")
    first = np.array(starts, np.int64)
    return [
        (kinds[index], rows_at(values, first[rows], CELLS[kinds[index]].size), rows)
        for index, rows in split_by(np.array(indices))
    ]


def _tags(file: XdmfFile, attribute: Element, places: Ints) -> list[Tags]:
    name, values = attribute.get("Name", ""), file.values(file.child(attribute, "DataItem"))
    if values.size == len(places):
        return [Tags(name, places, values.ravel())]
    if values.dtype.kind != "f" and len(values) != len(places):
        raise InputError(f"attribute {name!r} has {values.size} values, not {len(places)}")
    return []
