"""Everything that a run writes, and when."""

import json
import resource
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ddcouple.case.record import ELASTODYNAMICS
from ddcouple.errors import Error
from ddcouple.output import folder as names
from ddcouple.output.checkpoint import Checkpoint, write_checkpoint
from ddcouple.output.fields import Fields
from ddcouple.output.files import replace_file
from ddcouple.output.history import History, bytes_up_to
from ddcouple.output.ledger import ledger_for
from ddcouple.runtime.log import Log
from ddcouple.runtime.setup import Setup
from ddcouple.runtime.sides import Readings
from ddcouple.runtime.summary import Usage, describe

_FRAMES = 100
_CHECKPOINT_SECONDS = 600.0


class Recorder:
    """`stage` and `done` say where the run stands."""

    def __init__(self, folder: Path, setup: Setup, log: Log, began: float, durable: bool) -> None:
        """A run that is not `durable` writes no checkpoints."""
        self._folder, self._setup, self.log, self._durable = folder, setup, log, durable
        self.stage, self.clock, self.done = setup.stage, setup.clock, 0
        self._case = case = setup.stage.model.case
        self.ledger, self.usage = ledger_for(setup.stage.model), Usage()
        every = case.output.fields_every
        self._frame_every = max(1, round(self.clock.last / _FRAMES)) if every is None else every
        self._began = self._stepping_began = self._saved_at = began
        self._stepping_ended: float | None = None
        self._first = self._saved = self._unknown_windows = 0

    def begin(self, readings: Readings) -> None:
        """Set-up has succeeded, so earlier results may now give way."""
        names.clear(self._folder)
        if self._durable:
            self._write_checkpoint({})
        self._open(0, {})
        self.add(0, readings)

    def resume(self, saved: Checkpoint) -> None:
        self.ledger.restore(saved.record["ledger"])
        self.done = self._first = self._saved = saved.windows
        path = self._folder / names.HISTORY
        keep = bytes_up_to(path, self.ledger.row, saved.record["history_bytes"])
        if not keep and path.exists():
            aside = path.rename(path.with_name(f"history-before-{saved.windows}.csv"))
            self.log.warn(f"{path} does not reach the checkpoint, and is now {aside.name}")
        self._open(keep, saved.record["fields"])
        if not keep:
            self._history.add(self.ledger.row)

    def _open(self, keep: int, catalogue: dict[str, Any]) -> None:
        structural = self._case.physics == ELASTODYNAMICS
        self._fields = Fields(self._folder / names.FIELDS, structural, catalogue)
        self._history = History(self._folder / names.HISTORY, self.ledger.columns, keep)

    def start_stepping(self) -> None:
        self.usage.collect(self.stage)
        self.usage.computing.clear()
        crew = self.stage.crew
        crew.seconds_waiting = crew.seconds_hosting = 0.0
        self._stepping_began = self._saved_at = time.perf_counter()
        self.log.plan(self._write_summary("running"))
        self._stepping_began = time.perf_counter()

    def add(self, done: int, readings: Readings) -> None:
        clock, every, self.done = self.clock, self._frame_every, done
        now = clock.time(done)
        self._history.add(self.ledger.add(now, readings, self.stage))
        self._unknown_windows += self.stage.unknowns * (done > 0)
        if every and (done % every == 0 or done == clock.last):
            adapts = [body.spec.adapt.every for body in self._setup.base if body.spec.adapt]
            self._fields.write(self.stage, done, now, min([clock.last - done, *adapts]) // every + 2)

    def leave_stage(self) -> None:
        self._fields.sync()
        self.usage.collect(self.stage)

    def checkpoint_is_due(self) -> bool:
        every = self._case.output.checkpoint_every
        if every is None:
            return time.perf_counter() - self._saved_at > _CHECKPOINT_SECONDS
        return every > 0 and self.done % every == 0

    def checkpoint(self) -> None:
        """All that the checkpoint speaks of is on disk before it is."""
        self._history.flush(sync=self._durable)
        self.leave_stage()
        self._fields.update_index()
        if self._durable:
            clock, model = self.clock, self.stage.model
            record = {
                "clock": {
                    "origin": str(clock.origin),
                    "length": str(clock.length),
                    "first": clock.first,
                    "asked": self._case.time.window,
                },
                "substeps": self.stage.substeps,
                "ledger": self.ledger.state(),
                "history_bytes": self._history.size,
                "fields": self._fields.catalogue(),
            }
            self._write_checkpoint(
                record,
                self.stage.states(),
                self.stage.interface.state(),
                {name: labels for name, labels in model.labels.items() if labels is not None},
                {body.name: body.mesh for body in model.bodies if body.spec.adapt},
            )
        self._saved, self._saved_at = self.done, time.perf_counter()
        if self._stepping_ended is None:
            self._write_summary("running")

    def _write_checkpoint(self, record: dict[str, Any], *state: Any) -> None:
        record = {"fingerprint": self._setup.fingerprint} | record
        saved = Checkpoint(self._case.text(), self.clock.time(self.done), self.done, record, *state)
        write_checkpoint(self._folder / names.CHECKPOINT, saved)

    def finish(self) -> dict[str, Any]:
        self._stepping_ended = time.perf_counter()
        self._idle = self.stage.crew.seconds_waiting + self.stage.crew.seconds_hosting
        self.checkpoint()
        if warning := self.ledger.verdict().get("warning"):
            self.log.warn(warning)
        return self._write_summary("finished" if self.done >= self.clock.last else "stopped")

    def fail(self, error: Error) -> None:
        """Save what can be saved without the other ranks. The last checkpoint stays as it is."""
        if hasattr(self, "_history"):
            for action in (self._history.flush, self._fields.update_index):
                with suppress(Error):
                    action()
            with suppress(Error):
                self._write_summary("failed", error=str(error))

    def close(self) -> None:
        if hasattr(self, "_history"):
            self._history.close()

    def _write_summary(self, status: str, **more: Any) -> dict[str, Any]:
        stage, crew, now = self.stage, self.stage.crew, time.perf_counter()
        stepping, windows = (self._stepping_ended or now) - self._stepping_began, self.done - self._first
        idle = self._idle if self._stepping_ended else crew.seconds_waiting + crew.seconds_hosting
        summary = {"status": status, **more, "windows": self.done, "time": self.clock.time(self.done)}
        summary |= describe(stage, self.clock, stage.teams, crew.size)
        for (name, own), solver in zip(summary["subdomains"].items(), stage.solvers, strict=True):
            computing = self.usage.computing.get(name, 0.0)
            own["solver"] = solver
            own["seconds"] = {"computing": computing, "waiting": max(0.0, stepping - computing)}
        for name, count in self.usage.counts.items():
            summary["coupling"][f"{name}_per_window"] = count / max(windows, 1)
        own_memory = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        summary |= {
            "seconds": {
                "setup": self._stepping_began - self._began,
                "stepping": stepping,
                "total": now - self._began,
                "interface": {"computing": max(0.0, stepping - idle), "waiting": idle},
            },
            "windows_in_this_run": windows,
            "mean_unknowns": self._unknown_windows / windows if windows else stage.unknowns,
            "peak_memory": round(max(self.usage.memory, own_memory)),
            "checkpoint_windows": self._saved if self._durable else None,
            "ledger": self.ledger.verdict() if self.ledger.row else None,
            "warnings": self.log.warnings,
            "case": self._case.text(),
        }
        text = json.dumps(summary, indent=1, ensure_ascii=False) + "\n"
        replace_file(self._folder / names.SUMMARY, text.encode(errors="replace"), sync=False)
        return summary
