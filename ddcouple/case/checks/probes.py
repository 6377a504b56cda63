"""Checks of probes."""

from ddcouple.case.checks.boundaries import check_target
from ddcouple.case.checks.table import Table
from ddcouple.case.model import Probe
from ddcouple.case.record import ELASTODYNAMICS
from ddcouple.errors import choices


def check_probe(probe: Probe, table: Table) -> None:
    table.unique_name(probe.name)
    selector = table.one_of(probe, "at", "on", "dof", "dofs", "interface")
    check_target(probe, selector, table)
    table.distinct("dofs", probe.dofs)
    if selector in ("dof", "dofs") and probe.subdomain is None:
        table.lacks("subdomain", f"is missing; it says whose unknowns `{selector}` counts")
    if probe.interface is not None:
        _check_multiplier(probe, probe.interface, table)
    elif probe.row is not None:
        table.lacks("row", "needs an `interface`")
    if selector and table.case.physics:
        known = _quantities(selector, table.case.physics)
        for quantity in probe.exact or ():
            if quantity and quantity not in known:
                message = f"this probe has no such quantity; {choices(quantity, known)}"
                table.refuse(("exact", quantity), message)


def _check_multiplier(probe: Probe, name: str, table: Table) -> None:
    table.forbid(probe, ["subdomain"], "cannot stand beside `interface`")
    if probe.row is None:
        table.lacks("row", "is missing; the rows of an interface count from 0")
    if not any(key[0] == "interface" for key in table.problems.damaged):
        named = [each.name for each in table.case.interface if each.name]
        table.knows("interface", "interface", name, named)


def _quantities(selector: str, physics: str) -> list[str]:
    if selector == "interface":
        return ["multiplier"]
    at_support = selector in ("on", "dofs")
    if physics != ELASTODYNAMICS:
        return ["flux" if at_support else "value"]
    names = ["reaction", "impulse"] if at_support else ["displacement", "velocity", "acceleration"]
    if selector in ("dof", "dofs"):
        return names
    return [f"{name}.{axis}" for name in names for axis in "xyz"]
