"""One transfer by itself: what it conserves, what it leaves alone, and its transpose."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from slabs.cases import bent, coupled, crooked, on_slabs, scattered, three_meshes

from gark_fem import Goal, InputError, Problem
from gark_fem.fem.functions import dump
from gark_fem.stepping.parts import pairing
from gark_fem.stepping.vectors import multiply


def with_mass(mass, space=lambda mesh: fd.FunctionSpace(mesh, "CG", 1), **more):
    def make_problem(mesh):
        u = fd.Function(space(mesh))
        v = fd.TestFunction(u.function_space())
        return Problem(
            u,
            fd.Constant(0.0),
            physics={"decay": -inner(u, v) * dx},
            implicit=["decay"],
            mass=mass and mass(u, v, fd.SpatialCoordinate(mesh)),
            goal=Goal(final=inner(u, u) * dx),
            t_span=(0.0, 1.0),
            dt=0.5,
            **more,
        )

    return make_problem


def discretized(make, base, meshes):
    setup = on_slabs(make, base, meshes)
    return setup.spaces()


def random_like(vector, seed=0):
    result = vector.duplicate()
    result.array_w[:] = np.random.default_rng(seed).random(vector.getLocalSize())
    return result


def triangles():
    return crooked(fd.UnitSquareMesh(4, 4))


def layered(u, v, x):
    return fd.conditional(x[0] < 0.4, 1.0, 100.0) * u * v * dx


CASES = {
    "plain": (triangles, with_mass(None)),
    "a jump in the density": (triangles, with_mass(layered)),
    "with gradients": (
        triangles,
        with_mass(lambda u, v, x: (u * v + inner(grad(u), grad(v))) * dx),
    ),
    "curved": (bent, with_mass(None)),
    "discontinuous vectors on quadrilaterals": (
        lambda: crooked(fd.UnitSquareMesh(3, 3, quadrilateral=True)),
        with_mass(None, lambda mesh: fd.VectorFunctionSpace(mesh, "DQ", 1)),
    ),
    "algebraic": (
        triangles,
        with_mass(
            lambda u, v, x: u[0] * v[0] * dx, lambda mesh: fd.VectorFunctionSpace(mesh, "CG", 1)
        ),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_mass_of_each_field_is_conserved(case):
    base = CASES[case][0]()
    slabs = discretized(CASES[case][1], base, [scattered(base, 1), scattered(base, 2, rounds=1)])
    old, new = (slabs.solvers(k).system for k in (0, 1))
    y = random_like(old.zeros())
    before = old.sum_by_field(old.mass.value(0.0, y).array_r)
    after = new.sum_by_field(new.mass.value(0.0, slabs.transfer(1).apply(0.5, y)).array_r)
    np.testing.assert_allclose(after, before, rtol=1e-13)


@pytest.mark.parametrize("case", ["plain", "with gradients", "algebraic"])
def test_refining_and_coarsening_again_changes_nothing(case):
    base = triangles()
    coarse = scattered(base, 1, rounds=1)
    setup = on_slabs(CASES[case][1], base, [coarse, scattered(coarse, 2, rounds=1), coarse])
    slabs = setup.spaces()
    y = random_like(slabs.solvers(0).system.zeros())
    back = slabs.transfer(2).apply(0.5, slabs.transfer(1).apply(0.25, y))
    assert (back - y).norm() < 1e-12


def test_the_adjoint_is_the_transpose_of_the_tangent():
    base, meshes = three_meshes()
    slabs = discretized(coupled, base, meshes)
    transfer, old, new = slabs.transfer(1), slabs.solvers(0).system, slabs.solvers(1).system
    y, direction = random_like(old.zeros(), 1), random_like(old.zeros(), 2)
    adjoint = random_like(new.zeros(), 3)
    density = random_like(dump(coupled(base).parameters["density"]))
    parameters, gradient = {"rate": np.array(0.7), "density": density}, {}
    backward = transfer.adjoint(0.1, y, adjoint, gradient).dot(direction)
    assert gradient.keys() == parameters.keys()
    forward = adjoint.dot(transfer.tangent(0.1, y, direction, parameters))
    assert backward + pairing(gradient, parameters) == pytest.approx(forward, rel=1e-13)


def test_the_new_state_has_the_boundary_values():
    slabs = discretized(coupled, *three_meshes())
    state = slabs.transfer(1).apply(0.1, random_like(slabs.solvers(0).system.zeros()))
    np.testing.assert_allclose(state.array_r[slabs.solvers(1).system.fixed], 1.2, rtol=1e-14)


def test_at_a_jump_the_boundary_values_are_the_earlier_ones():
    def make_problem(mesh):
        problem = with_mass(None, jumps=[0.5])(mesh)
        data = fd.conditional(problem.t < 0.5, 1.0, 5.0)
        bc = fd.DirichletBC(problem.u.function_space(), data, 1)
        return Problem(**{**vars(problem), "bcs": [bc]})

    base, meshes = three_meshes()
    slabs = discretized(make_problem, base, meshes[:2])
    ones = slabs.solvers(0).system.zeros() + 1.0
    np.testing.assert_allclose(slabs.transfer(1).apply(0.5, ones).array_r, 1.0, rtol=1e-13)


def test_the_projection_is_orthogonal():
    """Both products are ∫ y z dx."""
    base, meshes = three_meshes()
    slabs = discretized(CASES["plain"][1], base, meshes[:2])
    old, new = (slabs.solvers(k).system for k in (0, 1))
    y, z = random_like(old.zeros(), 1), random_like(new.zeros(), 2)
    backwards = discretized(CASES["plain"][1], base, meshes[1::-1]).transfer(1).apply(0.5, z)
    forwards = slabs.transfer(1).apply(0.5, y)
    products = multiply(new.metric, forwards).dot(z), multiply(old.metric, y).dot(backwards)
    assert products[0] == pytest.approx(products[1], rel=1e-13)


def test_other_elements_are_refused():
    make = with_mass(None, lambda mesh: fd.FunctionSpace(mesh, "CR", 1))
    base, meshes = three_meshes()
    with pytest.raises(InputError, match="Slabs need CG or DG"):
        discretized(make, base, meshes[:2]).transfer(1)
