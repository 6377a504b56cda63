"""Cutting a mesh into pieces, and ordering its nodes so that neighbours lie near in memory."""

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Floats, Ints, Sparse
from ddcouple.mesh.facets import all_facets, facet_labels
from ddcouple.mesh.mesh import Mesh


def bisected(points: Floats, count: int) -> Ints:
    """Labels of `count` equal groups of points, by halving along the longest side."""
    labels = np.zeros(len(points), np.int32)
    groups = [(np.arange(len(points)), 0, count)]
    while groups:
        members, first, pieces = groups.pop()
        if pieces == 1:
            labels[members] = first
            continue
        own, half = points[members], pieces // 2
        members = members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
        cut = len(members) * half // pieces
        groups.append((np.sort(members[:cut]), first, half))
        groups.append((np.sort(members[cut:]), first + half, pieces - half))
    return labels


def neighbours(mesh: Mesh) -> Sparse:
    """The graph of the cells that share a facet."""
    facets = all_facets(mesh)
    labels = facet_labels(facets)
    one, other = np.empty((2, labels.max() + 1), np.int32)
    one[labels], other[labels[::-1]] = facets.cells, facets.cells[::-1]
    inner = one != other
    pairs = np.append(one[inner], other[inner]), np.append(other[inner], one[inner])
    return sp.csr_array((np.ones(len(pairs[0]), bool), pairs), (mesh.cell_count,) * 2)


def balanced_pieces(mesh: Mesh, count: int) -> Ints:
    """A label for each cell, by METIS; there must be at least `count` cells."""
    import pymetis

    graph = neighbours(mesh)
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    # With a few cells a piece, METIS leaves some pieces empty and others double.
    if mesh.cell_count >= 8 * count and graph.nnz:
        labels = np.array(pymetis.part_graph(count, adjacency)[1], np.int32)
        sizes = np.bincount(labels, minlength=count)
        if sizes.min() and sizes.max() <= 1.1 * sizes.mean() + 1:
            return labels
    return bisected(mesh.centres(), count)


def locality_order(points: Floats) -> Ints:
    """The points along Morton's curve."""
    dim = points.shape[1]
    bits = min(60 // dim, 20)
    grid = (points - points.min(axis=0)) / np.ptp(points, axis=0).max() * (2**bits - 1)
    keys = np.zeros(len(points), np.int64)
    for axis, column in enumerate(grid.astype(np.int64).T):
        for bit in range(bits):
            keys |= ((column >> bit) & 1) << (dim * bit + axis)
    return np.argsort(keys, kind="stable")
