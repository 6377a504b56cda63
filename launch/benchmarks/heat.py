"""Multirate diffusion against one Crank-Nicolson system at the small step.

A wall's face value swings four times in a unit of time. The swing dies out within a thin skin,
which takes 16 steps to the wall's one; only the slow rise of the mean goes deeper.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from benchmarks.measure import Run, difference, run
from benchmarks.models import Keys, part

_COLUMNS, _ROWS, _SKIN, _SIZE = 1000, 200, 40, 0.002
_WINDOW, _END, _SUBSTEPS = 1 / 16, 8, 16
_DIFFUSIVITY, _FREQUENCY = 1e-3, 8 * np.pi
_PROBES = {"skin": 5, "wall": 50}  # columns of nodes, on the row y = 0


def heated_wall(split: bool) -> Keys:
    cut, far, top = _SKIN * _SIZE, _COLUMNS * _SIZE, _ROWS * _SIZE
    parts = {
        "skin": part([0, 0], [cut, top], [_SKIN, _ROWS], "brick", substeps=_SUBSTEPS),
        "wall": part([cut, 0], [far, top], [_COLUMNS - _SKIN, _ROWS], "brick"),
    }
    whole = {"wall": part([0, 0], [far, top], [_COLUMNS, _ROWS], "brick", substeps=_SUBSTEPS)}
    face = f"(1 - cos({_FREQUENCY} * t)) * (1 + cos(pi * y / {top}))"
    return {
        "physics": "advection-diffusion",
        "time": {"end": _END, "window": _WINDOW},
        "material": {"brick": {"diffusivity": _DIFFUSIVITY}},
        "subdomain": parts if split else whole,
        "boundary": [{"on": "xmin", "value": face}],
        "probe": [{"name": name, "at": [i * _SIZE, 0]} for name, i in _PROBES.items()],
    }


def _exact_in_time(times: np.ndarray) -> np.ndarray:
    """The bilinear elements' solution along y = 0, by modes: each cosine in y is one of them."""
    counts = np.diag([1.0, *[2] * (_COLUMNS - 1), 1])
    beside = np.eye(_COLUMNS + 1, k=1) + np.eye(_COLUMNS + 1, k=-1)
    mass, total, w = (2 * counts + beside) / 6, 0, _FREQUENCY
    for cosine in (1, np.cos(np.pi / _ROWS)):
        across = 6 * (1 - cosine) / (2 + cosine)
        stiffness = _DIFFUSIVITY / _SIZE**2 * (counts - beside + across * mass)
        rates, modes = scipy.linalg.eigh(stiffness[1:, 1:], mass[1:, 1:])
        # q' + rate q = by_value g + by_slope g', with g = 1 - cos(w t)
        by_value, by_slope = -stiffness[0, 1:] @ modes, -mass[0, 1:] @ modes
        swing = -(by_value + 1j * w * by_slope) / (rates + 1j * w)
        decay, turn = np.exp(-np.outer(times, rates)), np.exp(1j * w * times)[:, None]
        total += (by_value / rates * (1 - decay) + (swing * (turn - decay)).real) @ modes.T
    return np.pad(total, [(0, 0), (1, 0)])


def _error(done: Run) -> float:
    exact = _exact_in_time(done.history["time"])[:, list(_PROBES.values())]
    return difference(np.column_stack([done.history[f"{n}.value"] for n in _PROBES]), exact)


def heat() -> Iterator[str]:
    """Multirate diffusion against one system at the small step."""
    single, split = run(heated_wall(False)), run(heated_wall(True))
    yield f"{split.summary['unknowns']:,} unknowns, on one rank"
    yield f"one system: {single.whole:.1f} s in all, error in time {_error(single):.2e}"
    yield f"16 steps to 1: {split.whole:.1f} s in all, error in time {_error(split):.2e}"
    yield f"gain {single.whole / split.whole:.1f}"
