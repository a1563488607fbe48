"""Seeded random problems on the unit interval and square, each with an exact goal.

Every number is a Constant, so that the problems of one kind share their kernels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake import Constant, conditional, dx, grad, inner, pi
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j0

from gark_fem import Goal, PointValue, Problem

MODES = {1: 600, 2: 150}  # cosines in each direction


@dataclass(frozen=True)
class Drawn:
    """`parts(u, v, t, x)` returns the arguments of the Problem that belong to its kind."""

    kind: str
    dimension: int
    cells: int
    degree: int
    steps: int
    method: str
    end: float
    parts: Callable
    exact: float

    def make_mesh(self):
        n = self.cells
        return fd.UnitIntervalMesh(n) if self.dimension == 1 else fd.UnitSquareMesh(n, n)

    def make_problem(self, mesh):
        space = fd.FunctionSpace(mesh, "CG", self.degree)
        u, v, t = fd.Function(space), fd.TestFunction(space), Constant(0.0)
        parts = self.parts(u, v, t, fd.SpatialCoordinate(mesh))
        span, dt = (0.0, self.end), self.end / self.steps
        return Problem(u, t, implicit=["diffusion"], t_span=span, dt=dt, **parts)


def gauss(breaks, count=400):
    """Return the points and weights of a rule on each piece between the breaks."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(breaks)[:, None] / 2
    return (np.array(breaks[:-1])[:, None] + halves * (1 + nodes)).ravel(), (
        halves * weights
    ).ravel()


@dataclass(frozen=True)
class Profile:
    """A function of x, with its integrals against the products of cos(mπx)."""

    expression: Callable
    moments: np.ndarray


SHAPES = {  # of a signed distance s, in UFL and in NumPy
    "smooth": (lambda s: fd.exp(-8 * s * s), lambda s: np.exp(-8 * s * s)),
    "step": (lambda s: conditional(s < 0, 1.0, 0.0), lambda s: 1.0 * (s < 0)),
    "kink": (lambda s: fd.max_value(-3 * s, 0.0), lambda s: np.maximum(-3 * s, 0.0)),
}


def profile(rng, dimension, shape):
    """Return the shape across a random place in each direction, or across a circle."""
    symbolic, numeric = SHAPES[shape]
    waves = np.pi * np.arange(MODES[dimension])
    if dimension == 2 and shape != "smooth" and rng.random() < 0.5:
        centre, radius = rng.uniform(0.38, 0.62, 2), rng.uniform(0.2, 0.37)
        r, weights = gauss([0.0, radius])
        bessel = j0(np.hypot.outer(waves, waves)[..., None] * r)
        radial = bessel @ (2 * np.pi * r * weights * numeric(r - radius))

        def around(x):
            offset = x - Constant(centre)
            return symbolic(fd.sqrt(inner(offset, offset)) - Constant(radius))

        return Profile(around, radial * np.outer(*np.cos(np.outer(centre, waves))))
    places, moments = rng.uniform(0.2, 0.8, dimension), np.ones(())
    for place in places:
        x, weights = gauss([0.0, place / 2, place, (1 + place) / 2, 1.0])
        moments = np.multiply.outer(
            moments, np.cos(np.outer(waves, x)) @ (weights * numeric(x - place))
        )
    return Profile(
        lambda x: np.prod([symbolic(x[k] - Constant(p)) for k, p in enumerate(places)]), moments
    )


def diffusion(k, u, v):
    return -k * inner(grad(u), grad(v)) * dx


def heat(initial="smooth", source="smooth", weight="smooth", switched=False):
    """u_t = k Δu − r u + f(x) s(t) in a closed box, solved by a cosine series.

    s is cos(ωt) or, if `switched`, 1 until a time that is not named in `jumps`.
    """

    def kind(rng, dimension):
        start, forcing, weighting = (profile(rng, dimension, s) for s in (initial, source, weight))
        k, r, end = 10 ** rng.uniform(-1.7, -0.5), rng.uniform(0, 1.5), rng.uniform(0.3, 1.0)
        omega, stop = rng.uniform(0, 4), end * rng.uniform(0.2, 0.8)
        interpolated, point = rng.random() < 0.4, rng.uniform(0.15, 0.85, dimension)
        reads = rng.choice(["mean", "mean", "point", "square"]) if weight == "smooth" else "mean"
        reads = "mean" if reads == "point" and source != "smooth" else reads

        waves = np.meshgrid(*[np.pi * np.arange(MODES[dimension])] * dimension, indexing="ij")
        norms = np.prod([np.where(w, 0.5, 1.0) for w in waves], axis=0)
        rate = r + k * sum(w * w for w in waves)
        decay = np.exp(-rate * end)
        response = ((np.exp(1j * omega * end) - decay) / (rate + 1j * omega)).real
        if switched:
            response = (np.exp(-rate * (end - stop)) - decay) / rate
        final = (start.moments * decay + forcing.moments * response) / norms
        at_point = np.prod([np.cos(w * p) for w, p in zip(waves, point, strict=True)], axis=0)
        dual = {"mean": weighting.moments, "point": at_point, "square": final * norms}[reads]

        def parts(u, v, t, x):
            def given(data):
                value = data.expression(x)
                return fd.Function(u.function_space()).interpolate(value) if interpolated else value

            s = conditional(t < Constant(stop), 1, 0) if switched else fd.cos(Constant(omega) * t)
            goal = {
                "mean": weighting.expression(x) * u * dx,
                "point": PointValue(u, point.tolist()),
                "square": u * u * dx,
            }[reads]
            physics = {
                "diffusion": diffusion(Constant(k), u, v),
                "decay": -Constant(r) * u * v * dx,
                "source": s * given(forcing) * v * dx,
            }
            return {"physics": physics, "initial": given(start), "goal": Goal(final=goal)}

        return end, parts, float((final * dual).sum())

    return kind


def travelling(rng, dimension, k, speed, shape, reaction):
    """A plane wave shape(ξ) with ξ = n · x − x₀ − speed · t. The goal is its final integral."""
    angle, origin = rng.uniform(0, 0.7) * (dimension - 1), rng.uniform(0.2, 0.4)
    normal = np.array([np.cos(angle), np.sin(angle)])
    end = min(rng.uniform(0.1, 0.35) / speed, 2.0)

    def parts(u, v, t, x):
        distance = inner(Constant(normal[:dimension]), x) - Constant(origin)
        wave = shape(distance - Constant(speed) * t, fd.exp, conditional, Constant)
        return {
            "physics": {"diffusion": diffusion(Constant(k), u, v), **reaction(u, v)},
            "initial": wave,
            "bcs": [fd.DirichletBC(u.function_space(), wave, "on_boundary")],
            "goal": Goal(final=u * dx),
        }

    def across(y):
        shift = origin + speed * end - normal[1] * y
        x, weights = gauss([0.0, np.clip(shift / normal[0], 0, 1), 1.0], 60)
        return weights @ shape(normal[0] * x - shift, np.exp, np.where, float)

    return end, parts, quad(across, 0, 1, epsabs=1e-12, epsrel=1e-12)[0]


def front(rng, dimension):
    """Nagumo's equation."""
    width, rate, a = rng.uniform(0.05, 0.15), rng.uniform(2, 8), rng.uniform(0.05, 0.35)
    return travelling(
        rng,
        dimension,
        k=rate * width**2 / 2,
        speed=rate * width * (0.5 - a),
        shape=lambda xi, exp, _, number: 1 / (1 + exp(xi / number(width))),
        reaction=lambda u, v: {
            "reaction": Constant(rate) * u * (1 - u) * (u - Constant(a)) * v * dx
        },
    )


def ignition(rng, dimension):
    """McKean's equation u_t = k Δu + r (H(u − a) − u)."""
    width, rate, a = rng.uniform(0.08, 0.2), rng.uniform(1, 4), rng.uniform(0.15, 0.4)
    ahead = np.sqrt((1 - a) / a)

    def shape(xi, exp, where, number):
        behind = 1 - number(1 - a) * exp(xi / number(ahead * width))
        return where(xi < 0, behind, number(a) * exp(-number(ahead / width) * xi))

    def reaction(u, v):
        return {
            "ignition": conditional(u > Constant(a), Constant(rate), 0) * v * dx,
            "cooling": -Constant(rate) * u * v * dx,
        }

    speed = rate * width * (ahead - 1 / ahead)
    return travelling(rng, dimension, rate * width**2, speed, shape, reaction)


def layers(rng, dimension):
    """The slowest mode of a closed rod or plate whose diffusivity jumps at x = a."""
    a, end = rng.uniform(0.2, 0.8), rng.uniform(0.3, 1.0)
    k = 10 ** rng.uniform(-1.7, -0.5, 2)
    lengths = np.array([a, 1 - a]) / np.sqrt(k)

    def flux_jump(root):
        sines, cosines = np.sin(root * lengths), np.cos(root * lengths)
        return np.sqrt(k) @ (sines * cosines[::-1])

    root = brentq(
        flux_jump, np.pi / 2 / lengths.max(), np.pi / max(lengths.max(), 2 * min(lengths))
    )
    waves, scales = root / np.sqrt(k), np.cos(root * lengths)[::-1]
    scales = scales / abs(scales).max()

    def mode(x, cos, where, number):
        left = number(scales[0]) * cos(number(waves[0]) * x)
        return where(x < number(a), left, number(scales[1]) * cos(number(waves[1]) * (1 - x)))

    def parts(u, v, t, x):
        layered = conditional(x[0] < Constant(a), Constant(k[0]), Constant(k[1]))
        return {
            "physics": {"diffusion": diffusion(layered, u, v)},
            "initial": mode(x[0], fd.cos, conditional, Constant),
            "goal": Goal(final=x[0] * u * dx),
        }

    x, weights = gauss([0.0, a, 1.0], 40)
    return end, parts, np.exp(-(root**2) * end) * weights @ (x * mode(x, np.cos, np.where, float))


def manufactured(rough):
    """u = e^−t cos(πx), with a kink in the diffusivity or a step in the rate of decay."""

    def kind(rng, dimension):
        shape = SHAPES["kink" if rough == "diffusivity" else "step"][0]
        normal = np.array([1.0, rng.uniform(-0.5, 0.5)])[:dimension]
        a, k, end = rng.uniform(0.25, 0.75), 10 ** rng.uniform(-1.5, -0.5), rng.uniform(0.3, 1.0)

        def parts(u, v, t, x):
            raised = 1 + shape(inner(Constant(normal), x) - Constant(a))
            diffusivity = Constant(k) * (raised if rough == "diffusivity" else 1)
            rate = 1 if rough == "diffusivity" else raised
            exact = fd.exp(-t) * fd.cos(pi * x[0])
            source = (rate - 1) * exact - fd.div(diffusivity * grad(exact))
            physics = {
                "diffusion": diffusion(diffusivity, u, v),
                "decay": -rate * u * v * dx,
                "source": source * v * dx(degree=4),
            }
            return {"physics": physics, "initial": exact, "goal": Goal(final=x[0] * u * dx)}

        return end, parts, -2 * np.exp(-end) / np.pi**2

    return kind


def threshold(measure):
    """The first mode of a cooling rod or plate, and the area or the time above a limit."""

    def kind(rng, dimension):
        rate, end, share = rng.uniform(0.5, 2), rng.uniform(0.5, 1.0), rng.uniform(0.15, 0.85)
        point = rng.uniform(0.25, 0.75, dimension)
        if measure == "time":
            limit, exact = np.sin(np.pi * point).prod() * np.exp(-rate * end * share), end * share
        else:
            limit, edge = share * np.exp(-rate * end), np.arcsin(share) / np.pi

            def width(y):
                return 1 - 2 * np.arcsin(min(share / np.sin(np.pi * y), 1.0)) / np.pi

            exact = width(0.5) if dimension == 1 else quad(width, edge, 1 - edge, epsabs=1e-12)[0]

        def parts(u, v, t, x):
            above = conditional(u > Constant(limit), 1, 0)
            at_point = PointValue(above, point.tolist())
            return {
                "physics": {"diffusion": diffusion(Constant(rate / dimension / np.pi**2), u, v)},
                "initial": np.prod([fd.sin(pi * x[k]) for k in range(dimension)]),
                "bcs": [fd.DirichletBC(u.function_space(), 0, "on_boundary")],
                "goal": Goal(running=at_point) if measure == "time" else Goal(final=above * dx),
            }

        return end, parts, exact

    return kind


KINDS = {
    "smooth": heat(),
    "front": front,
    "initial-step": heat(initial="step"),
    "initial-kink": heat(initial="kink"),
    "source-step": heat(source="step"),
    "source-kink": heat(source="kink"),
    "source-switched": heat(switched=True),
    "weight-step": heat(weight="step"),
    "diffusivity-step": layers,
    "diffusivity-kink": manufactured("diffusivity"),
    "decay-step": manufactured("decay"),
    "area-above": threshold("area"),
    "time-above": threshold("time"),
    "ignition": ignition,
}


def draw(seed):
    """Return the problem of a seed. The kinds take turns, and every third round is in 2D."""
    rng, (turn, number) = np.random.default_rng(seed), divmod(seed, len(KINDS))
    kind, dimension = list(KINDS)[number], 2 if turn % 3 == 2 else 1
    cells = int(rng.integers(8, 41) if dimension == 1 else rng.integers(5, 13))
    degree, steps = int(rng.integers(1, 3)), int(rng.integers(8, 31))
    method = str(rng.choice(["imex-gark2", "imex-gark2", "ark4"]))
    return Drawn(kind, dimension, cells, degree, steps, method, *KINDS[kind](rng, dimension))
