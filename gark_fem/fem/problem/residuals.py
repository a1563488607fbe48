"""An equation F = 0 that is written with time derivatives, as a mass and physics."""

from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.algorithms.map_integrands import map_integrands
from ufl.classes import (
    Abs,
    Argument,
    BaseFormOperator,
    Condition,
    Derivative,
    Expr,
    Label,
    Operator,
    Variable,
)

from gark_fem.errors import InputError
from gark_fem.fem.functions import parts_of
from gark_fem.fem.symbolic import (
    Symbolic,
    directional_derivative,
    has_time,
    is_timed,
    is_zero,
    nodes_of,
    rebuilt,
    substitute,
    terminals,
)

_MARK = Label()
_DIFFERENTIATED = Label()  # It marks the data whose slope in time has gone into a physics.
_MISPLACED = (
    "holds a time derivative Dt, which only the forms of F may do in "
    "Problem.from_residual(F, u, t, ...). Write out the rate of a formula. For "
    "that of the state, make it a field w of its own, with the equation (w - Dt(u)) * q * dx."
)


class _Unevaluable(Constant):  # type: ignore[misc]
    """A factor without a value. Firedrake would otherwise read the marker Dt(g) as g."""

    @property
    def dat(self) -> NoReturn:
        raise InputError(f"An expression that is being evaluated {_MISPLACED}")

    @dat.setter
    def dat(self, value: object) -> None:
        """Keep nothing."""

    def __repr__(self) -> str:
        return "Dt"

    __str__ = __repr__


_GUARD = _Unevaluable(1.0)


def Dt(expression: Expr) -> Expr:
    """Return the time derivative of an expression, for `Problem.from_residual`.

    Parameters
    ----------
    expression : UFL expression
        The state, a stored quantity that depends on it, or some data.

    Returns
    -------
    UFL expression
        A marker. Evaluating it anywhere else, even in Firedrake, raises an `InputError`.

    Raises
    ------
    InputError
        If the argument is no expression.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import Dt
    >>> V = FunctionSpace(UnitIntervalMesh(8), "CG", 1)
    >>> u, v = Function(V), TestFunction(V)
    >>> F = Dt(u) * v * dx + inner(grad(u), grad(v)) * dx
    """
    if not isinstance(expression, Expr):
        raise InputError(f"Dt takes a UFL expression, not a {type(expression).__name__}.")
    return _GUARD * Variable(expression, _MARK)


def _is_time_derivative(node: Expr) -> bool:
    """Return whether a node is our Dt or Irksome's, which is known by its name alone."""
    if isinstance(node, Variable):
        return bool(node.label() == _MARK)
    return isinstance(node, Derivative) and type(node).__name__ == "TimeDerivative"


def time_derivatives(item: Symbolic) -> list[Expr]:
    return list(filter(_is_time_derivative, nodes_of(item, (Variable, Derivative))))


def refuse_time_derivatives(item: Symbolic, label: str) -> None:
    if time_derivatives(item):
        raise InputError(f"{label} {_MISPLACED}")


def differentiated_data(item: Symbolic) -> list[Expr]:
    """Return the data in an item that `mass_and_rest` has differentiated in time."""
    return [k.ufl_operands[0] for k in nodes_of(item, Variable) if k.label() == _DIFFERENTIATED]


def mass_and_rest(
    form: ufl.Form, u: Function, t: Constant, label: str
) -> tuple[ufl.Form, ufl.Form]:
    """Return the forms m and r for which a form is d/dt m + r. Either may be empty.

    A factor c(t) of Dt(f) goes into the mass, by c Dt(f) = d/dt (c f) − c′ f.
    """
    form = _mapped(form, lambda part: substitute(part, {_GUARD: ufl.as_ufl(1)}))
    form = _mapped(form, lambda part: rebuilt(part, lambda node: _of_data(node, u, t)))
    nodes, weight, shift = time_derivatives(form), Constant(0.0), Constant(0.0)
    if not nodes:
        return ufl.Form([]), form
    if any(time_derivatives(node.ufl_operands[0]) for node in nodes):
        raise InputError(f"{label} has a second derivative in time. Make the first one a field.")

    def slope(item: ufl.Form, by: Constant) -> ufl.Form:
        if _is_in_operator(by, item):
            raise InputError(
                f"In {label[0].lower()}{label[1:]}, `interpolate` or another operator holds a Dt, "
                "or a factor of Dt that depends on the time. Write that expression without the "
                "operator, or divide the equation by the factor."
            )
        return _nonzero(_slope(item, by))

    def factor_of(stand_in: Callable[[Expr], Expr], others: Mapping[Expr, Expr]) -> ufl.Form:
        new = {node: weight * stand_in(node.ufl_operands[0]) for node in nodes} | dict(others)
        weighted = _mapped(form, lambda part: substitute(part, new))
        return slope(weighted, weight)

    wave = ufl.exp(sum(ufl.SpatialCoordinate(form.ufl_domains()[0])))
    factors = terminals(factor := factor_of(lambda f: wave * Constant(np.ones(f.ufl_shape)), {}))
    switches = any(t in terminals(each) for each in nodes_of(factor, (Condition, Abs)))
    if switches or factors & {weight, u} or any(is_timed(k, t) for k in factors - {t}):
        raise InputError(
            f"In {label[0].lower()}{label[1:]}, Dt has a factor that depends on the state, on Dt "
            "or on a TimeSeries, or that switches in time. Write the derivative of the stored "
            "quantity, such as Dt(u + u**3 / 3) for (1 + u**2) * Dt(u), or divide the equation by "
            "the factor."
        )
    zeros = {node: ufl.zero(*node.ufl_shape) for node in nodes}
    rest = _mapped(form, lambda part: substitute(part, zeros))
    if t in factors:
        change = slope(factor_of(lambda f: f, {t: t + shift}), shift)
        rest -= _mapped(change, lambda part: substitute(part, {shift: ufl.zero()}))
    marked = {k: Variable(k, _DIFFERENTIATED) for k in _formulas_in(t, factor)}
    return _mapped(factor_of(lambda f: f, {}), lambda part: substitute(part, marked)), rest


def _formulas_in(t: Constant, item: Symbolic) -> list[Expr]:
    """Return the scalar subexpressions that read the time and no test function."""
    return [
        node
        for node in nodes_of(item, Operator)
        if not (isinstance(node, Condition) or node.ufl_shape or node.ufl_free_indices)
        and t in terminals(node)
        and not nodes_of(node, Argument)
    ]


def _of_data(node: Expr, u: Function, t: Constant) -> Expr:
    """Return a node as it is, but carry out the Dt of a formula that does not read the state.

    A formula with a condition on the time may jump, which its slope would miss. So it is stored.
    """
    if not _is_time_derivative(node):
        return node
    leaves = terminals(data := node.ufl_operands[0])
    if leaves & {u, *parts_of(u)} or any(is_timed(k, t) for k in leaves - {t}):
        return node
    if _is_in_operator(t, data) or any(t in terminals(k) for k in nodes_of(data, Condition)):
        return node
    if not has_time(data, t):
        return ufl.zero(*data.ufl_shape)
    # The factor is 1. It keeps the data in the form, so that the slope can be checked against it.
    entries = [data[k] if k else data for k in np.ndindex(data.ufl_shape)]
    return Variable(ufl.as_vector([1, *entries]), _DIFFERENTIATED)[0] * _slope(data, t)


def _is_in_operator(leaf: Constant, item: Symbolic) -> bool:
    return any(leaf in terminals(each) for each in nodes_of(item, BaseFormOperator))


def _slope(item: Symbolic, by: Constant) -> Symbolic:
    """Return the derivative by a Constant that is in no operator such as `interpolate`.

    UFL has no rule for those operators, so a Function stands in for each of them meanwhile.
    """
    hidden = {k: Function(k.ufl_function_space()) for k in nodes_of(item, BaseFormOperator)}
    shown = {stand_in: operator for operator, stand_in in hidden.items()}
    plain = map_integrands(lambda part: substitute(part, hidden), item)
    result = directional_derivative(plain, {by: 1.0})
    return map_integrands(lambda part: substitute(part, shown), result)


def _mapped(form: ufl.Form, change: Callable[[Expr], Expr]) -> ufl.Form:
    return _nonzero(map_integrands(change, form))


def _nonzero(form: ufl.Form) -> ufl.Form:
    return ufl.Form([]) if is_zero(form) else form
