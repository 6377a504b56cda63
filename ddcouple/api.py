"""Running a case from Python."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddcouple.arrays import Floats
from ddcouple.case import Case, load_case, make_case
from ddcouple.errors import InputError
from ddcouple.runtime.log import Log

if TYPE_CHECKING:
    from ddcouple.parallel.crew import Crew


@dataclass(frozen=True)
class Result:
    """What a run gave; the same on every rank."""

    history: dict[str, Floats] = field(repr=False)
    """The columns of history.csv, by name."""
    fields: dict[str, dict[str, Floats]] = field(repr=False)
    """Each subdomain's fields at the end, with a row for each of its nodes or unknowns."""
    points: dict[str, Floats] = field(repr=False)
    """The nodes of each subdomain that has a mesh."""
    summary: dict[str, Any] = field(repr=False)
    """The contents of summary.json."""

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result: {summary['status']} at t = {summary['time']:g}; {', '.join(self.history)}>"
        )


def run(
    case: Case | Mapping[str, Any] | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    comm: Any = None,
    restart: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
) -> Result:
    """Run a case, a mapping with a case file's keys, or a case file.

    Every rank of `comm` (by default all ranks) calls this with the same arguments. Files are
    written only if there is an `out` folder. Raises `InputError` or `RunError` on every rank.
    """
    from ddcouple.simulation import Options, lead_ranks, simulate

    if out is None and (restart or wall_time is not None):
        raise InputError("`restart` and `wall_time` need the folder `out`, for the checkpoint")
    if not isinstance(case, Case | str | PathLike):
        case = make_case(case)
    options, log = Options(None if out is None else Path(out), restart, overwrite, wall_time), Log()

    def lead(crew: "Crew") -> Result:
        outcome = simulate(crew, case if isinstance(case, Case) else load_case(case), options, log)
        points = {body.name: body.points for body in outcome.stage.model.bodies if body.mesh}
        return Result(outcome.history(), outcome.stage.fields(), points, outcome.summary)

    shared: list[object] = []
    if isinstance(case, Case):
        solvers = [each.solver for each in case.subdomain.values() if each.solver is not None]
        shared = [*case.expressions(), *solvers]
    result = lead_ranks(lead, comm, shared)
    for text in log.warnings:
        warnings.warn(text, stacklevel=2)
    return result
