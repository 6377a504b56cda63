"""Prescribed motions and values, as holds that do not overlap."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, flagged, positions
from ddcouple.case import Boundary, Case
from ddcouple.integrators.motion import Hold, held_dofs
from ddcouple.mesh.facets import Facets
from ddcouple.plan.bodies import Body, Warn, needs_entries
from ddcouple.plan.contacts import Joint
from ddcouple.plan.selection import Selection

_MOTIONS = {"displacement": "value", "velocity": "velocity", "acceleration": "acceleration"}
SOME_TIMES = np.array([0, 0.0137, 0.1459, 0.382, 0.618, 0.8541, 1])  # as parts of the run
_SAME = 1e-6


@dataclass(frozen=True)
class Support:
    hold: Hold
    key: str
    by_multiplier: bool
    facets: Facets | None


@dataclass
class Supports:
    """Of one body."""

    entries: list[Support] = field(default_factory=list)
    surfaces: list[Facets] = field(default_factory=list)

    def holds(self, by_multiplier: bool) -> list[Hold]:
        return [
            entry.hold
            for entry in self.entries
            if entry.by_multiplier == by_multiplier and len(entry.hold.dofs)
        ]

    def fixed(self, size: int, by_multiplier: bool = True) -> Flags:
        """The unknowns that are held: directly, or also by multipliers."""
        return flagged(size, held_dofs(self.holds(False) + by_multiplier * self.holds(True)))


def add_supports(
    case: Case, boundary: Boundary, key: str, selection: Selection, supports: Supports, warn: Warn
) -> None:
    holds = list(_holds(case, boundary, key, selection))
    if holds and selection.facets:
        supports.surfaces.append(selection.facets)
    for hold in holds:
        new = Support(hold, key, boundary.enforce == "multiplier", selection.facets)
        for index, old in enumerate(supports.entries):
            _, in_old, in_new = np.intersect1d(old.hold.dofs, hold.dofs, True, True)
            if not len(in_old):
                continue
            if (place := _differ(case, _some(old.hold, in_old), _some(hold, in_new))) is not None:
                both = old.facets and new.facets
                corner = both and not np.isin(old.facets.keys(), new.facets.keys()).any()  # type: ignore
                where = _place(selection.body, place, hold.dofs[in_new[0]])
                _contradiction(case, old, new, where, bool(corner), warn)
            # Entries that agree may each add a derivative.
            merged = _merged(_some(old.hold, in_old), hold)
            supports.entries[index] = replace(old, hold=_without(old.hold, hold.dofs))
            if merged is not None:
                supports.entries.append(replace(new, hold=merged))
                hold = _without(hold, merged.dofs)
        supports.entries.append(replace(new, hold=hold))


def _merged(old: Hold, new: Hold) -> Hold | None:
    given = {name: getattr(new, name) or getattr(old, name) for name in _MOTIONS.values()}
    adds = any(getattr(new, name) is None and value for name, value in given.items())
    return replace(old, **given) if adds else None


def _some(hold: Hold, which: Ints | Flags) -> Hold:
    return replace(hold, dofs=hold.dofs[which], points=hold.points[which])


def _without(hold: Hold, dofs: Ints) -> Hold:
    return _some(hold, ~np.isin(hold.dofs, dofs))


def _holds(case: Case, boundary: Boundary, key: str, selection: Selection) -> Iterator[Hold]:
    body, nodes = selection.body, selection.nodes
    if boundary.value is not None:
        yield Hold(nodes, body.points[nodes], boundary.value)
    given = {name: getattr(boundary, name) for name in boundary.given(*_MOTIONS)}
    for name, entries in given.items() if body.mesh else ():
        if not entries.by_axis and len(entries) != body.width:
            raise case.error(f"{key}.{name}", needs_entries(body.width, "axis", len(entries)))
        if max(entries, default=0) >= body.width:
            raise case.error(f"{key}.{name}", f"a {body.width}-D mesh has no {'xyz'[max(entries)]}")
    by_unknown = not body.mesh and any(len(entries) > 1 for entries in given.values())
    for index in range(len(nodes) if by_unknown else body.width):
        motion = {
            _MOTIONS[name]: entries.get(index if body.mesh else index % len(entries))
            for name, entries in given.items()
        }
        if any(motion.values()):
            own = nodes[[index]] if by_unknown else nodes
            dofs = own if by_unknown else body.width * own + index
            yield Hold(dofs, body.points[own], **motion)


def _differ(case: Case, first: Hold, second: Hold) -> Floats | None:
    """A point at which two holds of the same unknowns ask for different motions."""
    order = next(k for k in range(3) if first.derivative(k) and second.derivative(k))
    if first.derivative(order) == second.derivative(order):
        return None
    times = case.time.end * SOME_TIMES[:, None]
    a, b = (hold.derivative(order)(first.points, t=times) for hold in (first, second))  # type: ignore
    # Values that should be zero carry the round-off of their expressions, as sin(pi x) does.
    apart = (abs(a - b) > _SAME * (abs(a) + abs(b)).max() + 1e-13).any(axis=0)
    return first.points[apart.argmax()] if apart.any() else None


def _place(body: Body, point: Floats, dof: int) -> str:
    if body.mesh:
        return f"at ({', '.join(f'{x:g}' for x in point)})"
    return f"on unknown {dof} of {body.name!r}"


def _contradiction(
    case: Case, old: Support, new: Support, where: str, corner: bool, warn: Warn
) -> None:
    # A hot wall that meets a cold one is a common model; a support that is torn is not.
    if corner and case.physics != "elastodynamics":
        warn(f"{old.key} and {new.key} give different values where they meet, as {where}")
    else:
        raise case.error(new.key, f"contradicts {old.key} {where}")


def _held_twins(joint: Joint, sides: list[tuple[Body, Supports]]) -> Ints:
    """Held nodes that two unlike meshes have at the same places, as at the contact's corners."""
    held = []
    for body, supports in sides:
        nodes = np.unique(body.skin.block.nodes[joint.covered(body) > 0])
        held.append(nodes[supports.fixed(body.size).reshape(body.nodes, -1)[nodes].any(axis=1)])
    if not all(map(len, held)):
        return np.empty((2, 0), np.int64)
    from scipy.spatial import KDTree

    (a, _), (b, _) = sides
    distances, nearest = KDTree(b.points[held[1]]).query(a.points[held[0]])
    twins = distances <= 1e-9 * np.ptp(a.points, axis=0).max()
    return np.array([held[0][twins], held[1][nearest[twins]]])


def check_across(case: Case, joint: Joint, sides: list[tuple[Body, Supports]], warn: Warn) -> None:
    """Nodes that are bonded, and held on both sides, must be held alike."""
    (a, of_a), (b, of_b) = sides
    nodes = joint.contact.node_pairs.T if joint.contact.matching else _held_twins(joint, sides)
    pairs = a.dofs(nodes[0]), b.dofs(nodes[1])
    for old in of_a.entries:
        in_old = positions(a.size, old.hold.dofs)[pairs[0]]
        for new in of_b.entries if (in_old >= 0).any() else ():
            in_new = positions(b.size, new.hold.dofs)[pairs[1]]
            if (both := (in_old >= 0) & (in_new >= 0)).any():
                place = _differ(case, _some(old.hold, in_old[both]), _some(new.hold, in_new[both]))
                if place is not None:
                    _contradiction(case, old, new, _place(a, place, 0), True, warn)
