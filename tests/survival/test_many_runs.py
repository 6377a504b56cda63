"""Runs that finish, fail or are refused leave nothing behind in their process."""

import json
from pathlib import Path

import pytest
import running

ROUNDS = 4


@pytest.mark.parametrize("size", [1, 4])
def test_nothing_leaks(size, tmp_path):
    """With -malloc_dump, PETSc prints whatever it still holds at the end."""
    script, env = Path(__file__).with_name("many_runs.py"), {"PETSC_OPTIONS": "-malloc_dump"}
    done = running.python(script, ROUNDS, tmp_path / "out", ranks=size, env=env, timeout=280)
    assert done.returncode == 0, done.stderr
    line, *dumped = done.stdout.splitlines()
    assert not dumped
    assert len(json.loads(line)) == size
    for before, after in json.loads(line):
        for name in ("communicators", "files", "options"):
            assert after[name] == before[name]
        assert after["objects"] - before["objects"] < 5 * ROUNDS  # fewer than one to a run
