"""A subdomain's linear solver: a PETSc KSP, with defaults that suit the PETSc at hand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Flags, Floats, Sparse
from ddcouple.errors import InputError, RunError
from ddcouple.parallel.space import PETSc, Space, options, through

# Below this many unknowns, a copy of the factor on each rank beats a distributed one.
_REDUNDANT_UNKNOWNS = 40_000
_SMALL_UNKNOWNS = 3_000  # PETSc's own factors have the least overhead per solve
_DIRECT = ("lu", "cholesky", "redundant", "svd", "qr", "telescope")


@dataclass(frozen=True)
class Hints:
    """What the solver should know about a subdomain's matrices."""

    symmetric: bool = True
    too_large_to_factorise: bool = False
    meshed: bool = False  # then the mass matrix is well conditioned
    points: Floats | None = None  # of the owned nodes, if there are rigid-body rotations


def reason_name(kind: Any, reason: int) -> str:
    return next((name for name, value in vars(kind).items() if value == reason), str(reason))


class Solver:
    """Solves for the unknowns that are not held; the held ones come out as zero.

    `role` extends the options prefix. A solver that is `seldom` used iterates with Jacobi,
    which suits mass matrices, and saves a factorisation.
    """

    def __init__(
        self,
        space: Space,
        rows: Sparse,
        held: Flags,
        hints: Hints,
        role: str = "",
        seldom: bool = False,
        changing: bool = False,
    ) -> None:
        self._space, self._held = space, np.flatnonzero(held)
        self._free = 1 - space.with_ghosts(held)
        self._prefix = f"{space.prefix}_{role}"
        diagonal = None if changing else space.diagonal_of(rows)
        self.inverse_diagonal: Floats | None = None
        if diagonal is not None:
            self.inverse_diagonal = np.divide(1.0, diagonal, out=np.zeros(space.size), where=~held)
            self.method = "diagonal"
            return
        self.matrix = space.petsc_matrix(self._without_held(rows))
        self._rhs, self._solution = (space.keep(vector) for vector in self.matrix.createVecs())
        self.ksp = space.keep(PETSc.KSP().create(space.comm))
        try:
            self._configure(hints, seldom)
        except PETSc.Error as error:
            message = f"PETSc cannot set up the solver with the options -{self._prefix}*"
            raise InputError(f"{message}: {petsc_cause(error)}") from None

    def _without_held(self, rows: Sparse) -> Sparse:
        rows = sp.csr_array(rows, copy=True)
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        rows.data *= np.where(row == rows.indices, 1.0, self._free[row] * self._free[rows.indices])
        return rows

    def _configure(self, hints: Hints, seldom: bool) -> None:
        ksp, database = self.ksp, PETSc.Options(self._prefix)
        # The matrix is not marked symmetric: round-off can leave an entry without its mirror, and
        # PETSc's nested dissection, which would then trust the pattern, never returns.
        krylov = "cg" if hints.symmetric else "gmres"
        defaults = {"ksp_rtol": "1e-14" if seldom else "1e-13", "ksp_atol": "1e-300"}
        if database.hasName("pc_type"):
            direct = database.getString("pc_type") in _DIRECT
            defaults["ksp_type"] = "preonly" if direct else krylov
        elif seldom or hints.too_large_to_factorise:
            defaults |= {"ksp_type": krylov, "pc_type": "jacobi" if seldom else "gamg"}
        else:
            defaults |= {"ksp_type": "preonly"} | self._factorisation(hints.symmetric)
        with options({self._prefix + name: value for name, value in defaults.items()}):
            ksp.setOptionsPrefix(self._prefix)
            ksp.setOperators(self.matrix)
            ksp.setFromOptions()
            kind, preconditioner = ksp.getType(), ksp.getPC().getType()
            if kind == "preonly" and preconditioner not in _DIRECT:
                raise InputError(
                    f"-{self._prefix}ksp_type preonly with the preconditioner "
                    f"{preconditioner!r} does not solve the equations; choose {krylov}"
                )
            if preconditioner in ("gamg", "hypre", "ml") and hints.points is not None:
                self._attach_rigid_modes(hints.points)
            ksp.setUp()
        self.method = preconditioner if kind == "preonly" else f"{kind} with {preconditioner}"

    def _factorisation(self, symmetric: bool) -> dict[str, str]:
        space, has = self._space, PETSc.Sys.hasExternalPackage
        chosen = {"pc_type": "cholesky" if symmetric else "lu"}
        if space.ranks > 1 and space.total > _REDUNDANT_UNKNOWNS and has("mumps"):
            return chosen | {"pc_factor_mat_solver_type": "mumps"}
        if space.total > _SMALL_UNKNOWNS and symmetric and has("suitesparse"):
            chosen["pc_factor_mat_solver_type"] = "cholmod"
        elif space.total > _REDUNDANT_UNKNOWNS and has("mumps"):
            chosen["pc_factor_mat_solver_type"] = "mumps"
        else:
            chosen["pc_factor_mat_ordering_type"] = "nd"
            chosen["pc_factor_zeropivot"] = "1e-290"  # the default is absolute; units are free
        if space.ranks == 1:
            return chosen
        return {"pc_type": "redundant"} | {f"redundant_{key}": chosen[key] for key in chosen}

    def _attach_rigid_modes(self, points: Floats) -> None:
        space = self._space
        vector = space.keep(self.matrix.createVecRight())
        vector.array[:] = points.ravel()
        self.matrix.setNearNullSpace(space.keep(PETSc.NullSpace().createRigidBody(vector)))

    def update(self, rows: Sparse) -> None:
        """New values in a `changing` matrix; they must lie in its first pattern."""
        rows = self._space.numbered(self._without_held(rows))
        self.matrix.zeroEntries()
        index = PETSc.IntType
        self.matrix.setValuesCSR(rows.indptr.astype(index), rows.indices.astype(index), rows.data)
        self.matrix.assemble()

    def solve(self, rhs: Floats, out: Floats) -> Floats:
        """Solve for each vector along the last axis. Clears the held entries of `rhs`."""
        if self.inverse_diagonal is not None:
            return np.multiply(self.inverse_diagonal, rhs, out=out)
        rhs[..., self._held] = 0
        if rhs.ndim == 1:
            through(self.ksp.solve, self._rhs, rhs, self._solution, out)
            self._check()
        elif len(rhs) > 1 and self.method in ("lu", "cholesky"):
            self._solve_block(rhs, out)
        else:
            for one, solution in zip(rhs, out, strict=True):
                self.solve(one, solution)
        out[..., self._held] = 0
        return out

    def _solve_block(self, rhs: Floats, out: Floats) -> None:
        """A factor is read once for all columns, which is several times faster."""
        space = self._space
        size = ((space.size, space.total), (PETSc.DECIDE, len(rhs)))
        blocks = [PETSc.Mat().createDense(size, comm=space.comm) for _ in range(2)]
        for block in blocks:
            space.keep(block).setUp()
            block.assemble()
        if space.size:
            blocks[0].getDenseArray()[:] = rhs.T
        self.ksp.getPC().setUp()  # after an update, the factor is still the old one
        factor = self.ksp.getPC().getFactorMatrix()
        factor.matSolve(*blocks)
        factor.destroy()
        if space.size:
            out[:] = blocks[1].getDenseArray().T
        for block in blocks:
            space.release(block)

    def _check(self) -> None:
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            raise RunError(
                f"the linear solver ({self.method}) failed with "
                f"{reason_name(PETSc.KSP.ConvergedReason, reason)} after "
                f"{self.ksp.getIterationNumber()} iterations; its options begin -{self._prefix}"
            )


def petsc_cause(error: Exception) -> str:
    """The telling end of a PETSc error, without its call stack."""
    lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()]
    told = [line for line in lines[1:] if line and "() at " not in line and "http" not in line]
    return " ".join(told) or lines[0]
