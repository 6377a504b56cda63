"""Timing whole processes, started as a user starts them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddcouple.case.toml_text import to_toml
from ddcouple.output.history import read_history

Keys = Mapping[str, Any]
_QUIET = ("--quiet", "--set=output.report=false", "--set=output.fields_every=0")
_ENVIRONMENT = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
} | dict(os.environ)


@dataclass(frozen=True)
class Run:
    whole: float  # seconds, from the start of the process to its end
    summary: dict[str, Any]
    history: dict[str, np.ndarray]

    @property
    def stepping(self) -> float:
        return self.summary["seconds"]["stepping"]

    @property
    def gigabytes(self) -> float:
        """Of the largest rank."""
        return self.summary["peak_memory"] / 1e9


def timed(command: Sequence[object], cwd: str | None = None) -> tuple[float, str]:
    """Seconds, and what the command printed."""
    words, began = [str(word) for word in command], time.perf_counter()
    done = subprocess.run(
        words, cwd=cwd, env=_ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(words)} ended with status {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - began, done.stdout


def run(case: Keys | Path, ranks: int = 1, *words: str) -> Run:
    # Under the working folder, which the other hosts of a job can see.
    with tempfile.TemporaryDirectory(".out", "benchmark-", ".") as folder:
        out = Path(folder) / "results"
        if not isinstance(case, Path):
            (path := Path(folder) / "case.toml").write_text(to_toml(dict(case)), "utf-8")
            case = path
        launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
        program = [*launcher, sys.executable, "-P", "-m", "ddcouple"]
        seconds, _ = timed([*program, "run", case, "--out", out, *_QUIET, *words])
        summary = json.loads((out / "summary.json").read_text("utf-8"))
        return Run(seconds, summary, read_history(out / "history.csv"))


def best(*starts: Callable[[], Run], rounds: int = 3) -> list[Run]:
    """The quickest of each. They take turns, so that a busy spell of the machine hits all alike."""
    runs = [[start() for start in starts] for _ in range(rounds)]
    return [min(each, key=lambda one: one.stepping) for each in zip(*runs, strict=True)]


def difference(values: np.ndarray, reference: np.ndarray) -> float:
    """Relative to the reference's peak."""
    return float(abs(values - reference).max() / abs(reference).max())
