"""The constants of the cost model in docs/performance.md, and what it says of 1,000 ranks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import models
from benchmarks.measure import Run, best, run

_MESSAGE = 5e-6  # seconds; assumed, for a cluster's network


def _per_window(done: Run) -> float:
    return done.summary["seconds"]["interface"]["computing"] / done.summary["windows"]


def _chain(parts: int, rows: int) -> models.Keys:
    """Explicit strips side by side, each 20 cells wide, with 4 steps in a window."""
    own = {"integrator": models.EXPLICIT, "substeps": 4}
    return {
        "physics": "elastodynamics",
        "time": {"end": 200, "window": 2},
        "material": {"solid": {"young": 1, "density": 1}},
        "subdomain": {
            f"s{k}": models.part([20 * k, 0], [20 * k + 20, rows], [20, rows], "solid", **own)
            for k in range(parts)
        },
        "boundary": [{"on": "ymax", "pressure": "1e-3 * sin(t / 20)^2"}],
    }


def cost_model() -> Iterator[str]:
    """A fit of the time of a window, and its forecast for 1,000 ranks."""
    shapes = [(parts, rows) for parts in (2, 8, 32) for rows in (10, 400)]
    runs = best(*(partial(run, _chain(*shape)) for shape in shapes), rounds=2)
    pairs = list(zip(shapes, runs, strict=True))

    def fit(terms: list[list[float]], seconds: list[float]) -> tuple[np.ndarray, float]:
        relative = np.array(terms) / np.array(seconds)[:, None]
        constants = np.linalg.lstsq(relative, np.ones(len(seconds)), rcond=None)[0]
        return constants, abs(relative @ constants - 1).max()

    (fixed, per_part, per_multiplier), miss = fit(
        [[1, parts, done.summary["multipliers"]] for (parts, _), done in pairs],
        [_per_window(done) for done in runs],
    )
    yield (
        f"interface: {1e6 * fixed:.0f} us + {1e6 * per_part:.0f} us a part + "
        f"{1e9 * per_multiplier:.0f} ns a multiplier; fits within {miss:.0%}"
    )
    (per_step, per_update), miss = fit(
        [[4 * parts, 4 * done.summary["unknowns"]] for (parts, _), done in pairs],
        [done.stepping / done.summary["windows"] - _per_window(done) for done in runs],
    )
    yield (
        f"explicit step: {1e6 * per_step:.0f} us + {1e9 * per_update:.1f} ns an unknown; "
        f"fits within {miss:.0%}"
    )
    yield "model, 1,000 ranks with 100,000 unknowns each, 4 steps in a window:"
    work = 4 * (per_step + 1e5 * per_update + 2 * _MESSAGE)
    for parts, multipliers in ((2, 1_000), (2, 14_000), (16, 85_000), (1000, 860_000)):
        serial = fixed + parts * (per_part + 2 * _MESSAGE) + multipliers * per_multiplier
        yield (
            f"  {parts:,} parts, {multipliers:,} multipliers: parts {1e3 * work:.1f} ms, "
            f"interface {1e3 * serial:.1f} ms, efficiency {work / (work + serial):.0%}"
        )
