"""From what a reader found to a valid mesh."""

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, flagged, joined, positions, row_labels
from ddcouple.errors import InputError
from ddcouple.mesh.formats.orientation import facets_among, orient
from ddcouple.mesh.formats.raw import RawMesh
from ddcouple.mesh.mesh import Block, Mesh, padded

_LARGEST_COORDINATE = 1e90  # its cube is finite
_FLATNESS = 1e-7  # of the mesh's extent; single precision passes


def finish(raw: RawMesh) -> Mesh:
    """Keep the cells of the highest dimension; the others only mark facets and nodes.

    Whatever finds no place in the mesh is noted in `raw.doubts`.
    """
    dim = max((block.cell.dim for block in raw.blocks), default=0)
    if dim == 0:
        raise InputError("the file holds no cells")
    _check_references(raw)
    kinds = _by_kind(raw)
    blocks: list[Block] = []
    sources = []
    cell_of = np.full(raw.cell_count, -1)
    for block, places in kinds:
        if block.cell.dim == dim:
            first, copy_of = _distinct(block.corners, len(raw.points))
            cell_of[places] = sum(map(len, blocks)) + copy_of
            blocks.append(Block(block.kind, block.nodes[first]))
            sources.append(places[first])
    used = np.zeros(len(raw.points), bool)
    for block in blocks:
        used[block.nodes] = True
    node_of = positions(len(used), np.flatnonzero(used))
    mesh = Mesh(
        _flattened(raw.points[used], dim),
        tuple(Block(block.kind, node_of[block.nodes]) for block in blocks),
    )
    source = joined(sources)
    raw.doubts += orient(mesh, lambda cell: raw.cell_name(source[cell]))
    lower = [
        (Block(block.kind, node_of[block.nodes]), places)
        for block, places in kinds
        if block.cell.dim < dim
    ]
    _fill_groups(mesh, raw, cell_of, node_of, lower)
    return mesh


def _check_references(raw: RawMesh) -> None:
    start = 0
    for block in raw.blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(raw.points):
            row = ((block.nodes < 0) | (block.nodes >= len(raw.points))).any(axis=1).argmax()
            raise InputError(f"{raw.cell_name(start + int(row))} refers to a node that is missing")
        start += len(block.nodes)


def _by_kind(raw: RawMesh) -> list[tuple[Block, Ints]]:
    """One block of each kind, with the places of its cells in the raw mesh."""
    pieces: dict[str, list[tuple[Ints, Ints]]] = {}
    start = 0
    for block in raw.blocks:
        places = start + np.arange(len(block.nodes))
        pieces.setdefault(block.kind, []).append((block.nodes, places))
        start += len(places)
    return [
        (Block(kind, np.concatenate([nodes for nodes, _ in own])), joined([at for _, at in own]))
        for kind, own in pieces.items()
    ]


def _distinct(corners: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The first of each set of rows with the same nodes, and which of those each row repeats."""
    # A sum of random keys clears nearly all rows with one sort; the rest are compared exactly.
    keys = np.random.default_rng(0).integers(2**59, size=node_count)[corners].sum(axis=1)
    ranked = np.sort(keys)
    suspects = np.flatnonzero(np.isin(keys, ranked[1:][ranked[1:] == ranked[:-1]]))
    labels = row_labels(np.sort(corners[suspects], axis=1))
    original = np.arange(len(corners))
    original[suspects] = suspects[np.unique(labels, return_index=True)[1]][labels]
    first = np.flatnonzero(original == np.arange(len(corners)))
    return first, positions(len(corners), first)[original]


def _flattened(points: Floats, dim: int) -> Floats:
    """The first `dim` coordinates, provided that the others are constant."""
    with np.errstate(invalid="ignore"):
        points = points.astype(float, copy=False)
        wrong = ~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1)
    if wrong.any():
        where = tuple(points[wrong][0].tolist())
        raise InputError(f"a node has coordinates that are not finite, or absurd: {where}")
    if points.shape[1] < dim:
        raise InputError(f"the cells are {dim}-D, but the nodes are {points.shape[1]}-D")
    extent = np.ptp(points, axis=0)
    if (extent[dim:] > _FLATNESS * extent.max()).any():
        found, place, missing = (
            ("lines", "along the x axis", "surface"),
            ("surface cells", "in a plane z = constant", "volume"),
        )[dim - 1]
        raise InputError(
            f"the mesh has only {found}, and they do not lie {place}; shells and frames are not "
            f"supported. If it should have {missing} cells, check that they were meshed and saved"
        )
    return np.ascontiguousarray(points[:, :dim])


def _fill_groups(
    mesh: Mesh, raw: RawMesh, cell_of: Ints, node_of: Ints, lower: list[tuple[Block, Ints]]
) -> None:
    """Sort each group's members into regions, facet sets and node sets."""
    block_of, row_of = np.full((2, raw.cell_count), -1)
    stray = np.zeros(raw.cell_count, bool)
    for index, (block, places) in enumerate(lower):
        block_of[places], row_of[places] = index, np.arange(len(places))
        stray[places] = ~_attached(mesh, block)
    incomplete = []
    nodes: dict[str, list[Ints]] = {}
    for name, pieces in raw.cell_groups.items():
        members = joined(pieces)
        cells = cell_of[members]
        if (cells >= 0).any() or not len(members):
            mesh.regions[name] = _ascending(cells[cells >= 0])
        if stray[members].any():
            incomplete.append(name)
        members, facets = members[cells < 0], []
        for index in np.unique(block_of[members]):
            block = lower[index][0]
            rows = row_of[members[(block_of[members] == index) & ~stray[members]]]
            if block.cell.dim == mesh.dim - 1:
                facets.append(padded(block.corners[rows]))
            else:
                nodes.setdefault(name, []).append(block.nodes[rows])
        if facets:
            corners = np.concatenate(facets)
            first = np.unique(row_labels(np.sort(corners, axis=1)), return_index=True)[1]
            mesh.facet_sets[name] = corners[np.sort(first)]
    for name, pieces in raw.node_groups.items():
        members = node_of[joined(pieces)]
        nodes.setdefault(name, []).append(members)
        if (members < 0).any():
            incomplete.append(name)
    for name, pieces in nodes.items():
        members = joined(pieces)
        mesh.node_sets[name] = _ascending(members[members >= 0])
    for block, places in lower:
        if block.cell.dim == 0:  # unattached points are the centres of arcs, and the like
            stray[places] = False
    _note_losses(raw, mesh.dim, stray, list(dict.fromkeys(incomplete)))


def _ascending(values: Ints) -> Ints:
    ranked = np.sort(values, kind="stable")  # linear on what is already in order
    return ranked[np.diff(ranked, prepend=-1) > 0]


def _attached(mesh: Mesh, block: Block) -> Flags:
    """Which cells of a lower dimension lie on the mesh."""
    attached = (block.corners >= 0).all(axis=1)
    if block.cell.dim < mesh.dim - 1:
        return attached
    facets = facets_among(mesh, flagged(len(mesh.points), block.corners[attached]))[0]
    labels = row_labels(np.sort(np.concatenate([facets, padded(block.corners)]), axis=1))
    return attached & np.isin(labels[len(facets) :], labels[: len(facets)])


def _note_losses(raw: RawMesh, dim: int, stray: Flags, incomplete: list[str]) -> None:
    if stray.any():
        raw.doubts.append(
            f"cells of a lower dimension that do not lie on the {dim}-D cells are left out: "
            f"{stray.sum()} in all, the first being {raw.cell_name(int(stray.argmax()))}"
        )
    if incomplete:
        names = ", ".join(map(repr, incomplete[:10])) + (", ..." if len(incomplete) > 10 else "")
        raw.doubts.append(f"members that do not lie on the {dim}-D cells are left out of {names}")
