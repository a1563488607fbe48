"""A quick test that data has nothing narrower than the cells, or shorter than the steps.

Data is made of polynomials and of functions such as exp(a). Only those functions can be narrow, and
each is looked at alone and against its own range, so a small one cannot hide behind a large one.
However narrow it is, its tails make it a spike at the nearest point, which no polynomial fits.
A root, a logarithm or a quotient is narrow where its argument a nearly vanishes, so 1/a stands in.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np
import ufl
from firedrake import Constant, Function, SpatialCoordinate, VectorFunctionSpace
from mpi4py.MPI import MAX, Comm
from ufl import classes

from gark_fem.fem.functions import is_uniform
from gark_fem.fem.meshes.elements import nodes
from gark_fem.fem.private.loops import bound_interpolation
from gark_fem.fem.problem.contents import SWITCHES, has_kinks_in_time, has_operators, parts
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.recipes import recipes_of, varying_functions
from gark_fem.fem.problem.series import TimeSeries
from gark_fem.fem.symbolic import nodes_of, substitute, terminals
from gark_fem.stepping import Array

SAMPLED_DEGREE, FITTED_DEGREE = 6, 3
MISFIT = 0.08  # A jump or a spike leaves 0.2 or more of its range.
FEWEST_SPANS = 16
NONLINEAR = (
    classes.MathFunction,
    classes.BesselFunction,
    classes.Atan2,
    classes.Power,
    classes.Division,
    *SWITCHES,
)


def cells_resolve_data(problem: Problem, times: Iterable[float]) -> bool:
    """Return whether no data is narrower than the cells, at the given times. Collective.

    Data that cannot be judged gives False.
    """
    if has_operators(problem) or not set(varying_functions(problem)) <= set(recipes_of(problem)):
        return False
    shapes = _shapes(problem, lambda leaf: _varies(leaf) and leaf is not problem.u)
    if not shapes:
        return shapes is not None
    if any(nodes_of(shape, TimeSeries) for shape in shapes):
        return False
    read, field = reader(problem, shapes, SAMPLED_DEGREE)
    space, moves = field.function_space(), any(problem.t in terminals(each) for each in shapes)
    cells, misfit = space.cell_node_map().values, _misfit(nodes(space))
    samples = (read(t)[cells] for t in (times if moves else problem.t_span[:1]))
    return _are_fitted(samples, misfit, space.comm)


def steps_resolve_data(problem: Problem, times: Array) -> bool:
    """Return whether no data is shorter than the steps between the given times. Collective.

    Data that cannot be judged gives False. A few long spans are tried first, since that is quicker.
    """
    shapes = (
        None if has_kinks_in_time(problem) else _shapes(problem, lambda leaf: leaf is problem.t)
    )
    if not shapes:
        return shapes is not None
    read, field = reader(problem, shapes, 1)
    shares = (1 - np.cos(np.linspace(0, np.pi, SAMPLED_DEGREE + 1))) / 2

    def are_fitted(ends: Array) -> bool:
        spans = ends[:-1, None] + np.diff(ends)[:, None] * shares
        samples = (np.stack([read(t) for t in span], axis=1) for span in spans.tolist())
        return _are_fitted(samples, _misfit(shares[:, None]), field.comm)

    stride = (len(times) - 1) // FEWEST_SPANS
    return (stride > 1 and are_fitted(np.append(times[:-1:stride], times[-1]))) or are_fitted(times)


def _varies(leaf: classes.Terminal) -> bool:
    return isinstance(leaf, SpatialCoordinate) or not is_uniform(leaf)


def _shapes(
    problem: Problem, is_variable: Callable[[classes.Terminal], bool]
) -> list[classes.Expr] | None:
    """Return the functions of some variables to look at, or None if any cannot be judged so."""
    shapes = []
    for node in dict.fromkeys(k for part in parts(problem) for k in nodes_of(part, NONLINEAR)):
        shape = shape_of(node)
        if shape is None or not any(map(is_variable, leaves := terminals(shape))):
            continue
        of_facets = any(isinstance(leaf, classes.GeometricFacetQuantity) for leaf in leaves)
        on_one_side = nodes_of(shape, (classes.Restricted, classes.BaseFormOperator))
        if isinstance(node, SWITCHES) or problem.u in leaves or of_facets or on_one_side:
            return None
        shapes.append(shape)
    return shapes


def shape_of(node: classes.Expr) -> classes.Expr | None:
    """Return what shows whether a function is narrow, or None for a polynomial of low degree."""
    first, *others = node.ufl_operands
    if isinstance(node, classes.Power) and isinstance(others[0], classes.ScalarValue):
        power = float(others[0])
        if power > 0 and power.is_integer():
            return node if power > SAMPLED_DEGREE else None
        return first**-1
    if isinstance(node, classes.Division):
        return others[0] ** -1
    return first**-1 if isinstance(node, classes.Sqrt | classes.Ln) else node


def reader(
    problem: Problem, shapes: Sequence[classes.Expr], degree: int
) -> tuple[Callable[[float], Array], Function]:
    """Return a function from a time to the values by node and shape, and the Function it fills."""
    field = Function(VectorFunctionSpace(problem.mesh, "CG", degree, dim=len(shapes)))
    time = Constant(0.0)
    update = bound_interpolation(substitute(ufl.as_vector(shapes), {problem.t: time}), field)

    def read(t: float) -> Array:
        time.dat.data[0] = t
        update()
        return field.dat.data_ro_with_halos.reshape(-1, len(shapes)).copy()

    return read, field


def _misfit(points: Array) -> Array:
    """Return the matrix from values at some points to what a least-squares polynomial misses."""
    powers = product(range(FITTED_DEGREE + 1), repeat=points.shape[1])
    basis = np.array([np.prod(points**k, axis=1) for k in powers if sum(k) <= FITTED_DEGREE]).T
    return np.eye(len(points)) - basis @ np.linalg.pinv(basis)


def _are_fitted(samples: Iterable[Array], misfit: Array, comm: Comm) -> bool:
    """Return whether polynomials fit every shape to a small share of its range. Collective.

    Each sample is indexed by a cell or a node, a point in it, and a shape. A shape without any
    range fails: it has underflowed at every point, or is constant for now.
    """
    with np.errstate(all="ignore"):
        found = [
            [k.max(axis=(0, 1)) for k in (abs(misfit @ each), each, -each)] for each in samples
        ]
        extremes = np.nan_to_num(np.max(found, axis=0), nan=np.inf, posinf=np.inf)
        comm.Allreduce(extremes.copy(), extremes, MAX)
        missed, highest, lowest = extremes
        return bool(np.isfinite(extremes).all() and (missed < MISFIT * (highest + lowest)).all())
