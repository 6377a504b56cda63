"""The scaling driver and the list of benchmarks. Nothing here is timed."""

import csv
import json
from pathlib import Path

from running import CASES, python

LAUNCH = {"PYTHONPATH": str(Path(__file__).parents[1] / "launch")}


def test_a_weak_scaling_study_grows_the_case_and_writes_a_table_and_a_plot(tmp_path):
    grow = "subdomain.tip.mesh.cells=[10, {n*4}]"
    words = [CASES / "cantilever.toml", "--ranks", 3, 1, "--weak", grow, "--set=time.end=0.001"]
    words.append("--set=subdomain.tip.substeps=auto")
    done = python("-m", "benchmarks.scaling", *words, cwd=tmp_path, env=LAUNCH)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scaling.out"]
    one, three = csv.DictReader((tmp_path / "scaling.out/scaling.csv").read_text().splitlines())
    assert (one["ranks"], three["ranks"], one["efficiency"]) == ("1", "3", "1.0")
    assert int(three["unknowns"]) - int(one["unknowns"]) == 2 * 11 * 8
    assert (tmp_path / "scaling.out/scaling.png").read_bytes().startswith(b"\x89PNG")


def test_every_benchmark_is_on_the_page(tmp_path):
    script = "import json, benchmarks.__main__ as b; print(json.dumps(list(b.BENCHMARKS)))"
    names = json.loads(python("-c", script, cwd=tmp_path, env=LAUNCH).stdout)
    page = (Path(__file__).parents[1] / "docs/performance.md").read_text("utf-8")
    assert names and [name for name in names if f"`{name}`" not in page] == []
