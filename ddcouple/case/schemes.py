"""The integrators that a case may name, and their parameters."""

from collections.abc import Iterator
from typing import Annotated, Any

from ddcouple.case.kinds import is_table, list_of, number, one_of, whole
from ddcouple.case.problems import Key
from ddcouple.case.record import (
    ADVECTION_DIFFUSION,
    ELASTODYNAMICS,
    REQUIRED,
    Kind,
    Record,
    Scope,
    key,
    refusal,
)

MAX_DEGREE = 6

# The parameters that each name fixes, or with None leaves to the user. The default is first.
SCHEMES: dict[str, dict[str, dict[str, Any]]] = {
    ELASTODYNAMICS: {
        "average-acceleration": {"beta": 0.25, "gamma": 0.5},
        "central-difference": {"beta": 0.0, "gamma": 0.5},
        "linear-acceleration": {"beta": 1 / 6, "gamma": 0.5},
        "newmark": {"beta": None, "gamma": None},
        "rothe": {},
    },
    ADVECTION_DIFFUSION: {
        "crank-nicolson": {"degree": 1},
        "backward-euler": {"degree": 0},
        "forward-euler": {"degree": 0},
        "dg": {"degree": None},
        "cg": {"degree": None},
        "gauss": {"degree": None},
        "adams-bashforth": {"degree": None},
        "adams-moulton": {"degree": None},
        "dgit": {"degree": None, "theta": None, "side": None},
    },
}
PARAMETERS = SCHEMES[ELASTODYNAMICS] | SCHEMES[ADVECTION_DIFFUSION]
_NAME = one_of(*PARAMETERS)


class Integrator(Record):
    """A scheme in time, with its parameters."""

    name: Annotated[str, _NAME] = key("The scheme.", REQUIRED)
    beta: Annotated[float | None, number(0)] = key("Newmark's beta.")
    gamma: Annotated[float | None, number(0.5)] = key("Newmark's gamma.")
    degree: Annotated[int | None, whole(0, MAX_DEGREE)] = key("The polynomial degree in time.")
    theta: Annotated[tuple[float, ...] | None, list_of(number(), 0)] = key(
        "The points of the side conditions, in steps from the step's start."
    )
    side: Annotated[tuple[tuple[float, ...], ...] | None, list_of(list_of(number()), 0)] = key(
        "For each point, the weights of the values at the step's end, its start, and before."
    )


def named_integrator(name: str) -> Integrator:
    return Integrator.model_construct(name=name, **PARAMETERS[name])


def default_integrator(physics: str) -> Integrator:
    return named_integrator(next(iter(SCHEMES[physics])))


def _read(value: Any, scope: Scope) -> Integrator:
    if not is_table(value):
        name = _NAME.read(value, scope)
        if wanted := [each for each, fixed in PARAMETERS[name].items() if fixed is None]:
            example = ", ".join([f'name = "{name}"', *(f"{each} = ..." for each in wanted)])
            raise ValueError(f"{name!r} has parameters; write {{ {example} }}")
        return named_integrator(name)
    integrator = Integrator.model_validate(value, context=scope)
    if found := list(_parameter_mistakes(integrator)) or list(_shape_mistakes(integrator)):
        raise refusal(found)
    fixed = {name: each for name, each in PARAMETERS[integrator.name].items() if each is not None}
    return integrator.model_copy(update=fixed)


def _parameter_mistakes(integrator: Integrator) -> Iterator[tuple[Key, str]]:
    name, parameters = integrator.name, PARAMETERS[integrator.name]
    for parameter in ("beta", "gamma", "degree", "theta", "side"):
        given, fixed = getattr(integrator, parameter), parameters.get(parameter)
        takers = [each for each in PARAMETERS if PARAMETERS[each].get(parameter, 0) is None]
        hint = f"it can be chosen for {', '.join(map(repr, takers))}"
        if given is None and name in takers:
            yield (parameter,), f"is missing; {name!r} needs it"
        elif given is not None and parameter not in parameters:
            yield (parameter,), f"{name!r} has no {parameter}; {hint}"
        elif given is not None and fixed is not None and abs(given - fixed) > 1e-12:
            yield (parameter,), f"is always {fixed:g} for {name!r}; {hint}"


def _shape_mistakes(integrator: Integrator) -> Iterator[tuple[Key, str]]:
    degree, theta, side = integrator.degree or 0, integrator.theta or (), integrator.side or ()
    if integrator.name == "cg" and degree < 1:
        yield ("degree",), "must be at least 1 for 'cg'"
    if len(theta) > degree + 1:
        yield ("theta",), f"may have {degree + 1} points for degree {degree}, not {len(theta)}"
    if len(set(theta)) < len(theta):
        yield ("theta",), "has the same point twice"
    if any(point > 1 for point in theta):
        yield ("theta",), "cannot lie beyond the step's end, which is 1"
    if len(side) != len(theta):
        yield ("side",), f"needs a row for each of the {len(theta)} points, not {len(side)} rows"
    if len({len(row) for row in side}) > 1:
        yield ("side",), "has rows of different lengths; fill them up with zeros"


INTEGRATOR = Kind(_read, {"anyOf": [_NAME.schema, Integrator]})
