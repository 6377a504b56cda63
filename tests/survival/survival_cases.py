"""Small models, which between them use every kind of state that a checkpoint holds."""

import copy

WINDOW = 1 / 32  # so that any number of windows ends at an exact time


def changed(case, values):
    case = copy.deepcopy(case)
    for key, value in values.items():
        *path, last = key.split(".")
        table = case
        for name in path:
            table = table[int(name)] if isinstance(table, list) else table.setdefault(name, {})
        table[last] = copy.deepcopy(value)
    return case


def lasting(case, windows):
    return changed(case, {"time.end": windows * case["time"]["window"]})


def _box(left, right, cells, **more):
    return {"box": [[left, 0], [right, 0.5]], "cells": cells, **more}


NEWMARK = {
    "physics": "elastodynamics",
    "time": {"end": 12 * WINDOW, "window": WINDOW},
    "output": {"fields_every": 2, "checkpoint_every": 3, "report": False},
    "coupling": {"solver": "direct"},
    "material": {"soft": {"young": 10, "poisson": 0.3, "density": 1}},
    "subdomain": {
        "root": {"mesh": _box(0, 1, [4, 2]), "material": "soft", "substeps": 2},
        "tip": {"mesh": _box(1, 2, [6, 3]), "material": "soft", "integrator": "central-difference"},
    },
    "boundary": [
        {"on": "xmin", "acceleration": {"y": "0.3 * sin(5 * t)"}, "displacement": {"x": 0}},
        {"on": "xmax", "traction": ["0.1 * sin(4 * t)", "0.02 * sin(3 * t + y) * min(t, 1)"]},
    ],
    "probe": [{"name": "end", "at": [2, 0.25]}, {"name": "wall", "on": "xmin"}],
}
ROTHE = changed(
    NEWMARK,
    {
        "material.soft.damping": "2 * v + 300 * v * abs(v)",
        "subdomain.root.integrator": "rothe",
        "subdomain.tip.integrator": "rothe",
    },
)
MULTISTEP = {
    "physics": "advection-diffusion",
    "time": NEWMARK["time"],
    "output": NEWMARK["output"],
    "coupling": {"solver": "direct"},
    "material": {
        "air": {"diffusivity": 0.01, "velocity": ["0.05 * y", 0]},
        "sea": {"diffusivity": 0.02},
    },
    "subdomain": {
        "air": {
            "mesh": _box(0, 1, [4, 2]),
            "material": "air",
            "integrator": {"name": "adams-moulton", "degree": 3},
            "substeps": 1,
            "initial": {"value": "1 + x * y"},
        },
        "sea": {
            "mesh": _box(1, 2, [6, 3]),
            "material": "sea",
            "integrator": {"name": "dg", "degree": 1},
            "substeps": 2,
            "source": "sin(3 * t + x)",
        },
    },
    "interface": [{"between": ["air", "sea"], "law": "robin", "coefficients": [[1, -1], [-1, 1]]}],
    "boundary": [{"on": "xmin", "value": "cos(4 * t)"}],
    "probe": [{"name": "shore", "at": [1.1, 0.25]}, {"name": "inlet", "on": "xmin"}],
}
ADAPTED = changed(
    ROTHE,
    {
        "material.soft": NEWMARK["material"]["soft"],
        "subdomain.tip.mesh": _box(1, 2, [4, 2], simplices=True),
        "subdomain.tip.adapt": {"every": 4, "levels": 1, "tolerance": 0.05},
    },
)
_GRADED = {  # large enough that cutting it pays
    "material.graded": {"young": "where(x > 1.98, 4000, 10)", "density": 400},
    "subdomain.tip.material": "graded",
    "subdomain.tip.initial": {"velocity": ["0.001 * (x - 1)^2", 0]},
    "subdomain.tip.mesh": _box(1, 2, [200, 40]),
}
_BY_MULTIPLIERS = {"boundary.0.enforce": "multiplier", "subdomain.root.substeps": 1}

METHODS = {"newmark": NEWMARK, "rothe": ROTHE, "multistep": MULTISTEP}
MODELS = METHODS | {
    "galerkin": changed(NEWMARK, {"coupling.method": "galerkin", "coupling.degree": 1}),
    "multipliers": changed(NEWMARK, _BY_MULTIPLIERS),
    "iterative": changed(NEWMARK, {"coupling.solver": "iterative"}),
    "iterative-rothe": changed(ROTHE, {"coupling.solver": "iterative"}),
    "iterative-multistep": changed(MULTISTEP, {"coupling.solver": "iterative"}),
    "split": changed(NEWMARK, {"subdomain.tip.split": 3}),
    "split-auto": changed(NEWMARK, _GRADED | {"subdomain.tip.split": "auto"}),
    "adapted": ADAPTED,
}
