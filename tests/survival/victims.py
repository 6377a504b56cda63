"""A run in the background, for a test to signal or kill."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import running
from survival_cases import lasting

from ddcouple.output.checkpoint import read_checkpoint

_NOTE_ID = 'echo $$ >> "$0"; exec "$@"'


class Victim:
    def __init__(self, case, out, words, ranks):
        path = running.write_case(out.parent, lasting(case, 2**20), f"endless-{out.name}")
        self._out, self._ids, self._log = out, path.with_suffix(".ids"), path.with_suffix(".log")
        self._ids.write_text("")
        launcher = running.python_command(ranks=ranks)[:-1]
        run = [sys.executable, "-m", "ddcouple", "run", path, "--out", out, *words]
        with open(self._log, "w") as log:
            self.process = subprocess.Popen(
                [*launcher, "sh", "-c", _NOTE_ID, self._ids, *run],
                env=running.ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def reach(self, windows):
        """Wait for a checkpoint after at least this many windows."""
        deadline = time.monotonic() + 90
        while not (self._out / "checkpoint.h5").exists() or saved_windows(self._out) < windows:
            assert self.process.poll() is None and time.monotonic() < deadline, self.said()
            time.sleep(0.02)

    def signal_ranks(self, number):
        for line in self._ids.read_text().split():
            with suppress(ProcessLookupError):
                os.kill(int(line), number)

    def kill(self):
        if self.process.poll() is None:
            self.signal_ranks(signal.SIGKILL)
            self.process.wait(60)

    def said(self):
        return self._log.read_text()


@contextmanager
def endless_run(case, out, *words, ranks=1):
    victim = Victim(case, out, words, ranks)
    try:
        yield victim
    finally:
        victim.kill()


def saved_windows(out):
    return read_checkpoint(out / "checkpoint.h5").windows
