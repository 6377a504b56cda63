"""The Python API in one process, without mpirun."""

import math
import re
import traceback
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from running import CASES, assert_same_history, python

import ddcouple
from ddcouple.output.history import read_history
from ddcouple.parallel.environment import load_libraries

PAGE = (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8")
OSCILLATOR = CASES / "split-oscillator.toml"


def plate(load="y * sin(t)"):
    def half(left, **more):
        return {
            "mesh": {"box": [[left, 0], [left + 1, 1]], "cells": [3, 3]},
            "material": "m",
        } | more

    return {
        "physics": "elastodynamics",
        "time": {"end": 0.5, "window": 0.05},
        "material": {"m": {"young": 1, "density": 1}},
        "subdomain": {"left": half(0), "right": half(1, integrator="central-difference")},
        "boundary": [{"on": "xmin", "displacement": [0, 0]}, {"on": "xmax", "pressure": load}],
        "probe": [{"name": "corner", "at": [2, 1]}],
        "output": {"report": False},
    }


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_code_of_the_manual_runs(tmp_path, ranks):
    blocks = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert len(blocks) >= 5
    (tmp_path / "page.py").write_text("\n".join(blocks))
    done = python("page.py", ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["page.py"]


def test_the_manual_lists_the_public_names():
    listed = re.findall(r"`(\w+)`", PAGE.split("All else is private")[0])
    assert sorted(listed) == sorted(["ddcouple", *ddcouple.__all__])
    assert all(callable(getattr(ddcouple, name)) for name in ddcouple.__all__)


def test_a_file_and_a_loaded_case_give_the_history_that_is_written(tmp_path):
    case = ddcouple.load_case(OSCILLATOR).with_values({"output.report": False})
    ddcouple.run(case, out=tmp_path)
    assert_same_history(ddcouple.run(OSCILLATOR).history, read_history(tmp_path / "history.csv"), 0)


def test_fields_go_with_the_points_and_end_where_the_history_does():
    case = ddcouple.make_case(plate()).with_values({"subdomain.right.split": 2})
    result = ddcouple.run(case)
    points, fields = result.points["right"], result.fields["right"]
    shapes = {name: values.shape for name, values in fields.items()}
    assert points.shape == shapes.pop("displacement") == shapes.pop("velocity") == (16, 2)
    assert shapes == {"stress": (16, 6), "von_mises": (16,)}
    (corner,) = fields["displacement"][(points == [2, 1]).all(axis=1)]
    ends = [result.history[f"corner.displacement.{axis}"][-1] for axis in "xy"]
    assert corner[0] < 0 and corner == pytest.approx(ends, rel=1e-12)


@pytest.mark.parametrize("sine", [np.sin, lambda t: math.sin(t) if t > 0 else 0])
def test_a_function_loads_as_its_expression_does(sine):
    history = ddcouple.run(plate(lambda y, t: y * sine(t))).history
    assert_same_history(history, ddcouple.run(plate()).history, 1e-12)


def petsc_matrix(rows):
    petsc, matrix = load_libraries()[1], sp.csr_array(rows)
    arrays = matrix.indptr, matrix.indices, matrix.data
    return petsc.Mat().createAIJ(matrix.shape, csr=arrays, comm=petsc.COMM_SELF)


@pytest.mark.parametrize("kind", [np.array, sp.coo_array, sp.csc_matrix, petsc_matrix])
def test_matrices_may_be_objects(kind):
    case = ddcouple.load_case(OSCILLATOR).with_values({"time.end": 0.05})
    objects = {
        "subdomain.light.matrices": {"mass": kind([[0.005]]), "stiffness": kind([[50.0]])},
        "interface[0].link.heavy": kind([[-1.0]]),
    }
    history = ddcouple.run(case.with_values(objects)).history
    assert_same_history(history, ddcouple.run(case).history, 0)


def test_a_stopped_run_continues_and_is_not_replaced_unasked(tmp_path):
    case = plate(lambda t: np.sin(t))
    assert ddcouple.run(case, out=tmp_path, wall_time=1e-9).summary["status"] == "stopped"
    with pytest.raises(ddcouple.InputError, match="already holds results"):
        ddcouple.run(case, out=tmp_path)
    history = ddcouple.run(case, out=tmp_path, restart=True).history
    assert_same_history(history, ddcouple.run(case, out=tmp_path, overwrite=True).history, 1e-12)


def test_the_exception_of_a_function_is_the_cause_of_the_error():
    def load(t):
        if np.max(t) > 0.3:
            raise KeyError("no data")
        return t

    with pytest.raises(ddcouple.RunError, match=r"'right' at t = .*no data") as caught:
        ddcouple.run(plate(load))
    assert 'raise KeyError("no data")' in "".join(traceback.format_exception(caught.value))


def test_warnings_point_at_the_caller():
    case = ddcouple.load_case(OSCILLATOR).with_values({"time.window": 0.1})
    with pytest.warns(UserWarning, match="window") as caught:
        result = ddcouple.run(case)
    assert [str(each.message) for each in caught] == result.summary["warnings"]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"case": None}, "must be a mapping"),
        ({"case": "absent.toml"}, "no such file"),
        ({"comm": 3}, "must be a communicator"),
        ({"restart": True}, "need the folder"),
        ({"out": "results", "restart": True, "overwrite": True}, "choose one"),
        ({"out": "results", "wall_time": 0}, "above 0"),
        ({"out": "results", "wall_time": "1:00"}, "above 0"),
    ],
)
def test_wrong_arguments_are_refused(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ddcouple.InputError, match=message):
        ddcouple.run(**{"case": OSCILLATOR} | arguments)
    assert not any(tmp_path.iterdir())
