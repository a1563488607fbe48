"""Problem files and flags, through the command line."""

import json

import pytest

from gark_fem.cli import main

FILE = '''"""Chaleur, à 20 °C."""
from firedrake import *
from gark_fem import Goal, Problem

def make_mesh(n=4):
    return UnitIntervalMesh(n)

def make_problem(mesh, level=1.0, doubled=False):
    V = FunctionSpace(mesh, "CG", 1)
    u, v, t = Function(V), TestFunction(V), Constant(0.0)
    return Problem(
        u, t, physics={"diffusion": -inner(grad(u), grad(v)) * dx}, implicit="diffusion",
        initial=Constant(level * (1 + doubled)), goal=Goal(final=u * dx), t_span=(0, 1), dt=0.5,
    )
'''


@pytest.fixture
def run(tmp_path, capfd):
    def run(*flags, content=FILE, problem=None):
        path = tmp_path / "mon problème.py"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main(["solve", problem or str(path), "--json", "--quiet", *flags])
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return status, json.loads(out) if status == 0 else err

    return run


@pytest.mark.parametrize(
    "content",
    [
        FILE,
        FILE.replace("\n", "\r\n").encode("utf-8-sig"),
        f"# coding: cp1252\n{FILE}".encode("cp1252"),
        FILE.replace("doubled=False", "doubled=False, **others"),
        FILE + "print('talkative')",
    ],
    ids=["plain", "windows", "declared", "keywords", "prints"],
)
def test_files_that_python_accepts(run, content):
    status, result = run(
        "--set", "level=2.5", "--set", "doubled=TRUE", "--set=n=8", content=content
    )
    assert (status, result["cells"], result["goal"]) == (0, 8, pytest.approx(5))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (FILE.replace('"CG", 1)', "CG, 1)"), ["line 9", "NameError", "FunctionSpace(mesh, CG, 1)"]),
        (FILE.replace("inner(grad(u), grad(v))", "grad(u) * v"), ["line 12", "grad(u) * v"]),
        (FILE.replace("(n=4):", "(n=4)"), ["line 5", "def make_mesh(n=4)"]),
        (FILE.replace("dt=0.5", "step=0.5"), ["line 11", "step"]),
        (FILE.replace("return Problem", "Problem"), ["must return a Problem, not NoneType"]),
        (FILE.replace("return UnitInt", "UnitInt"), ["make_mesh must return a mesh"]),
        (FILE.replace("Space(mesh", "Space(make_mesh()"), ["the mesh that it is given"]),
        (FILE.replace("def make_problem", "def problem"), ["does not define make_problem"]),
        (FILE.replace("def make_mesh", "def mesh"), ["--mesh FILE"]),
        (FILE.replace("level=1.0", "level"), ["--set level=VALUE"]),
        (FILE + "raise SystemExit(0)", ["line 15"]),
        (FILE.encode("utf-16"), ["UTF-8"]),
        (FILE.encode("cp1252"), ["UTF-8"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_error_in_the_file(run, content, words):
    status, message = run(content=content)
    assert status == 2
    assert all(word in message for word in words), message
    assert "site-packages" not in message


def test_error_in_a_neighbour_shows_the_neighbours_line(run, tmp_path):
    (tmp_path / "neighbour_of_mine.py").write_text("def size():\n    return 1 // 0\n")
    content = "from neighbour_of_mine import size\n" + FILE.replace("Mesh(n)", "Mesh(size())")
    status, message = run(content=content)
    assert status == 2
    assert "neighbour_of_mine.py, line 2" in message


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set", "levle=2"], "Did you mean 'level'"),
        (["--set", "level"], "name=value"),
        (["--set", "level=1,5"], "comma"),
        (["--set", "level=1, 5"], "comma"),
        (["--set", "level=1.000,5"], "comma"),
        (["--set", "level=nan"], "must be a number"),
        (["--set", "doubled=no"], "true or false"),
        (["--dt", "0,1"], "comma"),
        (["--dt", "nan"], "positive"),
        (["--dt", "0"], "positive"),
        (["--dt=-0.1"], "positive"),
        (["--limit-steps", "1.000"], "whole number"),
        (["--method", "imex-gark"], "Did you mean"),
        (["--mesh", "absent.msh"], "does not exist"),
        (["--mesh", "absent.msh", "--set", "n=3"], "no effect"),
        (["--solver", "pc_type=luu"], "luu"),
    ],
)
def test_bad_flag(run, flags, words):
    status, message = run(*flags)
    assert status == 2
    assert words in message


@pytest.mark.parametrize(
    ("problem", "words"),
    [("grey-scott", "Did you mean 'gray-scott'"), ("absent.py", "does not exist"), (".", "folder")],
)
def test_no_such_problem(run, problem, words):
    status, message = run(problem=problem)
    assert status == 2
    assert words in message


def test_failed_numerics_have_status_one(run):
    flags = ["--solver", "ksp_type=cg", "--solver", "pc_type=none", "--solver", "ksp_max_it=1"]
    content = FILE.replace(
        "initial=Constant(level * (1 + doubled))", "initial=1 + mesh.coordinates[0]"
    )
    status, message = run(*flags, content=content)
    assert status == 1
    assert "Step 1 of 2" in message


def test_an_unforeseen_error_is_one_message(run, monkeypatch):
    def fail(*_):
        raise KeyError("colour")

    monkeypatch.setattr("gark_fem.jobs.solve.solution_of", fail)
    status, message = run()
    assert status == 1 and "KeyError: 'colour'" in message and message.count("\n") == 1
