"""A run, as rank 0 leads it. The window loop knows no physics."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ddcouple.case import Case
from ddcouple.errors import Error, InputError
from ddcouple.output import folder
from ddcouple.output.checkpoint import read_checkpoint
from ddcouple.parallel.crew import Crew, explained
from ddcouple.parallel.space import options as petsc_options
from ddcouple.runtime import adaptation, stop
from ddcouple.runtime.log import Log
from ddcouple.runtime.recorder import Recorder
from ddcouple.runtime.setup import Setup, resume, set_up
from ddcouple.runtime.stage import Stage


@dataclass(frozen=True)
class Options:
    out: Path
    restart: bool = False
    overwrite: bool = False
    wall_time: float | None = None  # seconds
    durable: bool = True  # False for a scratch folder, which needs no checkpoints or report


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
        if following and recorder.checkpoint_is_due():
            recorder.checkpoint()
        log.progress(done + 1, clock.last, clock.time(done + 1))
        now = time.perf_counter()
        longest = max(longest, now - began)
        asked_to_stop = readings.stop or stop.requested() or now + longest > deadline


def simulate(crew: Crew, case: Case, options: Options, log: Log) -> tuple[dict[str, Any], Stage]:
    """Returns the summary, and the stage with the final state."""
    began, out = time.perf_counter(), options.out
    with folder.claimed(out, options.restart, options.overwrite), petsc_options(case.petsc):
        saved = read_checkpoint(out / folder.CHECKPOINT) if options.restart else None
        setup = set_up(crew, case, log, saved)
        if saved and saved.subdomains:
            setup.stage.prepare(saved.time)
            resume(setup.stage, saved)
        else:
            setup = replace(setup, stage=adaptation.first_stage(setup))
            setup.stage.prepare(0.0)
            saved, readings = None, setup.stage.start(0.0)
        recorder = Recorder(out, setup, log, began, options.durable)
        try:
            recorder.resume(saved) if saved else recorder.begin(readings)
            recorder.start_stepping()
            cross_windows(recorder, setup, began + (options.wall_time or float("inf")))
            summary = recorder.finish()
        except Exception as cause:
            error = _placed(explained(cause), setup.clock.time(recorder.done))
            recorder.fail(error)
            raise error from cause
        finally:
            recorder.close()
        if options.durable and case.output.report:
            from ddcouple.output.report import write_report

            try:
                write_report(out)
            except Error as error:
                log.warn(f"no report was written: {error}")
    return summary, recorder.stage


def _placed(error: Error, now: float) -> Error:
    """An error of the interface process, with the time. Those of subdomains have theirs."""
    if isinstance(error, InputError) or str(error).startswith("subdomain "):
        return error
    return type(error)(f"the interface process at t = {now:.9g}: {error}")
