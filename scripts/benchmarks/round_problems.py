"""Seeded random problems on discs and rings, each with a `snap` and an exact goal.

The solution is a decaying radial mode about a point off the centre, so that no symmetry helps. Its
values or its flux are given on the boundary.
"""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake import Constant, ds, dx, grad, inner
from random_problems import diffusion, gauss

import gark_fem
from gark_fem import Goal, PointValue, Problem


@dataclass(frozen=True)
class Round:
    """u = exp(−k |w|² t) cos(w · x + phase) between the radii `hole` and 1."""

    hole: float
    fineness: int
    degree: int
    steps: int
    method: str
    k: float
    wave: np.ndarray
    phase: float
    condition: str
    reads: str
    dimension: int = 2
    end: float = 0.5

    @property
    def kind(self):
        return f"{'ring' if self.hole else 'disc'}-{self.condition}-{self.reads}"

    @property
    def probe(self):
        return np.array([0.6, 0.8]) * (1 + self.hole) / 2

    def make_mesh(self):
        if not self.hole:
            return fd.UnitDiskMesh(self.fineness)
        radii, around = np.linspace(self.hole, 1, 2 + self.fineness), 12 * self.fineness
        points = np.outer(radii, np.exp(2j * np.pi * np.arange(around) / around)).ravel()
        numbers = np.arange(len(points)).reshape(-1, around)
        a, b = numbers[:-1], numbers[1:]
        c, d = np.roll(a, 1, axis=1), np.roll(b, 1, axis=1)
        cells = np.array([[a, b, c], [b, c, d]]).transpose(0, 2, 3, 1).reshape(-1, 3)
        coordinates = np.column_stack([points.real, points.imag])
        return fd.Mesh(fd.mesh.plex_from_cell_list(2, cells, coordinates, fd.COMM_WORLD))

    def snap(self, points, label):
        radii = np.linalg.norm(points, axis=1)
        inside = abs(radii - self.hole) < abs(radii - 1)
        return gark_fem.circle()(points, label) * np.where(inside, self.hole, 1.0)[:, None]

    def make_problem(self, mesh):
        space = fd.FunctionSpace(mesh, "CG", self.degree)
        u, v, t = fd.Function(space), fd.TestFunction(space), Constant(0.0)
        k, wave, x = Constant(self.k), Constant(self.wave), fd.SpatialCoordinate(mesh)
        exact = fd.exp(-k * inner(wave, wave) * t) * fd.cos(inner(wave, x) + Constant(self.phase))
        physics, bcs = {"diffusion": diffusion(k, u, v)}, []
        if self.condition == "values":
            bcs = [fd.DirichletBC(space, exact, "on_boundary")]
        else:
            flux = k * inner(grad(exact), fd.FacetNormal(mesh))
            physics["wall"] = (flux + exact - u) * v * ds
        goal = {"mean": u * dx, "rim": u * u * ds, "point": PointValue(u, self.probe.tolist())}
        return Problem(
            u,
            t,
            physics=physics,
            implicit=list(physics),
            initial=exact,
            bcs=bcs,
            goal=Goal(final=goal[self.reads]),
            t_span=(0.0, self.end),
            dt=self.end / self.steps,
        )

    @property
    def exact(self):
        decay = np.exp(-self.k * (self.wave @ self.wave) * self.end)
        if self.reads == "point":
            return decay * np.cos(self.wave @ self.probe + self.phase)
        angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
        along = self.wave @ [np.cos(angles), np.sin(angles)]
        rims = np.array([self.hole, 1.0])
        r, weights = (rims, np.ones(2)) if self.reads == "rim" else gauss(rims, 40)
        values = decay * np.cos(np.outer(r, along) + self.phase)
        power = 2 if self.reads == "rim" else 1
        return float(2 * np.pi * (r * weights) @ (values**power).mean(axis=1))


def draw_round(seed):
    rng = np.random.default_rng(seed)
    return Round(
        hole=float(rng.choice([0.0, rng.uniform(0.3, 0.6)])),
        fineness=int(rng.integers(1, 3)),
        degree=int(rng.integers(1, 3)),
        steps=int(rng.integers(6, 16)),
        method=str(rng.choice(["imex-gark2", "ark4"])),
        k=10 ** rng.uniform(-1.5, -0.5),
        wave=rng.uniform(-2.5, 2.5, 2),
        phase=rng.uniform(0, 2 * np.pi),
        condition=str(rng.choice(["values", "flux"])),
        reads=str(rng.choice(["mean", "rim", "point"])),
    )
