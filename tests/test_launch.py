"""The scripts in launch/, run in a copy of the checkout with stubs for what they would install."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import termios
from dataclasses import dataclass
from pathlib import Path

import pytest

from ddcouple.errors import RunError
from ddcouple.parallel import environment

ROOT = Path(__file__).resolve().parents[1]
TOOLS = "bash cat chmod cksum dirname env flock grep ln mkdir mv nproc readlink sed stty touch cp"

# Has petsc4py once a file of that name lies beside it, and makes environments of its own copies.
PYTHON = """
here=$(dirname "$0")
case "$1 $2" in
    "- ") [[ -e $here/petsc4py ]] && echo "$here/site" ;;
    "-m venv")
        venv=${!#}
        mkdir -p "$venv/bin" "$venv/lib/python3.11/site-packages"
        cp "$0" "$venv/bin/python"; cp "$0" "$venv/bin/pip"; touch "$venv/bin/petsc4py"
        printf 'VIRTUAL_ENV=%q\\nPATH=$VIRTUAL_ENV/bin:$PATH\\n' "$venv" >"$venv/bin/activate"
        echo "venv $here" >>"$LOG" ;;
    "-m pip") echo "pip ${*:3}" >>"$LOG"; exit "${PIP_STATUS:-0}" ;;
    "-c "*numpy*) echo "${NUMPY:-2.2.4}" ;;
    "-c "*executable*) echo "$0" ;;
    "-c "*) ;;
    *) exec "$REAL_PYTHON" "$@" ;;
esac
"""

# Stands in for ddcouple: tells what it was given, then ends as asked or waits for USR1.
PROGRAM = """
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
print(os.getcwd(), sys.argv[1:], os.environ.get("DDCOUPLE_TERMINAL"), sep="|", flush=True)
if "wait" in sys.argv:
    sys.exit(75 if signal.sigtimedwait([signal.SIGUSR1], 30) else 1)
if "die" in sys.argv:
    os.kill(os.getpid(), signal.SIGKILL)
sys.exit(int(os.environ.get("STATUS", 0)))
"""


def heed_signals():
    """A shell cannot trap what its parent ignored, as nohup and background jobs do."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@dataclass
class Machine:
    folder: Path
    checkout: Path
    env: dict[str, str]

    def stub(self, name, body):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/usr/bin/env bash\n{body}\n")
        path.chmod(0o755)

    def start(self, script, *arguments, stdout=subprocess.PIPE, **env):
        return subprocess.Popen(
            [self.checkout / "launch" / script, *arguments],
            cwd=self.folder,
            env=self.env | env,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=heed_signals,
        )

    def run(self, script, *arguments, **env):
        process = self.start(script, *arguments, **env)
        out, err = process.communicate(timeout=60)
        return subprocess.CompletedProcess(script, process.returncode, out, err)

    def calls(self, command):
        lines = (self.folder / "log").read_text().splitlines()
        return [line for line in lines if line.startswith(command)]


@pytest.fixture
def machine(tmp_path):
    """A fresh Debian, as root."""
    checkout, system = tmp_path / "my checkout", tmp_path / "system"
    shutil.copytree(ROOT / "launch", checkout / "launch")
    (checkout / "ddcouple/integrators").mkdir(parents=True)
    (checkout / "ddcouple/integrators/kernel.c").touch()
    (checkout / "ddcouple/__init__.py").touch()
    (checkout / "ddcouple/__main__.py").write_text(PROGRAM)
    (checkout / "pyproject.toml").touch()
    (tmp_path / "log").touch()
    system.mkdir()
    for tool in TOOLS.split():
        if path := shutil.which(tool):
            (system / tool).symlink_to(path)
    env = {
        "PATH": str(system),
        "DDCOUPLE_SYSTEM_PYTHON": str(system / "python3"),
        "LOG": str(tmp_path / "log"),
        "REAL_PYTHON": sys.executable,
        "PYTHONPATH": str(checkout),
    }
    machine = Machine(tmp_path, checkout, env)
    machine.stub("system/python3", PYTHON)
    machine.stub("system/id", 'echo "${USER_ID:-0}"')
    machine.stub("system/dpkg-query", '[[ " ${HAS:-} " == *" ${!#} "* ]] && echo ii')
    machine.stub("system/apt-get", 'echo "apt-get $*" >>"$LOG"; touch "${0%/*}/petsc4py"')
    machine.stub(
        "system/mpirun",
        '[[ $1 == --version ]] && exit; echo "mpirun $1 $2" >>"$LOG"; shift 2; exec "$@"',
    )
    return machine


def test_setup_installs_what_is_missing_once(machine):
    assert machine.run("setup", HAS="gcc libc6-dev").returncode == 0
    install = machine.calls("apt-get")[-1]
    assert "python3-petsc4py-real" in install and "libopenblas0-serial" in install
    assert "gcc" not in install
    before = machine.calls("")
    again = machine.run("setup")
    assert (again.returncode, again.stdout, again.stderr) == (0, "", "")
    assert machine.calls("") == before


@pytest.mark.parametrize("name", ["pyproject.toml", "ddcouple/integrators/kernel.c"])
def test_setup_installs_again_after_a_change_and_keeps_the_environment(machine, name):
    machine.run("setup")
    (machine.checkout / name).write_text("changed")
    machine.run("setup")
    assert (len(machine.calls("pip")), len(machine.calls("venv"))) == (2, 1)
    assert (machine.checkout / ".venv/bin/activate").read_text().count("# ddcouple:") == 1


def test_setup_starts_anew_after_the_checkout_has_moved(machine):
    machine.run("setup")
    machine.checkout = machine.checkout.rename(machine.folder / "elsewhere")
    assert machine.run("setup").returncode == 0
    assert len(machine.calls("venv")) == 2


def test_a_failed_install_is_tried_again(machine):
    assert machine.run("setup", PIP_STATUS="1").returncode == 1
    assert machine.run("setup").returncode == 0
    assert len(machine.calls("pip")) == 2


def test_the_test_extras_come_on_request_and_then_stay(machine):
    for arguments in ([], ["--test"], [], ["--test"]):
        machine.run("setup", *arguments)
    assert [".[test]" in call for call in machine.calls("pip")] == [False, True]


@pytest.mark.parametrize(("numpy", "held"), [("1.24.2", True), ("2.2.4", False)])
def test_numpy_is_held_back_only_for_an_old_petsc4py(machine, numpy, held):
    machine.run("setup", NUMPY=numpy)
    assert ("numpy<2" in machine.calls("pip")[0]) == held


def test_without_root_setup_prints_the_command_to_ask_for(machine):
    result = machine.run("setup", USER_ID="1000")
    assert result.returncode == 1
    assert "apt-get install --no-install-recommends python3-petsc4py-real" in result.stderr
    assert not machine.calls("") and not (machine.checkout / ".venv").exists()


def test_without_root_a_missing_compiler_is_only_a_note(machine):
    (machine.folder / "system/petsc4py").touch()
    has = "python3-petsc4py-real python3-mpi4py openmpi-bin python3-venv"
    result = machine.run("setup", USER_ID="1000", HAS=has)
    assert result.returncode == 0 and "runs faster after" in result.stderr


def test_an_active_environment_is_used_with_its_own_launcher(machine):
    machine.stub("conda/python3", PYTHON)
    machine.stub("conda/mpiexec", '[[ $1 == --version ]] || echo "conda mpiexec" >>"$LOG"')
    (machine.folder / "conda/petsc4py").touch()
    machine.run("setup", PATH=f"{machine.folder}/conda:{machine.env['PATH']}")
    assert machine.calls("venv") == [f"venv {machine.folder}/conda"]
    machine.run("run", "-n", "2")
    assert machine.calls("conda mpiexec") and not machine.calls("apt-get")


def test_the_banner_of_open_mpi_5_is_dropped_and_other_messages_stay(machine):
    def banner(text):
        return f"{'-' * 74}\n{text}\n{'-' * 74}\n"

    kept = "error: no such case\n" + banner("exited on signal 9")
    text = kept + banner("prterun detected that one or more processes exited with non-zero status")
    machine.stub(
        "system/mpirun",
        f"[[ $1 == --version ]] && exec bash -c 'echo \"mpirun (Open MPI) 5.0.7\"'\n"
        f"printf %s '{text}' >&2; exit 2",
    )
    machine.run("setup")
    result = machine.run("run", "-n", "2")
    assert (result.returncode, result.stderr) == (2, kept)


@pytest.mark.parametrize("status", [0, 1, 2, 75])
def test_run_passes_on_arguments_folder_and_status(machine, status):
    result = machine.run("run", "-n", "3", "run", "a case.toml", STATUS=str(status))
    assert result.returncode == status
    assert result.stdout == f"{machine.folder}|['run', 'a case.toml']|None\n"
    assert machine.calls("mpirun") == ["mpirun -n 3"]


@pytest.mark.parametrize("arguments", [["-n", "1"], ["--help"], ["example"]])
def test_one_rank_needs_no_launcher(machine, arguments):
    assert machine.run("run", *arguments).returncode == 0
    assert not machine.calls("mpirun")


@pytest.mark.parametrize("arguments", [["-n"], ["-n", "0"], ["-n", "run"], ["-n-2"]])
def test_a_wrong_rank_count_is_refused_before_any_install(machine, arguments):
    result = machine.run("run", *arguments)
    assert result.returncode == 2 and "number of ranks" in result.stderr
    assert not machine.calls("")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1"])
def test_a_signal_to_the_process_group_reaches_the_ranks_as_usr1(machine, name):
    process = machine.start("run", "-n", "2", "wait")
    process.stdout.readline()
    os.killpg(process.pid, signal.Signals[name])
    process.communicate(timeout=60)
    assert process.returncode == 75


def test_a_killed_rank_is_reported(machine):
    result = machine.run("run", "-n", "2", "die")
    assert result.returncode == 137 and "ended by SIGKILL" in result.stderr


def test_run_tells_the_width_of_its_terminal(machine):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 117))
    machine.start("run", "-n", "2", stdout=terminal).communicate(timeout=60)
    os.close(terminal)
    with open(screen) as shown:
        assert shown.readline().strip().endswith("|117")


@pytest.fixture
def slurm(machine):
    machine.stub(
        "system/squeue",
        f"case ${{!#}} in *%o) echo '{machine.checkout}/launch/slurm.sh' ;; *%L) echo $LEFT ;;"
        "*%l) echo 2-00:00:00 ;; *) echo '(null)' ;; esac",
    )
    machine.stub("system/sbatch", 'echo "sbatch $*" >>"$LOG"; echo 8')
    machine.env |= {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "LEFT": "09:08"}
    return machine


@pytest.mark.parametrize(
    ("left", "seconds"), [("1:00", 40), ("09:08", 494), ("1-08:00:00", 114600), ("UNLIMITED", None)]
)
def test_a_slurm_job_stops_before_its_limit(slurm, left, seconds):
    result = slurm.run("slurm.sh", "dam.toml", LEFT=left)
    option = ["--wall-time", str(seconds)] if seconds else []
    assert str(["run", *option, "dam.toml"]) in result.stdout
    assert result.returncode == 0 and not slurm.calls("sbatch")


def test_a_stopped_slurm_job_continues_and_never_overwrites(slurm):
    assert slurm.run("slurm.sh", "dam.toml", "--overwrite", STATUS="75").returncode == 0
    (call,) = slurm.calls("sbatch")
    assert call.endswith("slurm.sh dam.toml --restart")
    assert "afterany:7 --time=2-00:00:00 --ntasks=4 " in call


@pytest.mark.parametrize(("status", "jobs"), [(1, 9), (2, 9), (75, 1)])
def test_a_chain_of_jobs_ends_on_failure_and_at_its_limit(slurm, status, jobs):
    result = slurm.run("slurm.sh", "dam.toml", STATUS=str(status), DDCOUPLE_JOBS_LEFT=str(jobs))
    assert result.returncode == status and not slurm.calls("sbatch")


@pytest.mark.parametrize(("name", "continues"), [("SIGUSR1", True), ("SIGTERM", False)])
def test_a_slurm_job_continues_after_usr1_but_not_when_cancelled(slurm, name, continues):
    process = slurm.start("slurm.sh", "wait")
    process.stdout.readline()
    process.send_signal(signal.Signals[name])
    process.communicate(timeout=60)
    assert process.returncode == (0 if continues else 75)
    assert bool(slurm.calls("sbatch")) == continues


def test_a_pbs_job_takes_its_ranks_folder_and_limit_from_the_queue(machine):
    machine.stub("system/qstat", "echo '    Resource_List.walltime = 08:00:00'")
    (machine.folder / "nodes").write_text("a\na\nb\n")
    result = machine.run(
        "pbs.sh",
        PBS_JOBID="7.head",
        PBS_O_WORKDIR=str(machine.checkout),
        PBS_NODEFILE=str(machine.folder / "nodes"),
        CASE="dam.toml",
        ARGS="--out dam",
        STATUS="75",
    )
    assert result.returncode == 75 and machine.calls("mpirun") == ["mpirun -n 3"]
    assert result.stdout.startswith(f"{machine.checkout}|['run', '--wall-time', '28")
    assert "'dam.toml', '--out', 'dam']" in result.stdout


@pytest.mark.parametrize("script", ["slurm.sh", "pbs.sh"])
def test_outside_a_job_a_batch_script_says_how_to_submit_it(machine, script):
    result = machine.run(script, "dam.toml")
    assert result.returncode == 2 and "usage" in result.stderr


@pytest.mark.parametrize(
    ("launcher", "shortcuts"),
    [
        ({}, True),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, True),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, False),
        ({"SLURM_PROCID": "0", "PMIX_RANK": "0"}, False),
    ],
)
def test_networks_are_skipped_only_on_one_machine(monkeypatch, launcher, shortcuts):
    before = launcher | {"OMPI_MCA_pml": "ucx"}
    monkeypatch.setattr(os, "environ", dict(before))
    with environment._quick_start():
        assert ("OMPI_MCA_btl" in os.environ) == shortcuts
        assert before.items() <= os.environ.items()
    assert os.environ == before


def test_the_launcher_of_another_mpi_is_refused(monkeypatch):
    monkeypatch.setattr(os, "environ", {"PMI_SIZE": "3"})
    environment._check_launcher(3)
    with pytest.raises(RunError, match="another MPI"):
        environment._check_launcher(1)
