"""What the scripts hand to the program that they start."""

import json


def test_each_checkout_runs_its_own_code_in_the_callers_folder(machine):
    first, second = machine.checkout, machine.clone("second")
    for checkout, other in [(first, second), (second, first)]:
        out, _ = machine.run("run", checkout=checkout, cwd=other, PYTHONPATH=str(other))
        started = json.loads(out)
        assert started["file"] == str(checkout / "gark_fem/__main__.py")
        assert started["cwd"] == str(other)
    assert machine.compiled().count("petsc") == 1


def test_arguments_and_exit_status_pass_through(machine):
    args = ["solve", "my problem.py", "", "*"]
    out, _ = machine.run("run", *args, status=3, EXIT_STATUS="3")
    assert json.loads(out)["args"] == args


def test_python_imports_the_checkout_and_reads_standard_input(machine):
    out, _ = machine.run("python", stdin="import gark_fem; print(gark_fem.__file__)")
    assert out == f"{machine.checkout}/gark_fem/__init__.py\n"


def test_script_started_by_the_program_finds_the_same_cache(machine):
    inherited = json.loads(machine.run("run")[0])["env"]
    inherited["XDG_CACHE_HOME"] = str(machine.cache / "venv/.cache")  # as Firedrake does
    out, err = machine.run("run", **inherited)
    assert err == ""
    assert json.loads(out)["env"]["GARK_FEM_CACHE"] == str(machine.cache)


def test_one_thread_unless_the_user_chose(machine):
    def threads(**variables):
        env = json.loads(machine.run("run", **variables)[0])["env"]
        return env["OMP_NUM_THREADS"], env["OPENBLAS_NUM_THREADS"]

    assert threads() == ("1", "1")
    assert threads(OMP_NUM_THREADS="4") == ("4", "4")
    assert threads(OPENBLAS_NUM_THREADS="2") == ("1", "2")


def test_the_whole_suite_runs_its_tests_on_two_ranks_last_and_alone(machine):
    others, on_two_ranks = machine.run("test")[0].splitlines()
    assert others.startswith("-n 2") and others.endswith("-m not parallel[2]")
    assert "mpiexec" in on_two_ranks and on_two_ranks.count("pytest -x -m parallel[2]") == 2


def test_two_workers_except_for_a_single_file(machine):
    for args in ["tests/a", "a.py b.py", "-k slow", "--ignore=a.py"]:
        assert machine.run("test", *args.split())[0].split() == ["-n", "2", *args.split()]
    for args in ["a.py", "-x a.py::test_b"]:
        assert machine.run("test", *args.split())[0].split() == args.split()
