"""The readings that are not forms: values at points, and the largest value over a region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from firedrake import Constant, assemble
from numpy.typing import ArrayLike
from ufl import Form, Measure, as_ufl, dx
from ufl.core.expr import Expr


@dataclass(frozen=True, eq=False)
class PointValue:
    """The value of an expression at a point: a part of a `Goal`, or a physics.

    Parameters
    ----------
    expression : UFL expression
        A scalar expression of the state. In a physics it is ``strength * v`` with the test function
        v, which makes a point source or sink. The strength may depend on `t` and on `u`.
    point : float or sequence of float
        The coordinates. For a point that moves, each may be an expression in `t` or a `TimeSeries`.
        A job raises an `InputError` if the point lies outside the mesh.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import Goal, PointValue
    >>> V = FunctionSpace(UnitIntervalMesh(8), "CG", 1)
    >>> u = Function(V)
    >>> probe = Goal(final=PointValue(u, 0.25))
    """

    expression: Expr
    point: Sequence[Expr | float] | Expr | float


@dataclass(frozen=True, eq=False)
class Maximum:
    """The largest value of an expression over a region. For the smallest, change its sign.

    It is looked for inside the cells, not only at nodes. A result's `locations` say where it is.

    Parameters
    ----------
    expression : UFL expression
        A scalar expression of the state, without a conditional.
    region : measure, default dx
        Cells or facets, such as ``dx("die")`` or ``ds(4)``.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import Goal, Maximum
    >>> u = Function(FunctionSpace(UnitSquareMesh(4, 4), "CG", 1))
    >>> hottest_ever = Goal(peak=Maximum(u))
    >>> hottest_on_the_left = Goal(final=Maximum(u, ds(1)))
    """

    expression: Expr
    region: Measure = dx


@dataclass(frozen=True, eq=False)
class Profile:
    """The values of an expression at several points. As `final` or `value`, it makes a curve.

    Parameters
    ----------
    expression : UFL expression
        A scalar expression of the state, without a conditional.
    points : array
        Plain numbers, with a row for each point. In one dimension, a flat list will do.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import Goal, Profile
    >>> u = Function(FunctionSpace(UnitSquareMesh(4, 4), "CG", 1))
    >>> centre_line = Goal(final=Profile(u, [(0.5, k / 10) for k in range(11)]))
    """

    expression: Expr
    points: ArrayLike


Pointwise: TypeAlias = PointValue | Maximum | Profile
Part: TypeAlias = Form | Pointwise
"""A physics, or a part of a goal."""


def symbolic(part: Part) -> Form | Expr:
    """Return a form as it is, and the expression of any other reading."""
    return as_ufl(part.expression) if isinstance(part, Pointwise) else part


def plus(reading: Part, term: Expr) -> Part:
    """Return a reading with a term added that is uniform in space."""
    if isinstance(reading, Pointwise):
        return replace(reading, expression=reading.expression + term)
    measure = dx(domain=reading.integrals()[0].ufl_domain())
    return reading + term * Constant(1 / assemble(Constant(1.0) * measure)) * measure
