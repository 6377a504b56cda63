"""Meshes made in a test, written as Gmsh 2.2 text."""

import numpy as np

from ddcouple.mesh.box import box_mesh

_TYPES = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}


def grid(low, high, cells, simplices=False):
    """The points and the cells of a box."""
    mesh = box_mesh(low, high, cells, simplices)
    return mesh.points, mesh.blocks[0].nodes


def write_gmsh(path, points, cells, regions=None, rng=None):
    """First-order cells, in regions numbered from 1. With `rng`, in a random order with gaps."""
    regions = np.ones(len(cells), int) if regions is None else regions
    tags, order = 1 + np.arange(len(points)), np.arange(len(cells))
    if rng:
        tags, order = 1 + rng.permutation(3 * len(points))[: len(points)], rng.permutation(order)
    places = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).tolist()
    kind = _TYPES[points.shape[1], cells.shape[1]]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [" ".join(map(repr, [int(tags[i]), *places[i]])) for i in np.argsort(tags)]
    lines += ["$EndNodes", "$Elements", len(cells)]
    for number, i in enumerate(order, 1):
        lines.append(" ".join(map(str, [number, kind, 2, regions[i], regions[i], *tags[cells[i]]])))
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return str(path)
