"""After kill -9, a run goes on as if nothing had happened."""

import random
import shutil
import time

import pytest
import running
from survival_cases import METHODS, MODELS, NEWMARK, WINDOW, changed, lasting
from victims import endless_run, saved_windows
from vtk_frames import assert_same_fields

from ddcouple.output.history import read_history


def kill_at_random(case, out, seed, *words, ranks=1):
    chance, start = random.Random(seed), saved_windows(out) if words else 0
    with endless_run(case, out, *words, ranks=ranks) as victim:
        victim.reach(start + chance.randint(1, 6))
        time.sleep(chance.uniform(0, 0.05))


def assert_identical(out, reference):
    assert (out / "history.csv").read_bytes() == (reference / "history.csv").read_bytes()
    assert_same_fields(out, reference, 0)


def assert_close(out, reference):
    history, wanted = (read_history(each / "history.csv") for each in (out, reference))
    assert history["time"].tolist() == wanted["time"].tolist()
    running.assert_same_history(history, wanted, 1e-9)
    assert_same_fields(out, reference, 1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_one_process_is_killed(name, ranks, tmp_path):
    out, copy, whole = (tmp_path / each for each in ("out", "copy", "whole"))
    kill_at_random(MODELS[name], out, name)
    if name in METHODS:
        kill_at_random(MODELS[name], out, f"{name} again", "--restart")
    case = lasting(MODELS[name], saved_windows(out) + 7)
    running.run(case, out=whole)
    assert_same_fields(out, whole, 0, up_to=saved_windows(out) * WINDOW)
    shutil.copytree(out, copy)
    running.run(case, out=out, restart=True)
    assert_identical(out, whole)
    ranks(5).finish(case, copy, "--restart")
    assert_close(copy, whole)


@pytest.mark.parametrize("name", METHODS)
def test_five_ranks_are_killed(name, ranks, tmp_path):
    out, copy, whole = (tmp_path / each for each in ("out", "copy", "whole"))
    kill_at_random(MODELS[name], out, f"{name} on five", ranks=5)
    case = lasting(MODELS[name], saved_windows(out) + 7)
    shutil.copytree(out, copy)
    ranks(5).finish(case, whole)
    ranks(5).finish(case, out, "--restart")
    assert_identical(out, whole)
    ranks(2).finish(case, copy, "--restart")
    assert_close(copy, whole)


@pytest.mark.parametrize("name", MODELS)
def test_a_restart_after_every_window(name, tmp_path):
    """That includes a multistep scheme's start, and the windows at which a mesh changes."""
    case = changed(MODELS[name], {"output.fields_every": 1})
    first = 4 if name == "adapted" else 1  # the first mesh is chosen by trying four windows
    for windows in range(first, first + 6):
        running.run(lasting(case, windows), out=tmp_path / "out", restart=windows > first)
    summary = running.run(lasting(case, windows), out=tmp_path / "whole").summary
    assert (len(summary["subdomains"]) > 2) == name.startswith("split")
    assert_identical(tmp_path / "out", tmp_path / "whole")


@pytest.mark.parametrize(
    ("window", "function", "file", "saved"),
    [
        (1, "pwrite", "checkpoint", 0),
        (4, "pwrite", "checkpoint", 3),
        (7, "replace", "checkpoint", 6),
        (4, "pwrite", "history", 3),
        (7, "pwrite", "-0.h5", 6),
        (4, "pwrite", "tip.vtkhdf", 3),
    ],
)
def test_a_kill_in_the_middle_of_a_write(window, function, file, saved, ranks, tmp_path):
    out, whole = tmp_path / "out", tmp_path / "whole"
    done = ranks(1).run(NEWMARK, out, fault=("killed", 0, window * WINDOW, function, file))
    assert (done.returncode, saved_windows(out)) == (-9, saved)
    running.run(NEWMARK, out=whole)
    if saved:
        assert len(read_history(out / "history.csv")["time"]) > saved
        assert_same_fields(out, whole, 0, up_to=saved * WINDOW)
    running.run(NEWMARK, out=out, restart=True)
    assert_identical(out, whole)
    assert not list(out.rglob("*.partial"))
