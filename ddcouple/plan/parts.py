"""Parts: the bodies, or their pieces, each of which gets its own step and ranks."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Flags, Floats, Ints, Sparse, joined, positions
from ddcouple.case import Case
from ddcouple.integrators.forcing import Load, loads_by_entry
from ddcouple.integrators.motion import Hold
from ddcouple.mesh.mesh import Mesh
from ddcouple.mesh.partition import balanced_pieces
from ddcouple.mesh.samples import Samples
from ddcouple.plan.bodies import Body, Warn
from ddcouple.plan.conditions import Conditions
from ddcouple.plan.rows import Bond, picking


@dataclass(eq=False)
class Part:
    """`piece` is the part as a body of its own. All below it is in the piece's numbering."""

    name: str
    body: Body
    cells: Flags
    nodes: Ints  # the body's, rising
    piece: Body
    holds: list[Hold] = field(default_factory=list)
    placed: list[Hold] = field(default_factory=list)  # held by multipliers
    loads: list[Load] = field(default_factory=list)
    films: Sparse | None = None  # added to the stiffness
    robin: Floats | None = None  # a diagonal bound on the Robin laws
    ports: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    bonded: Flags = field(default_factory=lambda: np.empty(0, bool))  # of the ports
    moments: int = 1
    probes: dict[str, Sparse] = field(default_factory=dict)
    gauges: list[Load] = field(default_factory=list)

    @property
    def dofs(self) -> Ints:
        """The body's numbers for the piece's unknowns."""
        return self.body.dofs(self.nodes)

    def own(self, samples: Samples) -> Samples:
        """Those of the body's samples that lie in this part."""
        samples = samples.take(self.cells[samples.cells])
        basis = samples.basis if self.piece is self.body else samples.basis[:, self.nodes]
        return Samples(samples.points, samples.weights, basis, samples.cells, samples.normals)

    def add_film(self, matrix: Sparse) -> None:
        self.films = matrix if self.films is None else self.films + matrix


def labels_of(case: Case, body: Body, warn: Warn) -> Ints | None:
    """The piece of each cell, if the body is cut."""
    split = body.spec.split
    if split in (None, 1):
        return None
    if split == "auto":
        from ddcouple.plan.rate_classes import rate_classes

        return rate_classes(case, body, warn)
    if int(split) > body.cell_count:  # type: ignore
        message = f"cannot cut {body.cell_count:,} cells into {split} pieces"
        raise case.error(body.key("split"), message)
    return balanced_pieces(body.meshed[0], int(split))  # type: ignore


def parts_of(body: Body, labels: Ints | None, conditions: Conditions) -> list[Part]:
    if labels is None:
        parts = [Part(body.name, body, np.ones(body.cell_count, bool), np.arange(body.nodes), body)]
    else:
        parts = [_piece(body, labels == k, f"{body.name}.{k + 1}") for k in range(labels.max() + 1)]
    for part in parts:
        numbers = positions(body.size, part.dofs)
        part.holds, part.placed = (
            [hold.renumbered(numbers) for hold in conditions.supports.holds(by_multiplier)]
            for by_multiplier in (False, True)
        )
        part.loads = [
            load.on(part.own(load.patch.samples), body.width)
            for load in conditions.loads
            if load.expression.constant != 0
        ]
        if body.matrices and body.spec.source:
            part.loads += loads_by_entry(body.spec.source)
        for film in conditions.films:
            samples = part.own(film.samples)
            part.add_film(samples.spread() @ samples.basis)
    return parts


def _piece(body: Body, cells: Flags, name: str) -> Part:
    mesh, materials = body.meshed
    nodes = mesh.nodes_of(cells)
    piece = body.on_mesh(Mesh(mesh.points, mesh.blocks).take(cells, nodes), materials.take(cells))
    return Part(name, body, cells, nodes, piece)


def first_copies(
    bodies: list[Body], parts: list[Part], conditions: dict[str, Conditions]
) -> tuple[Ints, list[Bond]]:
    """Number all parts' unknowns end to end. Returns the first copy of each of the bodies'
    unknowns, and the bonds that tie the other copies to it: a star, so none is redundant."""
    starts = np.cumsum([0, *(part.piece.size for part in parts)])
    firsts, cuts = [], []
    for body in bodies:
        first = np.full(body.size, -1)
        held = conditions[body.name].supports.fixed(body.size, by_multiplier=False)
        rows = []
        for part, start in zip(parts, starts, strict=False):
            if part.body is body:
                dofs, copies = part.dofs, start + np.arange(part.piece.size)
                fresh = first[dofs] < 0
                first[dofs[fresh]] = copies[fresh]
                tied = ~fresh & ~held[dofs]
                rows.append(
                    picking(first[dofs[tied]], starts[-1]) - picking(copies[tied], starts[-1])
                )
        firsts.append(first)
        if len(rows) > 1:
            name, stacked = f"{body.name} (its pieces)", sp.csr_array(sp.vstack(rows))
            cuts.append(Bond(name, "cut", (body.name,), stacked, matching=True))
    return joined(firsts), cuts
