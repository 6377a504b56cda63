"""The stiff-edge plate as one mesh at the small step, in a tight SciPy loop: the baseline."""

import time

import numpy as np
import scipy.sparse as sp

_SIZE, _STEP, _SUBSTEPS, _POISSON = 0.01, 0.0005, 16, 0.25
_YOUNG, _ROWS = np.repeat([1.0, 256.0], [1000, 50]), 200


def _integrals(weights: np.ndarray) -> list[list[sp.csr_array]]:
    """[p][q] = the integrals of derivative p of one hat function times derivative q of another."""
    shape = (len(weights), len(weights) + 1)
    left, right, cells = sp.eye_array(*shape), sp.eye_array(*shape, k=1), sp.diags_array(weights)
    mean, slope = (left + right) / 2, right - left
    return [
        [mean.T @ cells @ mean + slope.T @ cells @ slope / 12, mean.T @ cells @ slope],
        [slope.T @ cells @ mean, slope.T @ cells @ slope],
    ]


def _stiffness() -> sp.csr_array:
    """Bilinear squares in plane stress, as products of integrals along x and along y."""
    x, y = _integrals(_YOUNG), _integrals(np.ones(_ROWS))
    shear, volumetric = 1 / (2 + 2 * _POISSON), _POISSON / (1 - _POISSON**2)
    total = 0
    for i, j in np.ndindex(2, 2):
        moduli = shear * (i == j) * np.eye(2)
        moduli[i, j] += volumetric
        moduli[j, i] += shear
        total = total + sp.kron(sp.kron(x[1 - i][1 - j], y[i][j]), moduli, "csr")
    return sp.csr_array(total)


def step_plate(windows: int) -> tuple[float, np.ndarray]:
    """Seconds of stepping, and the displacement along x at (9, 1.5) after each window."""
    along, across = (np.r_[0.5, np.ones(count - 1), 0.5] for count in (len(_YOUNG), _ROWS))
    yielding = (_STEP / _SIZE) ** 2 / np.outer(along, across).repeat(2)
    yielding[: 2 * len(across)] = 0
    kick = sp.csr_array(sp.diags_array(-yielding) @ _stiffness())
    kick.eliminate_zeros()
    kick.indices, kick.indptr = kick.indices.astype(np.int32), kick.indptr.astype(np.int32)
    edge, probe = slice(-2 * len(across), None, 2), 2 * (900 * len(across) + 150)
    push = -1e-3 * _SIZE * across * yielding[edge]
    (u, change), found, began = np.zeros((2, len(yielding))), [], time.perf_counter()
    for now in _STEP * np.arange(windows * _SUBSTEPS):
        change += kick @ u
        change[edge] += (now < 1) * np.sin(np.pi * now) ** 2 * push
        u += change
        found.append(u[probe])
    return time.perf_counter() - began, np.array(found[_SUBSTEPS - 1 :: _SUBSTEPS])
