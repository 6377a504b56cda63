"""A run, as rank 0 leads it. The window loop knows no physics."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ddcouple.arrays import Floats
from ddcouple.case import Case
from ddcouple.output import folder
from ddcouple.output.checkpoint import read_checkpoint
from ddcouple.parallel.crew import Crew, explained
from ddcouple.parallel.space import MPI
from ddcouple.parallel.space import options as petsc_options
from ddcouple.runtime import adaptation, stop
from ddcouple.runtime.blame import keys_for_mistakes, placed
from ddcouple.runtime.host import Host
from ddcouple.runtime.log import Log
from ddcouple.runtime.recorder import Recorder
from ddcouple.runtime.setup import Setup, resume, set_up
from ddcouple.runtime.stage import Stage
from ddcouple.runtime.store import Folder, Memory

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    out: Path | None  # without a folder, the history is kept in memory
    restart: bool = False
    overwrite: bool = False
    wall_time: float | None = None  # seconds
    like: Stage | None = None  # an earlier run of this model, whose pieces and substeps to keep


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    stage: Stage  # with the final state
    history: Callable[[], dict[str, Floats]]


def lead_ranks(lead: Callable[[Crew], T], comm: Any = None, shared: Sequence[object] = ()) -> T:
    """Call `lead` on rank 0 of `comm`, while its other ranks host the parts."""
    comm = MPI.COMM_WORLD if comm is None else comm
    with np.errstate(all="ignore"):  # what is not finite is found and told once
        return Crew(comm.tompi4py() if hasattr(comm, "tompi4py") else comm, Host, shared).run(lead)


def cross_windows(recorder: Recorder, setup: Setup, deadline: float) -> None:
    clock, log = setup.clock, recorder.log
    asked_to_stop, longest = stop.requested(), 0.0
    while recorder.done < clock.last and not asked_to_stop:
        began, done = time.perf_counter(), recorder.done
        if adaptation.is_due(setup.base, done):
            adaptation.remesh(recorder, setup)
        following = clock.span(done + 1) if done + 1 < clock.last else None
        readings = recorder.stage.advance(clock.span(done), following)
        recorder.add(done + 1, readings)
        if following and recorder.store.checkpoint_is_due(done + 1):
            recorder.checkpoint()
        log.progress(done + 1, clock.last, clock.time(done + 1))
        now = time.perf_counter()
        longest = max(longest, now - began)
        asked_to_stop = readings.stop or stop.requested() or now + longest > deadline


def simulate(crew: Crew, case: Case, options: Options, log: Log) -> Outcome:
    began, out = time.perf_counter(), options.out
    claim = folder.claimed(out, options.restart, options.overwrite) if out else nullcontext()
    with claim, petsc_options(case.petsc), keys_for_mistakes(case):
        saved = read_checkpoint(out / folder.CHECKPOINT) if out and options.restart else None
        setup = set_up(crew, case, log, saved, options.like)
        if saved and saved.subdomains:
            setup.stage.prepare(saved.time)
            resume(setup.stage, saved)
        else:
            setup = replace(setup, stage=adaptation.first_stage(setup))
            setup.stage.prepare(0.0)
            saved, readings = None, setup.stage.start(0.0)
        store = Folder(out, setup, log, options.restart) if out else Memory()
        recorder = Recorder(store, setup, log, began)
        try:
            recorder.resume(saved) if saved else recorder.begin(readings)
            recorder.start_stepping()
            cross_windows(recorder, setup, began + (options.wall_time or np.inf))
            summary = recorder.finish()
        except Exception as cause:
            error = placed(explained(cause), setup.clock.time(recorder.done))
            recorder.fail(error)
            raise error from (cause.__cause__ if error is cause else cause)
        finally:
            store.close()
        if out and case.output.report and summary["status"] == "finished":  # a stop is in haste
            _write_report(out, log)
    return Outcome(summary, recorder.stage, store.history)


def _write_report(out: Path, log: Log) -> None:
    from ddcouple.report import write_report

    try:
        write_report(out)
    except Exception as error:  # the results stand without it
        log.warn(f"no report was written: {explained(error)}")
