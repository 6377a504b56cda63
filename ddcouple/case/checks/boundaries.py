"""Checks of supports and loads."""

from ddcouple.case.checks.table import Table, listing
from ddcouple.case.model import Boundary, Probe
from ddcouple.case.record import ADVECTION_DIFFUSION, ELASTODYNAMICS

_MOTIONS = ("displacement", "velocity", "acceleration")
_ACTIONS = {
    ELASTODYNAMICS: (*_MOTIONS, "traction", "pressure", "force"),
    ADVECTION_DIFFUSION: ("value", "flux", "convection"),
}
_ANY_ACTION = (*_ACTIONS[ELASTODYNAMICS], *_ACTIONS[ADVECTION_DIFFUSION])


def check_boundary(boundary: Boundary, table: Table) -> None:
    selector = table.one_of(boundary, "on", "at", "dofs")
    check_target(boundary, selector, table)
    if table.case.physics and not boundary.given(*_ANY_ACTION):
        table.lacks(None, f"does nothing; give {listing(_ACTIONS[table.case.physics], 'or')}")
    if boundary.value:
        table.forbid(boundary, ["flux", "convection"], "has no effect where `value` is held")
    if boundary.enforce == "multiplier" and not boundary.given(*_MOTIONS):
        table.lacks("enforce", f"needs a motion to hold: {listing(_MOTIONS, 'or')}")
    coefficient = boundary.convection.coefficient.constant if boundary.convection else None
    if coefficient is not None and coefficient < 0:
        table.refuse(("convection", "coefficient"), f"must be at least 0, not {coefficient:g}")
    if selector in ("at", "dofs"):
        reason = f"acts on a surface, so it needs `on`, not `{selector}`"
        table.forbid(boundary, ["traction", "pressure"], f"{reason}; a point takes a `force`")
        table.forbid(boundary, ["convection"], reason)
    if selector == "dofs":
        _check_by_unknown(boundary, table)


def check_target(record: Boundary | Probe, selector: str | None, table: Table) -> None:
    """Positions select from meshes, and numbers of unknowns from matrices."""
    named = table.subdomain("subdomain", record.subdomain)
    candidates = [named] if record.subdomain else list(table.case.subdomain.values())
    forms = {each.form if each else None for each in candidates}
    if None in forms or not forms:
        return
    which = f"{record.subdomain!r} has no" if record.subdomain else "no subdomain has"
    if selector in ("on", "at") and "mesh" not in forms:
        table.refuse(selector, f"needs a mesh, and {which} `mesh`; matrices have numbered unknowns")
    if selector == "dof" and "solver" in forms:
        return
    if selector in ("dof", "dofs") and "matrices" not in forms:
        table.refuse(selector, f"is for matrices, and {which} `matrices`; use `at` or `on`")


def _check_by_unknown(boundary: Boundary, table: Table) -> None:
    count = len(boundary.dofs or ())
    table.distinct("dofs", boundary.dofs)
    table.without_space(boundary, *boundary.given(*_ANY_ACTION))
    for name in boundary.given(*_MOTIONS, "force"):
        entries = getattr(boundary, name)
        if getattr(entries, "by_axis", False):
            table.refuse(name, "must be a list beside `dofs`: unknowns have no axes")
        elif len(entries) not in (1, count):
            table.refuse(
                name, f"needs one entry, or one for each of {count} `dofs`; not {len(entries)}"
            )
