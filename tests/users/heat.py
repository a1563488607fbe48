"""One small problem that the tests of failures vary, so that its kernels are compiled once."""

from types import SimpleNamespace

import firedrake as fd

from gark_fem import Goal, Problem


def parts(mesh=None, degree=1):
    mesh = fd.UnitIntervalMesh(4) if mesh is None else mesh
    V = fd.FunctionSpace(mesh, "CG", degree)
    u, v, t = fd.Function(V), fd.TestFunction(V), fd.Constant(0.0)
    diffusion = -fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    x = fd.SpatialCoordinate(mesh)[0]
    return SimpleNamespace(mesh=mesh, V=V, u=u, v=v, t=t, x=x, diffusion=diffusion)


def heat(p=None, extra=None, **changes):
    """The heat equation, with one more physics and other arguments if they are given."""
    p = p or parts()
    arguments = {
        "physics": {"diffusion": p.diffusion} | ({} if extra is None else {"extra": extra}),
        "implicit": ["diffusion"],
        "initial": 1 + p.x,
        "t_span": (0.0, 1.0),
        "dt": 0.25,
    }
    if "goal" not in changes:
        changes["goal"] = Goal(final=p.u * fd.dx)
    return Problem(p.u, p.t, **(arguments | changes))
