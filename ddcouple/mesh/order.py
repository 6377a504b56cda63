"""Changing a mesh between first- and second-order cells."""

from dataclasses import replace

import numpy as np

from ddcouple.arrays import flagged, row_labels
from ddcouple.mesh.cells import FIRST_ORDER, SECOND_ORDER
from ddcouple.mesh.mesh import Block, Mesh


def with_order(mesh: Mesh, order: int) -> Mesh:
    if order == mesh.order:
        return mesh
    if order == 2:
        return _raised(mesh)
    blocks = tuple(Block(FIRST_ORDER[block.cell.shape], block.corners) for block in mesh.blocks)
    return replace(mesh, blocks=blocks).take(np.ones(mesh.cell_count, bool))


def _raised(mesh: Mesh) -> Mesh:
    """Add a node at the middle of each edge, and of each quadrilateral and hexahedron."""
    kinds = [SECOND_ORDER[block.cell.shape] for block in mesh.blocks]
    width = max(block.cell.corners for block in mesh.blocks)
    tables = []
    for block, kind in zip(mesh.blocks, kinds, strict=True):
        middles = Block(kind, block.nodes).cell.parents[block.cell.corners :]
        # Repeating the parents to one width keeps their mean.
        columns = np.array([np.resize(parents, width + width % 2) for parents in middles])
        tables.append(np.sort(block.nodes[:, columns], axis=2).reshape(-1, columns.shape[1]))
    parents = np.concatenate(tables)
    labels = row_labels(parents)
    distinct = np.empty((labels.max() + 1, parents.shape[1]), np.int64)
    distinct[labels] = parents
    count = len(mesh.points)
    numbers = np.split(count + labels, np.cumsum([len(table) for table in tables])[:-1])
    blocks = tuple(
        Block(kind, np.hstack([block.nodes, new.reshape(len(block), -1)]))
        for block, kind, new in zip(mesh.blocks, kinds, numbers, strict=True)
    )
    node_sets = {
        name: np.append(nodes, count + np.flatnonzero(flagged(count, nodes)[distinct].all(axis=1)))
        for name, nodes in mesh.node_sets.items()
    }
    points = np.concatenate([mesh.points, mesh.points[distinct].mean(axis=1)])
    return replace(mesh, points=points, blocks=blocks, node_sets=node_sets)
