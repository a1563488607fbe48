"""What a run factorises, compiles and stores."""

import gc
import weakref
from collections import Counter

import numpy as np
import pyop2.global_kernel
import pytest
from core.cases import logistic
from firedrake import UnitSquareMesh
from pytest import approx

import gark_fem
from gark_fem import Limits
from gark_fem.discretization.run import ForwardRun
from gark_fem.jobs.prepare import prepare
from gark_fem.limits import machine_memory
from gark_fem.stepping.forward import storage
from gark_fem.stepping.solving import operators, solvers


@pytest.fixture
def built(monkeypatch):
    """Weak references to the operators that are made, and a count of their solves."""
    made, solves = [], Counter()
    create, solve = operators.Operator.__init__, operators.Operator.solve

    def recording(self, *arguments, **keywords):
        create(self, *arguments, **keywords)
        made.append(weakref.ref(self))

    def counting(self, *arguments, **keywords):
        solves[self.ksp.getType(), self.ksp.pc.getType()] += 1
        return solve(self, *arguments, **keywords)

    monkeypatch.setattr(operators.Operator, "__init__", recording)
    monkeypatch.setattr(operators.Operator, "solve", counting)
    return made, solves


def test_default_method_takes_two_solves_a_step_with_one_factorisation(built):
    made, solves = built
    ForwardRun(prepare(logistic(UnitSquareMesh(4, 4), steps=30)), keep_stages=False, watch=False)
    assert len(made) == 1
    assert solves.total() == 60


def test_cache_of_factorisations_is_bounded(built):
    times = 0.4 * np.linspace(0, 1, 60) ** 2
    run = ForwardRun(
        prepare(logistic(UnitSquareMesh(4, 4)), times=times), keep_stages=False, watch=False
    )
    assert len(built[0]) == len(run.discretization.grid)
    assert sum(reference() is not None for reference in built[0]) == solvers.MOST_CACHED


def test_nothing_factorised_outlives_its_cycle(built):
    gc.disable()  # freeing must not wait for the collector, which cannot see PETSc's memory
    try:
        result = gark_fem.adapt(logistic(UnitSquareMesh(4, 4)), 1e-4, max_cycles=3)
        alive = sum(reference() is not None for reference in built[0])
    finally:
        gc.enable()
    assert len(result.cycles) > 1
    assert alive == 0


def test_new_step_parameter_and_mesh_compile_nothing(monkeypatch):
    def run(n, steps, rate):
        problem = logistic(UnitSquareMesh(n, n), steps, rate)
        gark_fem.gradient(problem)
        gark_fem.adapt(problem, 1e-5, max_cycles=2)

    run(3, 4, 2.0)
    loaded = []
    load = pyop2.global_kernel.load
    monkeypatch.setattr(
        pyop2.global_kernel, "load", lambda *a, **k: loaded.append(a[0]) or load(*a, **k)
    )
    run(5, 7, 1.3)
    assert loaded == []


@pytest.mark.parametrize("estimator", ["secant", "tangent", "recovery"])
def test_spilling_to_disk_changes_nothing(estimator, monkeypatch):
    problem, kept = logistic(UnitSquareMesh(4, 4), steps=12), []
    plenty = gark_fem.estimate(problem, estimator=estimator, calibrate=False)
    take = storage.Allowance.take
    monkeypatch.setattr(storage.Allowance, "take", lambda *a: kept.append(take(*a)) or kept[-1])
    little = gark_fem.estimate(
        problem, estimator=estimator, calibrate=False, limits=Limits(storage=2e-5)
    )
    assert 0 < sum(kept) < 6 < len(kept)
    assert little.error.parts == plenty.error.parts
    assert np.array_equal(little.error.cells(), plenty.error.cells())


@pytest.mark.parametrize(
    ("name", "value"),
    [("OMPI_COMM_WORLD_LOCAL_SIZE", "4"), ("SLURM_STEP_TASKS_PER_NODE", "4(x12),3")],
)
def test_ranks_share_their_machine_and_stages_follow_the_limit(name, value, monkeypatch):
    monkeypatch.setattr("os.environ", {name: value})
    assert Limits().memory == machine_memory() / 4 == 8 * Limits().storage
    assert (Limits(memory=4).storage, Limits(memory=4, storage=3).storage) == (0.5, 3)
    Limits(memory=1).check_cells(9e6)  # The first mesh may take the shares of all four.


def test_cells_of_a_nanometre_are_no_zero_pivot():
    mesh = UnitSquareMesh(4, 4)
    mesh.coordinates.dat.data[:] *= 1e-9
    problem = logistic(mesh)
    tiny = gark_fem.Problem(
        problem.u,
        problem.t,
        physics={"reaction": problem.physics["reaction"]},
        initial=0.5,
        goal=problem.goal,
        t_span=problem.t_span,
        dt=0.02,
    )
    exact = 1e-18 / (1 + np.exp(-0.8)) ** 2
    assert gark_fem.solve(tiny, method="rk4").goal == approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu,memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/elsewhere", "memory.max"),
    ],
)
def test_the_memory_limit_of_a_cgroup_above_this_process(tmp_path, line, file):
    texts = {
        "proc/self/cgroup": f"3:cpu:/other\n{line}\n",
        "sys/fs/cgroup/other/memory.max": "1000",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max",
        f"sys/fs/cgroup/{file}": "250000000\n",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine_memory(tmp_path) == 0.25
