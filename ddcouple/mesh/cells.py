"""Reference cells: nodes in VTK's order, shape functions, facets and quadrature."""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ddcouple.arrays import Floats

_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
CORNERS: dict[str, tuple[tuple[int, ...], ...]] = {
    "point": ((),),
    "line": ((0,), (1,)),
    "tri": ((0, 0), (1, 0), (0, 1)),
    "quad": _SQUARE,
    "tet": ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "hex": tuple((x, y, z) for z in (0, 1) for x, y in _SQUARE),
}
# The nodes that follow the corners, each as the corners whose mean it is.
_MIDDLES = {
    "point": "",
    "line": "01",
    "tri": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tet": "01 12 20 03 13 23",
    "hex": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}
# Corners of each facet, turning so that the right-hand rule gives the outward normal.
_FACETS = {
    "point": ("point", ""),
    "line": ("point", "0 1"),
    "tri": ("line", "01 12 20"),
    "quad": ("line", "01 12 23 30"),
    "tet": ("tri", "021 013 123 032"),
    "hex": ("quad", "0473 1265 0154 3762 0321 4567"),
}


def _tuples(digits: str) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(int(digit) for digit in word) for word in digits.split())


@dataclass(frozen=True)
class Cell:
    """A Lagrange or serendipity cell on the unit simplex or the unit cube."""

    shape: str
    size: int  # nodes
    vtk: int
    facet_kind: str

    @property
    def corners(self) -> int:
        return len(CORNERS[self.shape])

    @property
    def dim(self) -> int:
        return len(CORNERS[self.shape][0])

    @property
    def order(self) -> int:
        return 1 if self.size == self.corners else 2

    @property
    def simplex(self) -> bool:
        return self.corners == self.dim + 1

    @cached_property
    def parents(self) -> tuple[tuple[int, ...], ...]:
        """For each node, the corners whose mean it is."""
        own = tuple((corner,) for corner in range(self.corners))
        return (own + _tuples(_MIDDLES[self.shape]))[: self.size]

    @cached_property
    def nodes(self) -> Floats:
        """Reference coordinates, (size, dim)."""
        corners = np.array(CORNERS[self.shape], float)
        return np.array([corners[list(parents)].mean(axis=0) for parents in self.parents])

    @cached_property
    def facets(self) -> tuple[tuple[int, ...], ...]:
        """Each facet's nodes, in the order of `facet_kind`."""
        node_of = {frozenset(parents): node for node, parents in enumerate(self.parents)}
        return tuple(
            tuple(
                node_of[frozenset(corners[parent] for parent in parents)]
                for parents in CELLS[self.facet_kind].parents
            )
            for corners in _tuples(_FACETS[self.shape][1])
        )

    @cached_property
    def _powers(self) -> Floats:
        powers = list(itertools.product(range(self.order + 1), repeat=self.dim))
        if self.simplex:
            powers = [power for power in powers if sum(power) <= self.order]
        elif len(powers) > self.size:  # serendipity
            powers = [power for power in powers if power.count(2) <= 1]
        return np.array(powers, int).reshape(self.size, self.dim)

    @cached_property
    def _coefficients(self) -> Floats:
        # They are whole numbers on these cells, so rounding makes them exact.
        return np.round(np.linalg.inv(self._monomials(self.nodes, ())))

    def _monomials(self, at: Floats, axes: tuple[int, ...]) -> Floats:
        powers, factor = self._powers.copy(), np.ones(self.size)
        for axis in axes:
            factor *= powers[:, axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        values = np.tile(factor, (len(at), 1))
        for axis, x in enumerate(at.T):
            values *= np.stack([np.ones_like(x), x, x * x], axis=1)[:, powers[:, axis]]
        return values

    def values(self, at: Floats, *axes: int) -> Floats:
        """Shape functions at reference points, differentiated along `axes`: (points, size)."""
        return self._monomials(at, axes) @ self._coefficients

    def gradients(self, at: Floats) -> Floats:
        """Reference gradients, (points, size, dim)."""
        gradients = np.empty((len(at), self.size, self.dim))
        for axis in range(self.dim):
            gradients[..., axis] = self.values(at, axis)
        return gradients


CELLS = {
    "point": Cell("point", 1, 1, "point"),
    "line2": Cell("line", 2, 3, "point"),
    "line3": Cell("line", 3, 21, "point"),
    "tri3": Cell("tri", 3, 5, "line2"),
    "tri6": Cell("tri", 6, 22, "line3"),
    "quad4": Cell("quad", 4, 9, "line2"),
    "quad8": Cell("quad", 8, 23, "line3"),
    "quad9": Cell("quad", 9, 28, "line3"),
    "tet4": Cell("tet", 4, 10, "tri3"),
    "tet10": Cell("tet", 10, 24, "tri6"),
    "hex8": Cell("hex", 8, 12, "quad4"),
    "hex20": Cell("hex", 20, 25, "quad8"),
    "hex27": Cell("hex", 27, 29, "quad9"),
}
FIRST_ORDER = {"line": "line2", "tri": "tri3", "quad": "quad4", "tet": "tet4", "hex": "hex8"}
SECOND_ORDER = {"line": "line3", "tri": "tri6", "quad": "quad9", "tet": "tet10", "hex": "hex27"}


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def quadrature(shape: str, degree: int) -> tuple[Floats, Floats]:
    """Points (n, dim) and positive weights, exact to `degree` (along each axis, on a cube)."""
    corners = np.array(CORNERS[shape], float)
    dim = corners.shape[1]
    if dim == 0:
        return np.zeros((1, 0)), np.ones(1)
    collapsed = shape in ("tri", "tet")
    if collapsed and degree <= 2:
        volume = 1 / 2 if dim == 2 else 1 / 6
        centre = corners.mean(axis=0, keepdims=True)
        points = centre if degree <= 1 else centre + (corners - centre) / np.sqrt(dim + 2)
        return points, np.full(len(points), volume / len(points))
    rules = [gauss((degree + collapsed * (dim - 1 - axis)) // 2 + 1) for axis in range(dim)]
    points = np.array(list(itertools.product(*(rule[0] for rule in rules))))
    weights = np.prod(list(itertools.product(*(rule[1] for rule in rules))), axis=1)
    if collapsed:  # Duffy's map from the cube
        for axis in range(1, dim):
            left = 1 - points[:, :axis].sum(axis=1)
            points[:, axis] *= left
            weights *= left
    return points, weights
