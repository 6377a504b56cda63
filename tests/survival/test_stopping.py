"""A run that is asked to stop ends at a window's end, with a checkpoint and status 75."""

import json
import signal

import pytest
import running
from survival_cases import NEWMARK, WINDOW, changed, lasting
from victims import endless_run, saved_windows

from ddcouple.output.history import read_history

SELDOM = changed(NEWMARK, {"output.checkpoint_every": 10**6})


def assert_goes_on(out):
    case = lasting(NEWMARK, saved_windows(out) + 3)
    history = running.run(case, out=out, restart=True).history
    running.assert_same_history(history, running.run(case).history, 1e-9)


def assert_stopped(out):
    summary = json.loads((out / "summary.json").read_text())
    rows = len(read_history(out / "history.csv")["time"])
    assert summary["status"] == "stopped"
    assert summary["windows"] == saved_windows(out) == rows - 1
    assert_goes_on(out)


@pytest.mark.parametrize(
    ("size", "name"), [(1, "SIGTERM"), (1, "SIGUSR1"), (1, "SIGINT"), (3, "SIGUSR1")]
)
def test_a_signal_to_the_process_or_to_mpirun(size, name, tmp_path):
    with endless_run(SELDOM, tmp_path / "out", ranks=size) as run:
        run.reach(0)
        run.process.send_signal(getattr(signal, name))
        assert run.process.wait(60) == 75, run.said()
    assert run.said().count("with --restart") == 1
    assert_stopped(tmp_path / "out")


def test_sigterm_to_mpirun_loses_no_checkpoint(tmp_path):
    """Whether the ranks get the time to stop depends on the MPI."""
    with endless_run(NEWMARK, tmp_path / "out", ranks=2) as run:
        run.reach(3)
        run.process.terminate()
        assert run.process.wait(60) != 0
    assert saved_windows(tmp_path / "out") >= 3
    assert_goes_on(tmp_path / "out")


@pytest.mark.parametrize("victim", [1, 4])
def test_a_signal_to_any_one_rank(victim, ranks, tmp_path):
    fault = "signalled", victim, 4 * WINDOW, "SIGTERM"
    assert ranks(5).run(SELDOM, tmp_path / "out", fault=fault).returncode == 75
    assert saved_windows(tmp_path / "out") == 5
    assert_stopped(tmp_path / "out")


def test_each_job_of_a_chain_gets_further(ranks, tmp_path):
    out, case = tmp_path / "out", lasting(SELDOM, 3)
    for job, status in enumerate([75, 75, 0]):
        done = ranks(5).run(case, out, "--wall-time=0.000001", *["--restart"] * (job > 0))
        assert (done.returncode, saved_windows(out)) == (status, job + 1)
    running.assert_same_history(read_history(out / "history.csv"), running.run(case).history, 1e-9)


def test_a_wall_time_ends_an_endless_run(ranks, tmp_path):
    done = ranks(5).run(lasting(SELDOM, 2**20), tmp_path / "out", "--wall-time=0:00:00.5")
    assert done.returncode == 75
    assert_stopped(tmp_path / "out")
