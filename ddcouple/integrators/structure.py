"""A structural subdomain: Newmark or Rothe steps across a window, under either coupling.

At every substep   M a + C v + N(v) + K u + g = F,   with g the interface force on the ports.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ddcouple.arrays import Floats, Sparse
from ddcouple.integrators.base import MatrixSubdomain
from ddcouple.integrators.explicit import ExplicitStepper, sparse_pays
from ddcouple.integrators.forcing import Table
from ddcouple.integrators.motion import Motion
from ddcouple.integrators.newmark_schemes import Scheme, galerkin, prakash_hjelmstad
from ddcouple.integrators.protocol import Equations, Setting
from ddcouple.integrators.steppers import NonlinearStepper, SolvingStepper, State, Stepper
from ddcouple.integrators.time_rules import instants, step_moments
from ddcouple.integrators.work import Books
from ddcouple.parallel.solver import Solver


def _stepper(equations: Equations, setting: Setting, scheme: Scheme) -> Stepper:
    space, damping = setting.space, equations.damping
    if equations.law is not None:
        return NonlinearStepper(equations, setting, scheme)
    if scheme.beta == 0 and (mass := space.diagonal_of(equations.mass)) is not None:
        diagonal = None if damping is None else space.diagonal_of(damping)
        if damping is None or diagonal is not None:
            return ExplicitStepper(equations, setting, scheme, mass, diagonal)
    return SolvingStepper(equations, setting, scheme)


class Structure(MatrixSubdomain):
    def __init__(self, equations: Equations, setting: Setting, scheme: Scheme) -> None:
        super().__init__(equations, setting)
        self._scheme, self._stepper = scheme, _stepper(equations, setting, scheme)
        self._state, self.method = self._stepper.state, self._stepper.method
        self.explicit = scheme.explicit
        self.has_near_field = type(self._stepper) is SolvingStepper
        self._spread = (
            galerkin(scheme, setting.substeps, setting.moments)
            if setting.galerkin
            else prakash_hjelmstad(setting.substeps)
        )
        later = np.column_stack([self._spread.carry, self._spread.loads])
        self._spreading = np.vstack([np.eye(1, 1 + setting.moments), later])
        # A force that jumps changes the acceleration that the next step starts from.
        self._jumps = setting.galerkin and not scheme.rothe
        renewed = np.diff(self._spread.loads, axis=0, prepend=np.nan) != 0
        self._jumps_at = (self._jumps & renewed.any(axis=1)).tolist()
        self._motion = Motion(equations.holds)
        self._moves = self.space.any(self._motion.moves)
        self._external, self._no_force = np.zeros((2, self.space.size))
        self._row = np.zeros((1, equations.forcing.size))
        self._applied = np.zeros(len(self.ports.dofs))  # g, as the state's acceleration has it
        self._tables: tuple[tuple[float, float], Table, tuple[Floats, ...]] | None = None
        self._books = Books(self._stepper, equations, setting, scheme, self._external, self._moves)
        self._start_from(equations.initial["displacement"], equations.initial["velocity"])

    def _start_from(self, u: Floats, v: Floats) -> None:
        state, held = self._state, self._motion.dofs
        state.u[:], state.v[:] = u, v
        now = np.array([self.setting.start])
        first = self._motion.over(now, u[held], v[held])
        state.u[held], state.v[held], state.a[held] = (values[0] for values in first)
        self._set_external(self.equations.forcing.tabulate(instants(now)), 0)
        self.linearise()

    def _set_external(self, table: Table, row: int) -> None:
        self._external[self.equations.forcing.support] = table.row(row, self._row)[0]

    @cached_property
    def inverse_mass(self) -> Solver:
        return self.mass_solver(seldom=not self._jumps)

    def impedance_diagonal(self) -> Floats:
        if self._scheme.beta == 0:
            return 2 / self.setting.step * self.equations.mass.diagonal()
        return super().impedance_diagonal()

    def impedance(self) -> Sparse:
        equations, window = self.equations, self.setting.window
        matrix = 2 / window * equations.mass + window / 2 * equations.stiffness
        return matrix if equations.damping is None else matrix + equations.damping

    def rate(self) -> Floats:
        return self.ports.spread(self._state.v[self.ports.dofs])

    def push(self, impulse: Floats) -> Floats:
        state = self._state
        if impulse.any():
            state.v[:] -= self.moved_by(impulse[self.ports.rows])
        self._balance()
        return self.ports.spread(state.a[self.ports.dofs])

    def _balance(self) -> None:
        """Put the free unknowns' acceleration in equilibrium with all forces."""
        residual = self._external - self._stepper.internal_force()
        residual[self.ports.dofs] -= self._applied
        if self.space.any(residual.any()):
            self._state.a[:] += self.inverse_mass.solve(residual, np.empty_like(residual))

    def begin(self, load: Floats) -> Floats:
        if load.any():
            self._applied[:] = load[self.ports.rows]
            self._state.a[:] -= self.moved_by(self._applied)
        self._books.take_reaction(self._applied)
        return self._readings(0.0)

    def _window(self, start: float, end: float) -> tuple[Table, tuple[Floats, ...]]:
        """The loads and the supports' motion, worked out once for the prediction and the step."""
        if self._tables is None or self._tables[0] != (start, end):
            forcing, held, state = self.equations.forcing, self._motion.dofs, self._state
            times = self.setting.times(start, end)
            rothe = self._scheme.rothe
            rule = step_moments(times, 1, forcing.expressions) if rothe else instants(times[1:])
            motion = (
                self._motion.over(times, state.u[held], state.v[held], rothe) if self._moves else ()
            )
            self._tables = (start, end), forcing.tabulate(rule), motion
        return self._tables[1:]

    def _forces(self, load: Floats, applied: Floats) -> Floats:
        """g at the steps' edges, along the first axis."""
        moments = self.setting.moments
        forces = np.empty((1 + moments, *load.shape[:-2], len(self.ports.dofs)))
        forces[0], forces[1 : 1 + moments] = applied, load.take(self.ports.rows, -1).swapaxes(0, -2)
        return np.dot(self._spreading, forces.reshape(1 + moments, -1)).reshape(
            len(self._spreading), *forces.shape[1:]
        )

    def _sweep(
        self, state: State, forces: Floats, window: tuple[Table, tuple[Floats, ...]] | None
    ) -> Floats:
        """Cross a window and return the trace. Without `window`, only the interface loads it."""
        steps, step = self.setting.substeps, self._stepper.step
        dofs: Any = self.ports.dofs if state.u.ndim == 1 else (..., self.ports.dofs)  # much quicker
        books = self._books if state is self._state else None
        table, motion = window or (None, ())
        if table is None:
            force = self._no_force if state.u.ndim == 1 else np.zeros(state.u.shape)
        else:
            force = self._external
        varies = table is not None and not self.equations.forcing.steady
        velocities = np.empty(forces.shape)
        velocities[0] = state.v[dofs]
        for j in range(steps):
            if self._jumps_at[j]:
                self._jump(state, forces[j] - forces[j + 1])
            if books:
                books.before_step(forces[j + 1] if self._jumps_at[j] else None)
            if varies:
                self._set_external(table, j)  # type: ignore
            external = force[dofs]
            force[dofs] = external - forces[j + 1]
            held = tuple(values[j + 1] for values in motion)
            step(state, force, held or None, steps - j, table is None)  # type: ignore
            force[dofs] = external
            velocities[j + 1] = state.v[dofs]
            if books:
                books.after_step(forces[j + 1])
        return (velocities.T @ self._spread.traces).swapaxes(0, -2)

    def _jump(self, state: State, change: Floats) -> None:
        if (inverse := self.inverse_mass.inverse_diagonal) is not None:
            state.a[..., self.ports.dofs] += inverse[self.ports.dofs] * change
        elif change.ndim == 1:
            state.a[:] += self.moved_by(change)
        else:
            force, motion = np.zeros((2, *state.a.shape))
            force[:, self.ports.dofs] = change
            state.a[:] += self.inverse_mass.solve(force, motion)

    def _trace(self, own: Floats) -> Floats:
        return self.ports.spread(np.swapaxes(own, -1, -2))

    def predict(self, start: float, end: float, load: Floats) -> Floats:
        forces, support = self._forces(load, self._applied), self.equations.forcing.support
        window, present = self._window(start, end), self._external[support].copy()
        trace = self._sweep(self._stepper.trial(), forces, window)
        self._external[support] = present
        return self._trace(trace)

    def respond(self, loads: Floats) -> Floats:
        stepper, rest = self._stepper, np.zeros(len(self.ports.dofs))
        if stepper.stacks:
            return self._trace(
                self._sweep(stepper.trial(len(loads)), self._forces(loads, rest), None)
            )
        traces = [self._sweep(stepper.trial(1), self._forces(load, rest), None) for load in loads]
        return self._trace(np.array(traces))

    def unforced(self, start: Floats, load: Floats) -> tuple[Floats, Floats]:
        state, rest = self._stepper.trial(1), np.zeros(len(self.ports.dofs))
        state.v[:] = start
        return self._trace(self._sweep(state, self._forces(load[None], rest), None))[0], state.v[0]

    def response(self, loads: Sparse) -> Sparse:
        many = sparse_pays(loads.shape[1], self.setting.substeps, self.space.components)
        if isinstance(self._stepper, ExplicitStepper) and many:
            return self._stepper.sparse_response(self._spread, loads)
        return super().response(loads)

    def correct(self, start: float, end: float, load: Floats) -> Floats:
        forces = self._forces(load, self._applied)
        self._books.open_window()
        trace = self._sweep(self._state, forces, self._window(start, end))
        self._applied[:], self._tables = forces[-1], None
        if self._spread.stepwise:
            return self._readings(-self.setting.window * np.vdot(trace.T, load[:, self.ports.rows]))
        return self._readings(-self._books.work_on_ports(forces))

    def _readings(self, interface_work: float) -> Floats:
        state, books, stiffening = self._state, self._books, self._scheme.stiffening
        kinetic, strain, inertial, moved = self._stepper.squares(stiffening != 0)
        if stiffening and self._jumps:  # here the invariant has the acceleration without g
            dofs, free = self.ports.dofs, ~self.equations.held[self.ports.dofs]
            inertial += (free * self._applied) @ (2 * state.a[dofs] + self._moved_ports())
        modified = kinetic + strain + stiffening * self.setting.step**2 * inertial
        ledger = kinetic / 2, strain / 2, modified / 2, *books.totals(), interface_work, moved
        probes = self.equations.probes.read(self._probed)
        return np.concatenate([ledger, probes, self.ports.spread(state.u[self.ports.dofs])])

    def _moved_ports(self) -> Floats:
        if (inverse := self.inverse_mass.inverse_diagonal) is not None:
            return inverse[self.ports.dofs] * self._applied
        return self.moved_by(self._applied)[self.ports.dofs]

    @cached_property
    def _probed(self) -> dict[str, Floats]:
        return self.fields() | {
            "acceleration": self._state.a,
            "reaction": self._books.reaction,
            "impulse": self._books.impulse,
        }

    def linearise(self) -> None:
        if isinstance(self._stepper, NonlinearStepper):
            self._stepper.linearise(self._state.v)

    def fields(self) -> dict[str, Floats]:
        return {"displacement": self._state.u, "velocity": self._state.v}

    def state(self) -> dict[str, Floats]:
        applied = np.zeros(self.space.size)
        applied[self.ports.dofs] = self._applied
        state = self._probed | {"interface_force": applied, "external_force": self._external}
        if isinstance(self._stepper, NonlinearStepper):
            state["linearised_at"] = self._stepper.linearised_at
        return state

    def restore(self, state: dict[str, Floats]) -> None:
        for name, field in self._probed.items():
            field[:] = state[name]
        self._applied[:] = state["interface_force"][self.ports.dofs]
        self._external[:] = state["external_force"]
        if isinstance(self._stepper, NonlinearStepper):
            self._stepper.linearise(state["linearised_at"])
