"""Our shorter way to a kernel gives what Firedrake's own way gives."""

import numpy as np
import pytest
from firedrake import (
    COMM_WORLD,
    Constant,
    FacetNormal,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitCubeMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    assemble,
    avg,
    bessel_J,
    conditional,
    div,
    dot,
    dS,
    ds,
    dx,
    exp,
    grad,
    inner,
    jump,
    max_value,
    split,
    sqrt,
    tanh,
)
from firedrake.assemble import get_assembler
from pyop2 import compilation
from pytest import approx

from gark_fem.fem.forms.matrices import matrix_assembler
from gark_fem.fem.forms.pieces import by_region
from gark_fem.fem.kernels.c_compiler import CCompiler, standalone
from gark_fem.fem.private import compilers
from gark_fem.stepping.vectors import copy_of


def filled(space):
    function = Function(space)
    for dat in function.dat:
        dat.data[...] = np.random.default_rng(0).uniform(0.2, 1, dat.data.shape)
    return function


def nonlinear():
    V = FunctionSpace(UnitSquareMesh(3, 2), "CG", 2)
    u, x = filled(V), SpatialCoordinate(V.mesh())[0]
    switch = conditional(u > 0.6, sqrt(abs(u)), -1 / (2 + u**2))
    return (switch * exp(-x) + max_value(tanh(u), Constant(0.5)) - 3) * TestFunction(V) * dx


def across_facets():
    V = FunctionSpace(UnitSquareMesh(2, 2, quadrilateral=True), "DQ", 1)
    flux = dot(avg(grad(TrialFunction(V))), jump(TestFunction(V), FacetNormal(V.mesh())))
    return flux * dS


def mixed():
    mesh = UnitSquareMesh(2, 2)
    W = FunctionSpace(mesh, "RT", 1) * FunctionSpace(mesh, "DG", 0)
    (q, p), (w, _) = split(filled(W)), split(TestFunction(W))
    return (dot(q, w) - p * div(w)) * dx


def blocked():
    V = VectorFunctionSpace(UnitCubeMesh(1, 1, 1), "CG", 1)
    return inner(grad(TrialFunction(V)).T, grad(TestFunction(V))) * ds((1, 4))


def number():
    return filled(FunctionSpace(UnitSquareMesh(2, 2), "CG", 1)) ** 2.5 * ds(2)


def run_kernels(form, code_of, load):
    """Assembles a form by calling the libraries that `load` makes of what `code_of` gives."""
    assembler = get_assembler(form, **{"mat_type": "aij"} if len(form.arguments()) == 2 else {})
    result = assembler.allocate()
    for loop in assembler.parloops(result):
        kernel = loop.global_kernel
        flags = {"cppargs": kernel._cppargs, "ldargs": kernel._ldargs}
        function = getattr(
            load(code_of(kernel, loop.comm), "c", comm=loop.comm, **flags), kernel.name
        )
        function.argtypes = kernel.argtypes
        function(0, loop.iterset.size, *loop.arglist)
    if len(form.arguments()) == 2:
        result.petscmat.assemble()
        return result.petscmat[:, :]
    dats = result.dat if form.arguments() else [loop.arguments[0].data]
    return np.concatenate([dat._data.ravel() for dat in dats])


def no_fallback(*arguments, **keywords):
    raise AssertionError("Firedrake's way was taken.")


@pytest.mark.parametrize("make", [nonlinear, across_facets, mixed, blocked, number])
def test_a_printed_kernel_gives_the_values_of_loopys(make, monkeypatch):
    theirs = run_kernels(make(), compilers._generate_with_loopy, compilation.load)
    monkeypatch.setattr(compilation, "load", no_fallback)
    ours = run_kernels(make(), compilers._printed, compilers._load)
    assert abs(theirs).max() > 0.01
    assert ours == approx(theirs, rel=1e-12, abs=1e-14)


def test_a_kernel_that_is_not_plain_is_left_to_loopy():
    x = SpatialCoordinate(UnitSquareMesh(4, 4))[0]
    form = x * bessel_J(0, x) * dx(degree=8)
    assembler = get_assembler(form)
    (loop,) = assembler.parloops(assembler.allocate())
    assert compilers._printed(loop.global_kernel, loop.comm) is None
    with compilers.quick_compilers():
        assert assemble(form) == approx(0.4400505857449335)  # This is J₁(1).


@pytest.mark.parametrize("command", [["false"], ["no-such-compiler"]])
def test_a_compiler_that_fails_gives_way_to_firedrakes(command, monkeypatch, tmp_path):
    broken = CCompiler(command, [], tmp_path)
    monkeypatch.setattr(compilers, "_c_compiler", lambda comm: broken)
    x = SpatialCoordinate(UnitSquareMesh(2, 2))[0]
    scale = 1.25 + len(command[0])
    with compilers.quick_compilers():
        assert assemble(scale * x * dx) == approx(scale / 2)
    assert not list(tmp_path.glob("*.so"))


@pytest.mark.parallel(2)
def test_ranks_need_not_share_a_disk(tmp_path, monkeypatch):
    compiler = CCompiler(["mpicc", "-fPIC"], ["-shared"], tmp_path / str(COMM_WORLD.rank))
    assert compiler.load(standalone("int answer(void) { return 42; }"), COMM_WORLD).answer() == 42
    assert compiler.load(standalone("int guess(void) { return lacking(); }"), COMM_WORLD) is None
    test_a_compiler_that_fails_gives_way_to_firedrakes(["false"], monkeypatch, tmp_path)


@pytest.mark.parametrize("make", [across_facets, blocked])
def test_a_large_matrix_has_the_sparsity_and_the_values_that_firedrake_gives_it(make, monkeypatch):
    monkeypatch.setattr("gark_fem.fem.forms.matrices.LARGE", 0)
    monkeypatch.setattr("gark_fem.fem.private.sparsity.PORTION", 7)
    ours, theirs = matrix_assembler(make())(), assemble(make(), mat_type="aij").petscmat
    for mine, other in zip(ours.getValuesCSR(), theirs.getValuesCSR(), strict=True):
        assert mine == approx(other, abs=1e-14)
    assert ours.getBlockSizes() == theirs.getBlockSizes()


def test_the_matrices_of_a_space_share_their_pattern_and_not_their_values():
    V = FunctionSpace(UnitSquareMesh(3, 3), "CG", 2)
    u, v = TrialFunction(V), TestFunction(V)
    forms = u * v * dx, u.dx(0) * v * dx, jump(u.dx(0)) * jump(v.dx(0)) * dS
    mass, drift, wide = (matrix_assembler(form)() for form in forms)
    total = copy_of(mass)
    patterns = [matrix.getAttr("pattern") for matrix in (mass, drift, total, wide)]
    assert patterns[0] is patterns[1] is patterns[2] is not patterns[3]
    total.axpy(1.0, wide)
    assert copy_of(total)[:, :] == approx(assemble(forms[0] + forms[2]).petscmat[:, :], abs=1e-13)
    for matrix, form in zip((mass, drift, wide), forms, strict=True):
        assert matrix[:, :] == approx(assemble(form).petscmat[:, :], abs=1e-13)


def test_materials_share_a_kernel_and_keep_their_numbers():
    V = FunctionSpace(UnitSquareMesh(3, 3), "CG", 1)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh())[0]
    form = sum((2.5 * k + x / (k + 1)) * u * v * ds(k) for k in (1, 2, 3))
    keys = set()
    for piece in by_region(form):
        assembler = get_assembler(piece)
        keys |= {loop.global_kernel.cache_key for loop in assembler.parloops(assembler.allocate())}
    assert len(keys) == 1
    for whole in (form, form + u * v * dx + jump(u) * jump(v) * dS):
        reassemble, plain = matrix_assembler(whole), assemble(whole).petscmat[:, :]
        for _ in range(2):
            assert reassemble()[:, :] == approx(plain, abs=1e-14)
