"""docs/tutorial.md, followed word for word."""

import re
import shlex
import shutil
from pathlib import Path

import h5py
import pytest
from running import PATH, difference, shell

from ddcouple.output.history import read_history

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")
FILES = dict(re.findall(r"Save this as `(.+?)`:\n\n```\w*\n(.*?)```", PAGE, re.DOTALL))
COMMANDS = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
# What Gmsh made of the page's geometry, with that geometry added as a comment.
MESH = Path(__file__).with_name("tutorial-bracket.msh")


def stated(pattern):
    return float(re.search(pattern.replace(" ", r"\s+"), PAGE)[1])


def test_the_kept_mesh_is_of_the_geometry_on_the_page():
    assert f"$Comments\n{FILES['bracket.geo']}$EndComments" in MESH.read_text()


def test_the_tutorial_gives_what_it_says(tmp_path):
    assert len(FILES) + len(COMMANDS) == PAGE.count("```") // 2
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    stand_in = f"gmsh() {{ cp {shlex.quote(str(MESH))} bracket.msh; }}\n"
    printed = {}
    for line in COMMANDS:
        done = shell(line if shutil.which("gmsh", path=PATH) else stand_in + line, tmp_path)
        assert (done.returncode, done.stderr) == (0, ""), line
        printed[line.split()[1]] = done.stdout

    assert "body | fillet" in printed["check"]
    assert "is small enough" in printed["converge"]
    for name in re.findall(r"`(bracket\.out/.*?)`", PAGE):
        assert (tmp_path / name).exists()
    tip, parallel = (
        read_history(tmp_path / folder / "history.csv")["tip.displacement.y"]
        for folder in ("bracket.out", "parallel.out")
    )
    assert -1000 * tip.min() == pytest.approx(stated(r"down by (\S+) mm"), abs=0.001)
    assert difference(parallel, tip) < 1e-8
    peaks = {}
    for name in ("body", "fillet"):
        with h5py.File(tmp_path / "bracket.out" / "fields" / f"{name}.vtkhdf") as file:
            peaks[name] = file["VTKHDF/PointData/von_mises"][()].max() / 1e6
    assert peaks["body"] < peaks["fillet"] == pytest.approx(stated(r"about (\S+) MPa"), rel=0.03)
