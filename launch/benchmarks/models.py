"""The cases that are timed."""

from typing import Any

EXPLICIT, IMPLICIT = "central-difference", "average-acceleration"
Keys = dict[str, Any]


def part(low: list[float], high: list[float], cells: list[int], material: str, **more: Any) -> Keys:
    return {"mesh": {"box": [low, high], "cells": cells}, "material": material, **more}


def cantilever() -> Keys:
    """An implicit, coarse root and an explicit, fine tip, on meshes that do not match."""
    return {
        "physics": "elastodynamics",
        "time": {"end": 0.02, "window": 1e-4},
        "material": {"beam": {"young": 4e9, "density": 7850, "plane": "stress"}},
        "subdomain": {
            "root": part([0, 0], [5, 1], [200, 40], "beam", integrator=IMPLICIT),
            "tip": part([5, 0], [10, 1], [400, 80], "beam", integrator=EXPLICIT, substeps=8),
        },
        "boundary": [
            {"on": "xmin", "displacement": [0, 0]},
            {"at": [10, 0], "force": [0, "-1e4 * sin(pi / 2 * min(t / 0.01, 1))^2"]},
        ],
        "probe": [{"name": "corner", "at": [10, 0]}],
    }


def stiff_edge(rows: int = 200, windows: int = 500) -> Keys:
    """A soft plate with a thin edge in which waves are 16 times as fast. Cells are 0.01 wide."""
    top, solid = rows / 100, {"poisson": 0.25, "density": 1, "plane": "stress"}
    plate = part([0, 0], [10, top], [1000, rows], "soft", integrator=EXPLICIT, substeps=1)
    edge = part([10, 0], [10.5, top], [50, rows], "stiff", integrator=EXPLICIT, substeps=16)
    return {
        "physics": "elastodynamics",
        "time": {"end": 8 * windows / 1000, "window": 0.008},
        "material": {"soft": solid | {"young": 1}, "stiff": solid | {"young": 256}},
        "subdomain": {"plate": plate, "edge": edge},
        "boundary": [
            {"on": "xmin", "displacement": [0, 0]},
            {"on": "xmax", "traction": ["where(t < 1, -1e-3 * sin(pi * t)^2, 0)", 0]},
        ],
        "probe": [{"name": "inside", "at": [9, 0.75 * top]}],
    }


def slabs(across: int, solver: str = "auto") -> Keys:
    """Two slabs of unit cubes, three thick, joined over their large faces."""
    cells, bump = [3, across, across], f"sin(pi * y / {across}) * sin(pi * z / {across})"
    return {
        "physics": "elastodynamics",
        "time": {"end": 40, "window": 2},
        "coupling": {"solver": solver},
        "material": {"solid": {"young": 1, "poisson": 0.3, "density": 1}},
        "subdomain": {
            "lower": part([0, 0, 0], cells, cells, "solid", integrator=IMPLICIT),
            "upper": part([3, 0, 0], [6, across, across], cells, "solid", integrator=EXPLICIT),
        },
        "boundary": [
            {"on": "xmin", "displacement": [0, 0, 0]},
            {"on": "xmax", "pressure": f"1e-3 * sin(pi * t / 40)^2 * {bump}"},
        ],
        "probe": [{"name": "top", "at": [6, across / 2, across / 2]}],
    }


def cavity(mesh: str, end: float, split: int | str) -> Keys:
    """A pressed block with a small cavity, round which the cells are fine: see cavity.geo."""
    block = {"mesh": mesh, "material": "solid", "integrator": EXPLICIT}
    return {
        "physics": "elastodynamics",
        "time": {"end": end, "window": "auto"},
        "material": {"solid": {"young": 1, "poisson": 0.3, "density": 1}},
        "subdomain": {"block": block | {"split": split}},
        "boundary": [
            {"on": "base", "displacement": [0, 0, 0]},
            {"on": "top", "pressure": "1e-3 * sin(pi / 2 * min(t / 0.5, 1))^2"},
        ],
        "probe": [
            {"name": "top", "at": [0.5, 0.5, 1]},
            {"name": "rim", "at": [0.515, 0.5, 0.75]},
        ],
    }


def pulse(refinements: int, adapt: bool) -> Keys:
    """A plane pulse that runs along a strip at speed 1. Refining by hand halves every cell."""
    shape, scale = "exp(-(x - 1)^2 / 0.04)", 1 if adapt else 2**refinements
    damped = {"name": "newmark", "gamma": 0.55, "beta": 1.05**2 / 4}
    strip = part([0, 0], [12, 0.4], [60 * scale, 2 * scale], "solid", integrator=damped)
    strip["mesh"]["simplices"] = True
    strip["initial"] = {"displacement": [shape, 0], "velocity": [f"50 * (x - 1) * {shape}", 0]}
    if adapt:
        strip["adapt"] = {"every": 50, "levels": refinements}
    return {
        "physics": "elastodynamics",
        "time": {"end": 6, "window": 0.004},
        "material": {"solid": {"young": 1, "density": 1}},
        "subdomain": {"strip": strip},
        "probe": [{"name": "far", "at": [2.4, 0.2]}],
    }
