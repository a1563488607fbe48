"""The loop carries any change of the discretization, and a refiner is one function."""

import math
from dataclasses import replace

import firedrake as fd
import pytest
from adaptivity.cases import benchmark, decay

import gark_fem
from gark_fem.adaptivity.refiners.registry import REFINERS
from gark_fem.methods import Method, Tableau, get_method


@pytest.fixture
def adapt_with(monkeypatch):
    """Adapt with a refiner that replaces some members of the last discretization."""

    def adapt(changes, problem, tol, **options):
        def refine(state, room):
            return replace(state.last.discretization, **changes(state.last.discretization))

        monkeypatch.setitem(REFINERS, "trial", refine)
        return gark_fem.adapt(problem, tol, strategy="trial", **options)

    return adapt


def test_a_refiner_may_raise_the_degree_also_after_resuming(adapt_with, tmp_path):
    def raised(present):
        return {"degrees": tuple(degree + 1 for degree in present.degrees)}

    problem, exact = benchmark("decay")
    options = {"method": "radau5", "dt": 0.02, "out": tmp_path, "resume": True}
    assert not adapt_with(raised, problem, 1e-7, max_cycles=2, **options).converged
    result = adapt_with(raised, problem, 1e-7, **options)
    assert result.converged and abs(result.goal - exact) < 1e-7
    assert [cycle.dofs for cycle in result.cycles][:3] == [9, 17, 25]
    assert result.cells == 8


def test_a_refiner_may_return_a_mesh_that_is_not_nested(adapt_with):
    def remeshed(present):
        return {"meshes": [fd.UnitIntervalMesh(2 * present.cells + 1)]}

    problem, exact = benchmark("decay")
    result = adapt_with(remeshed, problem, 2e-4, method="radau5")
    assert result.converged and abs(result.goal - exact) < 2e-4
    assert [cycle.cells for cycle in result.cycles][:3] == [8, 17, 35]


def test_a_refiner_may_change_to_a_method_that_has_no_known_name(adapt_with):
    tableau = get_method("radau5").bind(["rate"]).tableau
    method = Method.from_tableau(Tableau(tableau.A, tableau.b, name="unlisted"))
    result = adapt_with(lambda present: {"method": method}, decay(), 1e-8)
    assert [cycle.method for cycle in result.cycles] == ["imex-gark2", "unlisted"]
    assert result.converged and abs(result.goal - math.exp(-1)) < 1e-8
