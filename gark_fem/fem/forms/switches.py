"""Integrands that jump where an expression of the state crosses a threshold.

Take `conditional(w > c, a, b)`, with g = w − c and Heaviside's function H. It is a continuous
function plus H(g) J, where J is the value of a − b at w = c. An ordinary quadrature rule misses
where in a cell g changes sign, and finds the derivative zero. So we replace H(g) by a function η
that rises from 0 to 1 over a small part of a cell, and integrate with a rule that resolves that.
The width shrinks with the cells, so its effect is part of the estimated error in space.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import ufl
from firedrake import Constant, Function
from ufl import classes, conditional
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr
from ufl.corealg.map_dag import map_expr_dag

from gark_fem.errors import InputError
from gark_fem.fem.forms.conditions import (
    COMPARISONS,
    at_threshold,
    differentiated_kinks,
    jumps,
    with_simple_condition,
)
from gark_fem.fem.problem.contents import SWITCHES
from gark_fem.fem.quadrature import dense_metadata
from gark_fem.fem.symbolic import (
    nodes_of,
    rebuilt,
    restricted,
    terminals,
    with_operands,
)

DEGREES = {1: 49, 2: 20, 3: 10}
"""The degree of the quadrature rule, by the dimension of the mesh."""
WIDTH = 5.0  # η rises over 2 · WIDTH / degree of a cell, which is about 4 quadrature points.
NOISE = 1e-10  # A smaller relative change across a cell may be rounding, and leaves the jump sharp.
TINY = 1e-50  # The cube of a width must not underflow.
MARGIN = 1e-4  # This share of the width keeps a difference quotient away from 0/0.


@dataclass(frozen=True)
class Level:
    """A comparison, as a function g that is positive where it holds."""

    condition: classes.Condition
    g: Expr
    width: Expr
    """η rises between g = −width and g = width. A width of zero leaves the jump sharp."""


Excess: TypeAlias = Callable[[Level], Expr]
"""A function that returns η − H for a level."""


class Switches:
    """The jumps of one form in the state u. The form's quadrature degrees must be fixed."""

    def __init__(self, form: ufl.Form, u: Function, t: Constant, series: set[Constant]) -> None:
        self._u, self._t, self._varying = u, t, {t, *series}
        self._integrals = [(each, *self._jumping(each)) for each in form.integrals()]
        meshes = {each.ufl_domain() for each, _, conditions in self._integrals if conditions}
        if len(meshes) > 1:
            raise InputError(
                "A form jumps in `u` on several meshes. Give each part a name of its own."
            )
        nodes = (
            k
            for each in form.integrals()
            if not _is_flux(each)
            for k in nodes_of(each.integrand(), SWITCHES)
        )
        self.reads_state = any(u in terminals(node) for node in nodes)
        """Whether a condition, a minimum, a maximum or a modulus reads the state."""
        self.found, self._mesh = bool(meshes), next(iter(meshes), form.ufl_domains()[0])

    def resolved(self) -> ufl.Form:
        """Return the form with η in place of H."""
        return self._rewritten(lambda level: _rise(level.g, level.width) - _sharp(level))

    def between(self, start: Function, end: Function, moving: Constant) -> ufl.Form:
        """Return the form with η replaced by its secant in g, from one state to another.

        Its derivative is the difference quotient of the jump, however far apart the states are.
        With `moving` = 0 the jumps stay where they are.
        """

        def excess(level: Level) -> Expr:
            low, high, width = _span(level, [{self._u: start}, {self._u: end}])
            below, above = _rise(low, width), _rise(high, width)
            quotient = (above - below) / conditional(high > low, high - low, 1.0)
            line = (above + below) / 2 + moving * quotient * (level.g - (low + high) / 2)
            return line - _sharp(level)

        return self._rewritten(excess)

    def over(self, start: tuple[Constant, Function], end: tuple[Constant, Function]) -> ufl.Form:
        """Return the form with η replaced by its mean as g moves evenly between two moments.

        That resolves a jump in time, as η does in space.
        """

        def excess(level: Level) -> Expr:
            ends = [{self._t: t, self._u: state} for t, state in (start, end)]
            low, high, width = _span(level, ends)
            length = conditional(high > low, high - low, 1.0)
            mean = (_rise_integral(high, width) - _rise_integral(low, width)) / length
            held = ufl.replace(_sharp(level), ends[0])
            return conditional(ufl.And(low < width, high > -width), mean, held) - _sharp(level)

        return self._rewritten(excess)

    def _jumping(self, integral: ufl.Integral) -> tuple[Expr, set[classes.Condition]]:
        """Return the integrand with simple conditions only, and those across which it jumps."""
        integrand = integral.integrand()
        if _is_flux(integral):
            return integrand, set()
        switches = [*nodes_of(integrand, classes.Condition), *differentiated_kinks(integrand)]
        if not any(self._u in terminals(node) for node in switches):
            return integrand, set()
        integrand = rebuilt(expand_derivatives(integrand), with_simple_condition)
        of_state = [k for k in nodes_of(integrand, COMPARISONS) if self._u in terminals(k)]
        return integrand, {k for k in of_state if jumps(integrand, k, {self._u}, self._varying)}

    def _rewritten(self, excess: Excess) -> ufl.Form:
        """Return the form with its jumps smoothed, and with a dense rule wherever it has any."""
        integrals, degree = [], DEGREES[self._mesh.topological_dimension]
        for integral, integrand, conditions in self._integrals:
            if conditions:
                inside = integral.integral_type() == "interior_facet"
                levels = partial(self._level, on_interior_facets=inside)
                integrand = self._with_excess(integrand, conditions, levels, excess)
                integral = integral.reconstruct(
                    integrand, metadata=dense_metadata(integral, degree)
                )
            integrals.append(integral)
        return ufl.Form(integrals)

    def _with_excess(
        self,
        integrand: Expr,
        jumping: set[classes.Condition],
        levels: Callable[[classes.Condition], Level],
        excess: Excess,
    ) -> Expr:
        """Return the integrand with (η − H) J added to each conditional that jumps."""

        def change(node: Expr, *operands: Expr) -> Expr:
            new = with_operands(node, *operands)
            if not (isinstance(node, classes.Conditional) and node.ufl_operands[0] in jumping):
                return new
            condition, a, b = node.ufl_operands
            jump = self._with_excess(
                at_threshold(a - b, condition, {self._u}), jumping, levels, excess
            )
            return new + excess(levels(condition)) * jump

        return map_expr_dag(change, integrand)

    def _level(self, condition: classes.Condition, on_interior_facets: bool) -> Level:
        """Return a comparison as a `Level`.

        The width follows the changes of g along a cell's edges, and does not depend on their order.
        """
        left, right = condition.ufl_operands
        g = left - right if isinstance(condition, classes.GT | classes.GE) else right - left
        dimension, edges = self._mesh.topological_dimension, ufl.Jacobian(self._mesh)
        sides = [(g, edges)]
        if on_interior_facets:
            sides = [(restricted(g, side, classes.GeometricQuantity), edges(side)) for side in "+-"]
        square = sum(self._squared_change(*side) for side in sides) / len(sides)
        clear = square > (NOISE * (abs(left) + abs(right)) + TINY) ** 2
        across = conditional(clear, ufl.sqrt(conditional(clear, square, 1.0)), 0.0)
        return Level(condition, g, WIDTH / DEGREES[dimension] * across)

    def _squared_change(self, g: Expr, edges: Expr) -> Expr:
        """Return the squared change of g across a cell, given the Jacobian of the cell's map."""
        dimension = self._mesh.topological_dimension
        changes = expand_derivatives(ufl.dot(ufl.grad(g), edges))
        square = ufl.dot(changes, changes)
        if self._mesh.ufl_cell().is_simplex:
            return ((dimension + 1) * square - sum(changes) ** 2) / dimension
        return square


def _is_flux(integral: ufl.Integral) -> bool:
    """Return whether this is a physics on all interior facets, whose switches stay as they are."""
    is_physics = any(isinstance(leaf, ufl.Argument) for leaf in terminals(integral.integrand()))
    is_inside = integral.integral_type() == "interior_facet"
    return is_inside and is_physics and integral.subdomain_id() == "everywhere"


def _span(level: Level, ends: Sequence[Mapping[Expr, Expr]]) -> tuple[Expr, Expr, Expr]:
    """Return the least and the greatest g, and the mean width, for two sets of values."""
    (a, width_a), (b, width_b) = (
        [ufl.replace(part, values) for part in (level.g, level.width)] for values in ends
    )
    width = (width_a + width_b) / 2
    return ufl.min_value(a, b) - MARGIN * width, ufl.max_value(a, b) + MARGIN * width, width


def _sharp(level: Level) -> Expr:
    return conditional(level.condition, 1.0, 0.0)


def _rise(g: Expr, width: Expr) -> Expr:
    """Return η, which has two continuous derivatives. Every branch is finite everywhere."""
    inside = abs(g) < width
    s = conditional(inside, g, 0.0) / conditional(inside, width, 1.0)
    return conditional(inside, 0.5 + s * (15 - 10 * s**2 + 3 * s**4) / 16, conditional(g > 0, 1, 0))


def _rise_integral(g: Expr, width: Expr) -> Expr:
    """Return the integral of η up to g."""
    inside = abs(g) < width
    s = conditional(inside, g, 0.0) / conditional(inside, width, 1.0)
    rising = width * (5 + 16 * s + 15 * s**2 - 5 * s**4 + s**6) / 32
    return conditional(inside, rising, ufl.max_value(g, 0.0))
