"""The largest value over a region, and profiles over points."""

import firedrake as fd
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import gark_fem
from gark_fem import Goal, InputError, Maximum, Problem, Profile, SteadyProblem
from gark_fem.fem.meshes.elements import inside_cell, tabulate
from gark_fem.fem.meshes.polynomials import Basis, Search
from gark_fem.output.report.moments import moments


def projected(mesh, function, reading, degree=1):
    """Return the problem whose state is the L2 projection of a function of x."""
    V = fd.FunctionSpace(mesh, "CG", degree)
    u, v, size = fd.Function(V), fd.TestFunction(V), fd.Constant(1.0)
    physics = {"fit": (size * function(*fd.SpatialCoordinate(mesh)) - u) * v * fd.dx}
    return SteadyProblem(u, physics=physics, goal=reading(u), parameters={"size": size})


@pytest.mark.parametrize(
    "mesh",
    [
        lambda: fd.UnitIntervalMesh(1),
        fd.UnitTriangleMesh,
        fd.UnitTetrahedronMesh,
        lambda: fd.UnitSquareMesh(1, 1, quadrilateral=True),
    ],
)
def test_the_search_finds_the_maximum_of_random_polynomials(mesh):
    mesh, rng = mesh(), np.random.default_rng(0)
    space = fd.FunctionSpace(mesh, "DG" if mesh.ufl_cell().is_simplex else "DQ", 3)
    basis, dimension = Basis(space), mesh.topological_dimension
    values = rng.normal(size=(6, len(basis.nodes)))
    heights, places = Search(basis, None).maxima(values)
    assert (tabulate(space, places) * values).sum(axis=1) == approx(heights, abs=1e-11)
    points = rng.random((4000, dimension))
    points = points[inside_cell(space, points)]
    limit = {"type": "ineq", "fun": lambda x: 1 - x.sum() * mesh.ufl_cell().is_simplex}
    for row, height in zip(values, heights, strict=True):
        start = points[(tabulate(space, points) @ row).argmax()]
        found = minimize(
            lambda x, row=row: -tabulate(space, x[None])[0] @ row,
            start,
            bounds=[(0, 1)] * dimension,
            constraints=limit,
        )
        assert height >= -found.fun - 1e-5


@pytest.mark.parallel([1, 2])
def test_a_maximum_inside_a_cell_and_on_a_boundary():
    def goals(u):
        regions = {"inside": fd.dx, "left": fd.ds(1), "two": fd.ds((2, 3))}
        return {name: Goal(final=Maximum(u, region)) for name, region in regions.items()}

    def bowl(x, y):
        return 1 - (x - 0.43) ** 2 - (y - 0.61) ** 2

    result = gark_fem.gradient(projected(fd.UnitSquareMesh(3, 3), bowl, goals, degree=2))
    for name, place in {"inside": (0.43, 0.61), "left": (0, 0.61), "two": (1, 0.61)}.items():
        assert result.goals[name] == approx(bowl(*place), abs=1e-10)
        assert result.locations[name] == approx(place, abs=1e-7)
        assert result.by_parameters[name]["size"].dual == approx(bowl(*place), abs=1e-10)


def hills(lead, width, place):
    lead, width, place = map(fd.Constant, (lead, width, place))

    def function(x):
        narrow = (1 + lead) * fd.exp(-(((x - place) / width) ** 2))
        return fd.exp(-(((x - 0.25) / 0.1) ** 2)) + narrow

    return lambda mesh: projected(mesh, function, lambda u: Goal(final=Maximum(u)))


@pytest.mark.parametrize("seed", range(4))
def test_a_rival_does_not_fool_the_bar(seed):
    rng = np.random.default_rng(seed)
    lead = (-1) ** seed * 10 ** rng.uniform(-3, -1.5)
    problem = hills(lead, rng.uniform(0.03, 0.08), rng.uniform(0.7, 0.8))
    for job in (gark_fem.estimate, lambda p, mesh: gark_fem.converge(p, 1e-4, mesh=mesh)):
        result = job(problem, mesh=fd.UnitIntervalMesh(24))
        assert result.goal + result.error.total == approx(result.reference_goal, abs=1e-12)
        miss = abs(result.corrected_goal - max(1, 1 + lead))
        assert miss <= result.error.error_bar or not result.error.trusted
    assert result.converged


def test_a_spot_that_the_cells_do_not_resolve_may_be_the_highest():
    def make_problem(mesh):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, (x, y) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
        exact = fd.exp(-((x - 0.25) ** 2 + (y - 0.5) ** 2) / 0.03)
        exact += 1.2 * fd.exp(-((x - 0.78) ** 2 + (y - 0.53) ** 2) / 0.002)
        residual = -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
        residual -= fd.div(fd.grad(exact)) * v * fd.dx(degree=8)
        bcs = fd.DirichletBC(V, exact, "on_boundary")
        return SteadyProblem(u, physics={"all": residual}, bcs=bcs, goal=Goal(final=Maximum(u)))

    result = gark_fem.converge(make_problem, 1e-2, mesh=fd.UnitSquareMesh(8, 8))
    assert result.converged and result.corrected_goal == approx(1.20008, abs=result.error.error_bar)
    assert result.locations["goal"] == approx((0.78, 0.53), abs=1e-3)


@pytest.mark.parametrize(("width", "power"), [(0.0141, 0.155), (0.0065, 0.114)])
def test_a_small_source_that_the_cells_miss_may_make_the_hottest_spot(width, power):
    """Two chips heat a cooled board. A cosine series gives the value at the small one's centre."""
    chips = [(0.45, 0.45, 0.12, 1.0), (0.667, 0.781, width, power)]

    def make_problem(mesh):
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, (x, y) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
        heat = sum(
            q * fd.exp(-((x - a) ** 2 + (y - b) ** 2) / w**2) / (np.pi * w**2)
            for a, b, w, q in (map(fd.Constant, chip) for chip in chips)
        )
        loss = fd.inner(fd.grad(u), fd.grad(v)) + 450 * u * v
        physics = {"loss": -loss * fd.dx, "chips": heat * v * fd.dx}
        return SteadyProblem(u, physics=physics, goal=Goal(final=Maximum(u)))

    k, exact = np.pi * np.arange(400), 0.0
    for a, b, w, q in chips:
        shape = np.where(k, 2, 1) * np.exp(-((k * w) ** 2) / 4)
        in_x, in_y = (shape * np.cos(k * s) * np.cos(k * p) for s, p in [(a, 0.667), (b, 0.781)])
        exact += q * in_x @ (1 / (450 + k**2 + k[:, None] ** 2)) @ in_y
    result = gark_fem.converge(make_problem, rtol=0.01, mesh=fd.UnitSquareMesh(4, 4))
    assert result.converged and result.corrected_goal == approx(exact, abs=result.error.error_bar)


def test_a_formula_that_is_narrower_than_the_cells_is_found():
    def make_problem(mesh):
        (x,) = fd.SpatialCoordinate(mesh)
        spike = 1 + fd.exp(-(((x - 0.33) / 0.003) ** 2))
        return projected(mesh, lambda x: 1 + x, lambda u: Goal(final=Maximum(u * spike)))

    result = gark_fem.converge(make_problem, 1e-2, mesh=fd.UnitIntervalMesh(5), enrich="p")
    assert result.converged and result.corrected_goal == approx(2.66, abs=1e-2)


def test_a_norm_that_has_no_derivative_far_from_its_maximum():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    problem = SteadyProblem(
        u,
        physics={"all": (8 * v - u.dx(0) * v.dx(0)) * fd.dx},
        bcs=fd.DirichletBC(V, 0, "on_boundary"),
        goal={
            "norm": Goal(final=Maximum(fd.sqrt(fd.max_value(u - 0.5, 0)))),
            "shape": Goal(final=Profile(u, [0.3, 0.5])),
        },
    )
    result = gark_fem.estimate(problem)
    assert result.corrected_goal == approx(0.5**0.5, abs=result.error.error_bar)
    assert result.curves["shape"].corrected == approx([0.84, 1], abs=5e-3)


def cooling(goal, degree=1, wall=0):
    """u = exp(−t) sin(π x)."""

    def make_problem(mesh):
        V = fd.FunctionSpace(mesh, "CG", degree)
        u, v, t, k = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0), fd.Constant(np.pi**-2)
        return Problem(
            u,
            t,
            physics={"diffusion": -k * u.dx(0) * v.dx(0) * fd.dx},
            implicit=["diffusion"],
            initial=fd.sin(np.pi * fd.SpatialCoordinate(mesh)[0]),
            bcs=fd.DirichletBC(V, wall, "on_boundary"),
            goal=goal(u, t),
            parameters={"k": k},
            t_span=(0, 2),
            dt=0.15,
        )

    return make_problem


def test_an_overshoot_at_a_jump_is_not_trusted_as_the_peak():
    problem = cooling(lambda u, t: Goal(peak=Maximum(u)), degree=2, wall=-9)
    result = gark_fem.estimate(problem, mesh=fd.UnitIntervalMesh(5))
    assert result.goal > 1.1 and not result.error.trusted
    assert abs(result.corrected_goal - 1) <= result.error.error_bar


def test_a_maximum_of_zero_that_two_places_share():
    result = gark_fem.solve(
        cooling(lambda u, t: Goal(peak=Maximum(-u))), mesh=fd.UnitIntervalMesh(9)
    )
    assert result.goal == approx(0, abs=1e-14) and result.locations["goal"] in [(0,), (1,)]


def test_the_worst_value_anywhere_and_at_any_time():
    problem, mesh = cooling(lambda u, t: Goal(peak=Maximum(t * u))), fd.UnitIntervalMesh(7)
    result = gark_fem.converge(problem, 1e-6, mesh=mesh)
    assert result.converged and abs(result.corrected_goal - np.exp(-1)) <= result.error.error_bar
    assert (result.peak_time, *result.locations["goal"]) == approx((1, 0.5), abs=1e-2)
    checks = gark_fem.verify(problem, mesh=mesh)
    assert checks.passed and checks.taylor[-1].rate == approx(2, abs=0.1)


@pytest.mark.parallel([1, 2])
def test_every_point_of_a_profile_is_within_its_bar():
    points = np.linspace(0, 1, 200)
    problem = cooling(lambda u, t: Goal(value=Profile(u, points), at=0.55))
    result = gark_fem.converge(problem, 1e-6, mesh=fd.UnitIntervalMesh(7))
    curve = result.curves["goal"]
    assert result.converged and curve.points.shape == (200, 1)
    misses = abs(curve.corrected - np.exp(-0.55) * np.sin(np.pi * points))
    assert (misses <= curve.error_bars).all() and curve.error_bars.max() <= 1e-6
    assert result.goal + result.error.total == approx(result.reference_goal, abs=1e-12)
    assert len(str(result).splitlines()) < 40


def test_a_lone_point_of_a_profile_whose_levels_are_regular_by_luck():
    V, x = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 1), np.array([0.2, 0.8939, 0.48, 0.145])
    u, v, rate = fd.Function(V), fd.TestFunction(V), 21.385
    problem = gark_fem.SteadyProblem(
        u,
        physics={"channel": (rate**2 * (1 - u) * v - u.dx(0) * v.dx(0)) * fd.dx},
        bcs=[fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, 0.0866, 2)],
        goal=Goal(final=Profile(u, x)),
    )
    exact = 1 - (np.sinh(rate * (1 - x)) + (1 - 0.0866) * np.sinh(rate * x)) / np.sinh(rate)
    curve = gark_fem.estimate(problem).curves["goal"]
    assert (abs(curve.corrected - exact) <= curve.error_bars).all()


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (lambda u, t: Goal(final=Maximum(u, fd.ds(7))), "which the mesh lacks"),
        (lambda u, t: Goal(final=Maximum(u, 1)), "must be one measure"),
        (lambda u, t: Goal(final=Maximum(fd.grad(u))), "shape"),
        (lambda u, t: Goal(final=Maximum(fd.conditional(u > 0.5, u, 0))), "conditional"),
        (
            lambda u, t: Goal(final=Maximum(u * fd.FacetNormal(u.function_space().mesh())[0])),
            "facets",
        ),
        (lambda u, t: Goal(running=Maximum(u)), "`running`"),
        (lambda u, t: Goal(peak=Profile(u, [0.5])), "stand alone"),
        (lambda u, t: Goal(value=Profile(u, [0.5]), at=[1, 2]), "stand alone"),
        (lambda u, t: Goal(final=Profile(u, [(0.5, 0.5)])), "list of points"),
        (lambda u, t: Goal(final=Profile(u, [0.5, 1.5])), r"\[1.5\], which lies outside"),
        (lambda u, t: Goal(time_of=gark_fem.Crossing(Maximum(u), t)), "neither the time"),
    ],
)
def test_mistakes_are_named(goal, words):
    with pytest.raises(InputError, match=words):
        gark_fem.solve(cooling(goal), mesh=fd.UnitIntervalMesh(7))


@pytest.mark.parametrize(
    ("strength", "region", "is_infinite"), [(1, fd.dx, True), (-1, fd.dx, False), (1, fd.ds, False)]
)
def test_a_maximum_at_a_point_source_has_no_limit(strength, region, is_infinite):
    V = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    well = gark_fem.PointValue(fd.Constant(strength) * v, (0.13, 0.52))
    physics = {"fit": (1 - u) * v * fd.dx, "well": well}
    result = gark_fem.solve(SteadyProblem(u, physics=physics, goal=Goal(final=Maximum(u, region))))
    assert any("has no limit" in warning for warning in result.warnings) == is_infinite


def test_a_curve_of_maxima_has_the_location_of_the_entry_that_is_shown():
    """The summit lies at x = t, and flattens so fast that the first entry is the worst."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0)
    (x,) = fd.SpatialCoordinate(V.mesh())
    goal = Goal(value=Maximum(u - (x - t) ** 2), at=[0.25, 1.0])
    physics = {"decay": -6 * u * v * fd.dx}
    problem = Problem(u, t, physics=physics, initial=1.0, goal=goal, t_span=(0, 1), dt=0.125)
    assert gark_fem.solve(problem).locations["goal"] == approx((1,), abs=1e-3)
    result = gark_fem.estimate(problem, calibrate=False)
    place = approx((0.25,), abs=1e-3)
    assert result.curves["goal"].entry == 0 and result.locations["goal"] == place
    assert result.spots["goal"] == (0.25, place)
    assert moments(result) == [("goal", "value", 0.25, place)]
