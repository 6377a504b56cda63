"""MPI ranks that stay up and take one command line after another, which spares their start.

Requests and answers are files. Each rank's output goes to a file of its own, so a test sees
all that any rank said. Run as a script, this is one of the ranks.
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import running

_NAP = 0.01


class Ranks:
    def __init__(self, size, folder):
        self.size, self._folder, self._process, self._number = size, folder, None, 0

    def command(self, *words, fault=None, limit=60):
        """`fault` names a function of faults.py, then its arguments. `limit` is in seconds."""
        if self._process is None:
            self._process = subprocess.Popen(
                running.python_command(__file__, self._folder, self._number, ranks=self.size),
                env=running.ENVIRONMENT | {"PYTHONPATH": str(Path(running.__file__).parent)},
                stdin=subprocess.DEVNULL,
            )
        stem, self._number = self._folder / str(self._number), self._number + 1
        _put(stem, {"words": list(map(str, words)), "fault": fault})
        answers = [stem.with_suffix(f".{rank}.status") for rank in range(self.size)]
        deadline = time.monotonic() + limit
        while not all(map(Path.exists, answers)) and self._process.poll() is None:
            if time.monotonic() > deadline:
                self.close()
                raise TimeoutError(f"the ranks hang in {words}")
            time.sleep(_NAP)
        self.aborted = self._process.poll() is not None
        if self.aborted:
            status, self._process = self._process.returncode, None
        else:
            (status,) = {json.loads(answer.read_text()) for answer in answers}
        out, err = (
            "".join(path.read_text() for path in sorted(self._folder.glob(f"{stem.name}.*.{kind}")))
            for kind in ("out", "err")
        )
        return subprocess.CompletedProcess(words, status, out, err)

    def run(self, case, out, *words, **how):
        path = running.write_case(out.parent, case, out.name)
        return self.command("run", path, "--out", out, *words, **how)

    def finish(self, case, out, *words):
        done = self.run(case, out, *words)
        assert done.returncode == 0, done.stderr
        return running.read_history(out / "history.csv")

    def close(self):
        if self._process is not None:
            self._process.terminate() if self.size > 1 else self._process.kill()
            self._process.wait(30)
            self._process = None


def the_message(done, status):
    """The one message with which a command ended."""
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    before, mark, message = done.stderr.partition("ddcouple: ")
    assert mark and mark not in message, done.stderr
    assert all(line.startswith("warning: ") for line in before.splitlines()), before
    return re.sub(r"Abort\(1\) on node .*\n", "", message)  # MPICH's own line


def _put(path, value):
    partial = path.with_name(f"partial-{path.name}")
    partial.write_text(json.dumps(value))
    partial.rename(path)


def _serve(folder, number):
    import faults

    from ddcouple.cli.main import main
    from ddcouple.parallel.environment import launched_rank

    rank, parent = launched_rank(), os.getppid()
    while os.getppid() == parent:
        stem = folder / str(number)
        if not stem.exists():
            time.sleep(_NAP)
            continue
        request, number = json.loads(stem.read_text()), number + 1
        for descriptor, kind in ((1, "out"), (2, "err")):
            with open(stem.with_suffix(f".{rank}.{kind}"), "w") as file:
                os.dup2(file.fileno(), descriptor)
        with ExitStack() as undo:
            if request["fault"]:
                name, *arguments = request["fault"]
                undo.enter_context(getattr(faults, name)(rank, *arguments))
            status = main(request["words"])
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # so that `close` ends this rank
        _put(stem.with_suffix(f".{rank}.status"), status)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
