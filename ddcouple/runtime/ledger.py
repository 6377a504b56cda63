"""The rows of the history, and the verdict that they give on the coupling."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ddcouple.case.record import ELASTODYNAMICS
from ddcouple.integrators.protocol import STRUCTURE_LEDGER, TRANSPORT_LEDGER

if TYPE_CHECKING:
    from ddcouple.plan.model import Model
    from ddcouple.runtime.sides import Readings
    from ddcouple.runtime.stage import Stage

_LARGE = 0.05  # of the energy or the motion
_ROUND_OFF = 1e-9


class Ledger:
    """`sums` run from t = 0, and `peaks` are the largest sizes so far."""

    own_columns: tuple[str, ...]
    terms: int

    def __init__(self, model: "Model") -> None:
        self.columns = ["time", *model.probes.names, *self.own_columns]
        self.sums: dict[str, float] = {}
        self.peaks: dict[str, float] = {}
        self.carried = np.zeros(len(model.probes.names))  # what the probes keep from the past
        self.row: list[float] = []

    def add(self, time: float, readings: "Readings", stage: "Stage") -> list[float]:
        probes, weights = readings.totals[self.terms :], stage.model.probes
        if weights.multiplier.nnz:
            self.carried += weights.impulse @ stage.interface.impulse
            probes = probes + weights.multiplier @ stage.interface.multipliers
        own = self._entries(readings.totals[: self.terms].tolist(), readings, stage)
        self.row = [time, *(probes + self.carried).tolist(), *own]
        return self.row

    def _sum(self, name: str, value: float) -> float:
        total = self.sums[name] = self.sums.get(name, 0.0) + value
        return total

    def _peak(self, **values: float) -> None:
        for name, value in values.items():
            self.peaks[name] = max(self.peaks.get(name, 0.0), abs(value))

    def _share(self, name: str, of: str) -> float:
        return self.peaks[name] / self.peaks[of] if self.peaks[of] else 0.0

    def _entries(self, terms: list[float], readings: "Readings", stage: "Stage") -> list[float]:
        raise NotImplementedError

    def verdict(self) -> dict[str, Any]:
        """Figures, with `text` that says what they mean and whether all is `sound`."""
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        carried = self.carried.tolist()
        return {"sums": self.sums, "peaks": self.peaks, "carried": carried, "row": self.row}

    def restore(self, state: dict[str, Any]) -> None:
        self.sums, self.peaks, self.row = state["sums"], state["peaks"], state["row"]
        self.carried = np.array(state["carried"], float)


class EnergyLedger(Ledger):
    terms = len(STRUCTURE_LEDGER)

    def __init__(self, model: "Model") -> None:
        self._adapts = any(body.spec.adapt for body in model.bodies)
        self.own_columns = (
            *("energy.kinetic", "energy.strain", "work.external", "work.damping"),
            *("work.interface", "interface.gap", "energy.modified"),
            *["work.remeshing"] * self._adapts,
        )
        self._galerkin = model.case.coupling.method == "galerkin"
        self._unknowns = sum(part.piece.size for part in model.parts)
        super().__init__(model)

    def _entries(self, terms: list[float], readings: "Readings", stage: "Stage") -> list[float]:
        kinetic, strain, modified, external, damping, interface, moved = terms
        driven, displacement = stage.interface.driven_work, readings.displacement
        works = [
            self._sum("external", external + driven),
            self._sum("damping", damping),
            self._sum("interface", interface - driven),
        ]
        gap = float(abs(stage.interface.gaps(displacement)).max(initial=0))
        remeshing = self._sum("remeshing", 0.0)
        first, first_gap = self.sums.setdefault("first", modified), self.sums.setdefault("gap", gap)
        self.sums["last"] = modified
        self.sums["lost"] = first + works[0] - works[1] + works[2] + remeshing - modified
        self._peak(
            energy=max(kinetic + strain, abs(works[0])),
            interface=works[2],
            lost=self.sums["lost"],
            gap=gap - first_gap,
            motion=max(float(abs(displacement).max(initial=0)), (moved / self._unknowns) ** 0.5),
        )
        return [kinetic, strain, *works, gap, modified, *[remeshing] * self._adapts]

    def remeshed(self, readings: "Readings") -> None:
        """Book what the projection changed. The new parts count their impulses from zero."""
        self._sum("remeshing", float(readings.totals[2]) - self.sums["last"])
        for index, name in enumerate(self.columns[1 : 1 + len(self.carried)]):
            if "impulse" in name.split(".")[-2:]:
                self.carried[index] = self.row[1 + index]

    def verdict(self) -> dict[str, Any]:
        work, gap = self._share("interface", "energy"), self._share("gap", "motion")
        lost, sound = self._share("lost", "energy"), max(work, gap) <= _LARGE
        text = (
            f"The interfaces' work stayed within {_percent(work)} of the peak energy, "
            f"and their gap within {_percent(gap)} of the motion."
        )
        if lost > _ROUND_OFF:
            text += f" The integrators themselves changed the energy by up to {_percent(lost)}."
        else:
            text += " The energy balance closes to round-off."
        figures = {"interface_work": work, "gap": gap, "unbalanced": lost}
        verdict = {"sound": sound, "text": text, **figures}
        if not sound:
            other = (
                "" if self._galerkin else ', or set coupling.method = "galerkin" to keep the energy'
            )
            verdict["warning"] = (
                f"the window is too long for the load: the interface work reached {_percent(work)} "
                f"of the energy, and the gap {_percent(gap)} of the motion; shorten it{other}"
            )
        return verdict


class ContentLedger(Ledger):
    terms = len(TRANSPORT_LEDGER)
    own_columns = ("content", "energy", "interface.imbalance", "interface.dissipation")

    def _entries(self, terms: list[float], readings: "Readings", stage: "Stage") -> list[float]:
        (content, energy, dissipation), imbalance = terms, stage.interface.imbalance
        self._peak(
            content=content,
            exchanged=self._sum("exchanged", stage.interface.exchanged),
            energy=energy,
            imbalance=self._sum("imbalance", imbalance),
            gain=min(0.0, self._sum("dissipation", dissipation)),
        )
        self._peak(content=self.peaks["exchanged"])
        return [content, energy, imbalance, dissipation]

    def verdict(self) -> dict[str, Any]:
        imbalance, gain = self._share("imbalance", "content"), self._share("gain", "energy")
        text = (
            f"The interface fluxes cancel to {imbalance:.1e} of the content."
            if imbalance <= _ROUND_OFF
            else f"The interface laws are not conservative: they took {self.sums['imbalance']:.4g} "
            f"of content in all, up to {_percent(imbalance)} of it."
        )
        if gain <= _ROUND_OFF:
            text += " The interfaces added no energy."
        else:
            text += f" The interfaces added up to {_percent(gain)} of the peak energy."
        return {"sound": True, "text": text, "imbalance": imbalance, "energy_gain": gain}


def ledger_for(model: "Model") -> Ledger:
    return EnergyLedger(model) if model.case.physics == ELASTODYNAMICS else ContentLedger(model)


def _percent(share: float) -> str:
    if share < 1e-6:
        return f"{share:.0e}" if share else "0 %"
    return f"{100 * share:.2g} %" if share < 0.1 else f"{100 * share:,.0f} %"
