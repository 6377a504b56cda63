"""Checks of interfaces."""

import numpy as np

from ddcouple.case.checks.table import Table
from ddcouple.case.model import Interface, PointLink
from ddcouple.case.record import ELASTODYNAMICS


def check_interface(interface: Interface, table: Table) -> None:
    table.unique_name(interface.name)
    _check_law(interface, table)
    if interface.between and interface.between[0] == interface.between[1]:
        table.refuse("between", "must name two different subdomains")
    if interface.link:
        _check_link(interface, table)
    elif interface.between:
        _check_contact(interface, table)
    else:
        table.lacks(None, "needs `between` for meshes that touch, or `link`")


def _check_law(interface: Interface, table: Table) -> None:
    if interface.law != "robin":
        for name in interface.given("coefficients", "forcing"):
            table.lacks(name, 'needs law = "robin"')
    elif table.case.physics == ELASTODYNAMICS:
        table.refuse("law", "'robin' is for advection-diffusion; known: 'bonded', 'free'")
    elif interface.coefficients is None:
        table.lacks("coefficients", "is missing; a Robin law needs them, as in [[1, -1], [-1, 1]]")


def _check_contact(interface: Interface, table: Table) -> None:
    between = interface.between or ()
    for side, name in enumerate(between):
        subdomain = table.subdomain(("between", side), name)
        if subdomain and subdomain.form in ("matrices", "solver"):
            table.lacks("link", f"is missing; {name!r} has no mesh by which to touch another")
    if interface.velocity:
        table.lacks("velocity", "needs a `link`")
    for side, entries in enumerate(interface.forcing or ()):
        if len(entries) > 1:
            table.lacks("forcing", f"needs one expression for {between[side]!r}, or a `link`")
    for place, other in table.earlier():
        if (
            isinstance(other, Interface)
            and not other.link
            and {*(other.between or ())} == {*between}
        ):
            table.lacks("between", f"interface[{place}] already gives the law for this pair")


def _check_link(interface: Interface, table: Table) -> None:
    link = interface.link or {}
    for name, rows in link.items():
        subdomain = table.subdomain(("link", name), name)
        form = subdomain.form if subdomain else None
        if isinstance(rows, PointLink) and form in ("matrices", "solver"):
            table.refuse(("link", name), f"must be a matrix: {name!r} has no mesh with points")
        elif not isinstance(rows, PointLink) and form == "mesh":
            table.refuse(("link", name), f"must be {{ at = [points] }}, since {name!r} is a mesh")
    counts = {name: len(rows) for name, rows in link.items() if isinstance(rows, np.ndarray)}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name!r} has {count}" for name, count in counts.items())
        table.refuse("link", f"needs the same number of rows on every side, but {listed}")
    if interface.law == "free":
        table.refuse("link", "joins nothing when the law is 'free'; remove the interface")
    if interface.between and set(interface.between) != set(link):
        table.refuse("between", f"must name the sides of `link`: {', '.join(map(repr, link))}")
    if interface.law == "robin" and not interface.between:
        table.lacks("between", "is missing; it gives the order of the sides in a Robin law")
