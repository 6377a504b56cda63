"""Dropping the rows of links that other rows and the supports imply."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ddcouple.arrays import Flags, Floats, Sparse, flagged, positions
from ddcouple.case import Case
from ddcouple.case.record import ELASTODYNAMICS
from ddcouple.integrators.motion import Hold, held_dofs
from ddcouple.plan.rows import Bond
from ddcouple.plan.supports import SOME_TIMES

_SHIFT = 1e-14  # keeps the pivot of an implied row from being exactly zero
_IMPLIED = 1e-11  # the squared sine of a row's angle to those before it


def drop_redundant(case: Case, bonds: list[Bond], links: list[Bond], held: list[Hold]) -> None:
    """Changes the links. An implied row that asks for something else is refused."""
    every = bonds + links
    starts = np.cumsum([0, *(bond.rows.shape[0] for bond in every)])
    rows = sp.csr_array(sp.vstack([bond.rows for bond in every]))
    free = sp.csr_array(rows.multiply(~flagged(rows.shape[1], held_dofs(held))))
    sizes = np.sqrt(free.multiply(free).sum(axis=1))
    scale = sp.diags_array(1 / np.where(sizes > 0, sizes, 1))
    gram = sp.csr_array(scale @ free @ free.T @ scale)
    implied = _implied(gram)
    if not implied.any():
        return
    asked = scale @ _asked(case, every, rows, held)
    misses, (dropped, kept) = asked[implied], map(np.flatnonzero, (implied, ~implied))
    if len(kept):
        factor = _factor(gram[kept][:, kept], "MMD_AT_PLUS_A")
        misses = misses - gram[dropped][:, kept] @ factor.solve(asked[kept])
    broken = dropped[abs(misses).max(axis=1) > 1e-8 * abs(asked).max()]
    for link, start in zip(links, starts[len(bonds) :], strict=False):
        for row in broken[(broken >= start) & (broken < start + link.listed)] - start:
            message = f"row {row} contradicts the supports or the rows before it"
            raise case.error(f"{link.key}.link", message)
        link.kept = np.flatnonzero(~implied[start : start + link.listed])
        link.rows = link.rows[link.kept]
        link.drive = [hold.renumbered(positions(link.listed, link.kept)) for hold in link.drive]


def _factor(gram: Sparse, ordering: str) -> Any:
    from scipy.sparse.linalg import splu

    shifted = sp.csc_matrix(gram + _SHIFT * sp.eye_array(gram.shape[0]))
    return splu(shifted, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _implied(gram: Sparse) -> Flags:
    """Each row that those before it imply. A good ordering first finds where to look."""
    if gram.nnz == gram.shape[0] == np.count_nonzero(gram.diagonal()):
        return np.zeros(gram.shape[0], bool)
    from scipy.sparse.csgraph import connected_components

    def small_pivots(matrix: Sparse, ordering: str) -> Flags:
        factor = _factor(matrix, ordering)
        return abs(factor.U.diagonal())[factor.perm_c] < _IMPLIED

    implied = small_pivots(gram, "MMD_AT_PLUS_A")
    if implied.any():
        _, groups = connected_components(gram, directed=False)
        suspect = np.flatnonzero(np.isin(groups, groups[implied]))
        implied[suspect] = small_pivots(gram[suspect][:, suspect], "NATURAL")
    return implied


def _asked(case: Case, bonds: list[Bond], rows: Sparse, held: list[Hold]) -> Floats:
    """What each row asks of the free unknowns, at some times."""
    holds = held + [hold for bond in bonds for hold in bond.drive]
    lowest = int(case.physics == ELASTODYNAMICS)
    order = next(k for k in (lowest, 2) if all(hold.derivative(k) for hold in holds))

    def values(hold: Hold) -> Floats:
        return hold.derivative(order)(hold.points, t=case.time.end * SOME_TIMES[:, None]).T  # type: ignore

    asked, start = np.zeros((rows.shape[0], len(SOME_TIMES))), 0
    for bond in bonds:
        for hold in bond.drive:
            asked[start + hold.dofs] = values(hold)
        start += bond.rows.shape[0]
    for hold in held:
        asked -= rows[:, hold.dofs] @ values(hold)
    return asked
