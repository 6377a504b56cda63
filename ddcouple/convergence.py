"""Observed orders and errors of the probes, from runs with halved windows."""

from dataclasses import dataclass

import numpy as np

from ddcouple.arrays import Floats
from ddcouple.case import Case, Expression

_ROUND_OFF = 1e-11  # of the largest column of the same quantity


@dataclass(frozen=True)
class Column:
    """Sizes are the largest over the first run's times."""

    name: str
    peak: float
    exact: bool  # whether `errors` are against a known answer, or estimated
    errors: list[float]  # one for each run; not a number where there is no estimate
    orders: list[float]  # from the coarsest runs on; none if the runs agree to round-off

    @property
    def order(self) -> float | None:
        return self.orders[-1] if self.orders else None


def study(case: Case, columns: list[str], histories: list[dict[str, Floats]]) -> list[Column]:
    times = histories[0]["time"]
    values = {name: _at_first_times(name, histories) for name in columns}
    scales: dict[str, float] = {}
    for name, runs in values.items():
        scales[_quantity(name)] = max(scales.get(_quantity(name), 0.0), abs(runs).max())
    found = []
    for name, runs in values.items():
        known, noise = _exact(case, name, times), _ROUND_OFF * scales[_quantity(name)]
        sizes = abs(np.diff(runs, axis=0) if known is None else runs - known).max(axis=1)
        orders = -np.diff(np.log2(sizes[: np.append(sizes <= noise, True).argmax()]))
        errors = sizes if known is not None else _estimated(sizes, orders, noise)
        peak = float(abs(runs[-1]).max())
        found.append(Column(name, peak, known is not None, errors.tolist(), orders.tolist()))
    return found


def _quantity(name: str) -> str:
    return name.split(".")[1]


def _at_first_times(name: str, histories: list[dict[str, Floats]]) -> Floats:
    runs = []
    for level, history in enumerate(histories):
        first, windows = history[name][:1], history[name][1:].reshape(-1, 2**level)
        # A flux is a window's mean, so it is compared with the mean over the same time.
        later = windows.mean(axis=1) if _quantity(name) == "flux" else windows[:, -1]
        runs.append(np.append(first, later))
    return np.array(runs)


def _exact(case: Case, name: str, times: Floats) -> Floats | None:
    """A bare expression is that of the probe's first column."""
    prefix, _, quantity = name.partition(".")
    probe = next(probe for probe in case.probe if probe.name == prefix)
    first = quantity.removesuffix(".x") in (
        "displacement",
        "value",
        "reaction",
        "flux",
        "multiplier",
    )
    given = probe.exact or {}
    expression: Expression | None = given.get(quantity) or (given.get("") if first else None)
    if expression is None:
        return None
    point = np.array([probe.at or (0.0,)])
    if quantity != "flux":
        return expression(point, t=times)
    at, weights = np.polynomial.legendre.leggauss(8)
    inner = times[:-1, None] + np.diff(times)[:, None] * (at + 1) / 2
    return np.append(expression(point, t=times[0]), expression(point, t=inner) @ weights / 2)


def _estimated(changes: Floats, orders: Floats, noise: float) -> Floats:
    """Richardson: a run's error is the sum of all changes from it on, the unseen ones included."""
    if changes[-1] <= noise:
        tail = 0.0
    elif len(orders) and orders[-1] > 0.3:
        tail = changes[-1] / (2 ** orders[-1] - 1)
    else:
        return np.full(len(changes) + 1, np.nan)
    return np.cumsum(np.append(changes, tail)[::-1])[::-1]
