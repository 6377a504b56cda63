"""Mistakes that involve several keys, as far as they show without a mesh."""

from collections.abc import Callable
from typing import Any

from ddcouple.case.case import KEYS, Case, expressions_in
from ddcouple.case.checks.boundaries import check_boundary
from ddcouple.case.checks.interfaces import check_interface
from ddcouple.case.checks.probes import check_probe
from ddcouple.case.checks.subdomains import check_material, check_subdomain
from ddcouple.case.checks.table import Table
from ddcouple.case.model import MAX_WINDOWS
from ddcouple.case.problems import Key, Problems
from ddcouple.case.record import ADVECTION_DIFFUSION, Record
from ddcouple.case.signals import gaps

_CHECKS: dict[str, Callable[[Any, Table], None]] = {
    "material": check_material,
    "subdomain": check_subdomain,
    "boundary": check_boundary,
    "interface": check_interface,
    "probe": check_probe,
}


def check(case: Case, problems: Problems) -> None:
    """Add to `problems`. Any table of the case may be None, if it could not be read."""
    if not case.subdomain:
        problems.lacks(("subdomain",), "is missing; a case needs at least one [subdomain.NAME]")
    for section, check_table in _CHECKS.items():
        tables = getattr(case, section)
        for name, record in tables.items() if isinstance(tables, dict) else enumerate(tables):
            if record is not None:
                _check_physics(record, (section, name), case, problems)
                check_table(record, Table(case, (section, name), problems))
    method = case.coupling and case.coupling.method
    if case.physics == ADVECTION_DIFFUSION and method == "prakash-hjelmstad":
        problems.add(("coupling", "method"), "advection-diffusion is always coupled by 'galerkin'")
    if case.time:
        _check_time(case, problems)


def _check_physics(record: Record, key: Key, case: Case, problems: Problems) -> None:
    owners = {
        name: field.json_schema_extra["x-physics"]
        for name, field in type(record).model_fields.items()
        if isinstance(field.json_schema_extra, dict)
    }
    own = [name for name, _ in record if owners.get(name, case.physics) == case.physics]
    for name in record.given(*type(record).model_fields):
        if case.physics and name not in own:
            problems.add(
                (*key, name),
                f"belongs to {owners[name]}; the keys for {case.physics} are {', '.join(own)}",
            )
        elif isinstance(inner := getattr(record, name), Record):
            _check_physics(inner, (*key, name), case, problems)


def _check_time(case: Case, problems: Problems) -> None:
    end, window = case.time.end, case.time.window
    if window != "auto" and end / window > MAX_WINDOWS * (1 + 1e-9):
        problems.add(
            ("time", "window"), f"gives {end / window:.3g} windows; the limit is {MAX_WINDOWS:,}"
        )
    for name in KEYS if case.signal else ():
        for key, expression in expressions_in(getattr(case, name), (name,)):
            for gap in gaps(expression, 0.0 if key[2] == "initial" else end):
                problems.add(key, gap)
