"""What a user's own solver must be able to do, and a check that it does."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ddcouple.arrays import Floats
from ddcouple.errors import InputError

DEFAULT_TOLERANCE = 1e-9
_METHODS = ("save", "restore", "advance", "trace")


class Solver(Protocol):
    """A subdomain that does its own stepping. Interfaces meet it at `size` ports.

    It may also have `tolerance`, the relative accuracy of its trace (by default 1e-9), and, in a
    structure, a method `displacement()` for the ports.
    """

    size: int

    def save(self) -> Any:
        """The whole state, as an array of floats."""

    def restore(self, state: Floats) -> None:
        """Go back to a state that `save` gave."""

    def advance(self, start: float, end: float, load: Callable[[float], Floats]) -> None:
        """Step from `start` to `end`. `load(t)` is the force on each port, or the heat into it."""

    def trace(self) -> Any:
        """The ports' present velocity, or their value."""


def port_count(solver: Any) -> int:
    if missing := [name for name in _METHODS if not callable(getattr(solver, name, None))]:
        raise InputError(f"the solver lacks the method {' and '.join(missing)}")
    size = getattr(solver, "size", None)
    if not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"the solver's `size` must be its number of ports, not {size!r}")
    return int(size)


def state_of(solver: Solver) -> Floats:
    state = solver.save()
    try:
        return np.array(state, float, ndmin=1)
    except (TypeError, ValueError):
        kind = type(state).__name__
        raise InputError(
            f"the solver's save() must give an array of floats, not a {kind}"
        ) from None


def at_ports(solver: Solver, method: str = "trace") -> Floats:
    values = np.array(getattr(solver, method)(), float, ndmin=1)
    if values.shape != (solver.size,):
        message = f"gives the shape {values.shape}, and its `size` is {solver.size}"
        raise InputError(f"the solver's {method}() {message}")
    return values


def slope(
    answer: Callable[[Floats], Floats], direction: Floats, base: Floats, share: float
) -> Floats:
    """The change of `answer` from `base` per unit of load. Units are the user's, so the load is
    sized by trial to change the answer by about this share."""
    size, wanted = 1.0, share * abs(base).max()
    for _ in range(4):
        change = answer(size * direction) - base
        found, tried = abs(change).max(), size
        if found and (not wanted or 0.01 < found / wanted < 100):
            break
        size *= wanted / found if found else 1e9
    return change / tried


def check_solver(solver: Solver, window: float, start: float = 0.0) -> None:
    """Try a solver on one window, and raise an `InputError` that lists what it does wrong.

    The solver is left in the state in which it came.
    """
    size, first, trace = port_count(solver), state_of(solver), at_ports(solver)
    if hasattr(solver, "displacement"):
        at_ports(solver, "displacement")
    tolerance, problems = getattr(solver, "tolerance", DEFAULT_TOLERANCE), []

    def after(load: Floats, length: float = window) -> Floats:
        solver.restore(first.copy())
        solver.advance(start, start + length, lambda _: load)
        return at_ports(solver)

    try:
        free = after(np.zeros(size))
        if not np.isfinite(free).all():
            raise InputError("the solver's trace() is not finite after one window")
        gains = np.array([slope(after, unit, free, 1.0) @ unit for unit in np.eye(size)])
        if len(deaf := np.flatnonzero(gains == 0)):
            problems.append(f"the load on port {deaf[0]} does not change its trace")
        short = after(np.zeros(size), 1e-4 * window)
        pushes = [slope(lambda f: after(f, 1e-4 * window), e, short, 1.0) @ e for e in np.eye(size)]
        if min(pushes) < 0:
            port = np.argmin(pushes)
            problems.append(f"a positive load on port {port} must raise its trace, and lowers it")
        solver.restore(first.copy())
        if not np.array_equal(at_ports(solver), trace):
            problems.append("restore() does not bring back the trace from the time of save()")
        if abs(after(np.zeros(size)) - free).max() > tolerance * abs(free).max():
            problems.append(
                "the same window gives another trace after restore(): save() omits state"
            )
    finally:
        solver.restore(first.copy())
    if problems:
        raise InputError("\n  ".join(["the solver cannot be coupled:", *problems]))
