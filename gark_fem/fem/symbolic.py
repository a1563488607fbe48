"""Questions about UFL forms and expressions, and small rewrites of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from math import inf
from typing import TypeAlias, TypeVar

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from gark_fem.series import Tabulated

Symbolic: TypeAlias = ufl.Form | classes.Expr
"""A form or an expression."""

Degrees: TypeAlias = tuple[float, float]
"""Bounds on the lowest and the highest power of the state in a polynomial."""

Node = TypeVar("Node")

_LINEAR = (
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.Grad,
    classes.Restricted,
    classes.Conj,
    classes.Real,
    classes.Variable,
    classes.CellAvg,
    classes.FacetAvg,
)


def expressions(item: Symbolic) -> list[classes.Expr]:
    """Return the integrands of a form, or a list that holds just the given expression."""
    if isinstance(item, ufl.Form):
        return [integral.integrand() for integral in item.integrals()]
    return [item]


def terminals(item: Symbolic) -> set[classes.Terminal]:
    return {leaf for part in expressions(item) for leaf in traverse_unique_terminals(part)}


def is_timed(leaf: classes.Terminal, t: classes.Terminal) -> bool:
    """Return whether a terminal is the time, or a series."""
    return leaf is t or isinstance(leaf, Tabulated)


def has_time(item: Symbolic, t: classes.Terminal) -> bool:
    return any(is_timed(leaf, t) for leaf in terminals(item))


def nodes_of(item: Symbolic, kind: type[Node] | tuple[type[Node], ...]) -> list[Node]:
    """Return the subexpressions of a kind, each after those that it contains."""
    nodes = (node for part in expressions(item) for node in unique_post_traversal(part))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, kind)))


def substitute(expression: classes.Expr, new: Mapping[classes.Expr, classes.Expr]) -> classes.Expr:
    """Replace subexpressions. Unlike `ufl.replace`, it leaves alone what it has put in."""
    return map_expr_dag(
        lambda node, *operands: new[node] if node in new else with_operands(node, *operands),
        expression,
    )


def rebuilt(
    expression: classes.Expr, change: Callable[[classes.Expr], classes.Expr]
) -> classes.Expr:
    """Apply a change to every subexpression, the innermost first."""
    return map_expr_dag(lambda node, *operands: change(with_operands(node, *operands)), expression)


def restricted(expression: classes.Expr, side: str, kind: type[classes.Expr]) -> classes.Expr:
    """Return the expression with a side of the facet for each leaf of a kind that has none."""
    kept = {node: node for node in nodes_of(expression, classes.Restricted)}
    leaves = [leaf for leaf in terminals(expression) if isinstance(leaf, kind)]
    return substitute(expression, kept | {leaf: leaf(side) for leaf in leaves})


def with_restricted_fields(form: ufl.Form) -> ufl.Form:
    """Return the form with the side "+" for each Function that has none on interior facets.

    A continuous Function needs no side there, but a derivative by it does.
    """
    return ufl.Form(
        [
            each.reconstruct(restricted(each.integrand(), "+", classes.Coefficient))
            if each.integral_type() == "interior_facet"
            else each
            for each in form.integrals()
        ]
    )


def with_operands(node: classes.Expr, *operands: classes.Expr) -> classes.Expr:
    """Return a node with other operands, or the node itself if they are the same."""
    return MultiFunction.reuse_if_untouched(None, node, *operands)


def degrees(item: Symbolic, u: ufl.Coefficient) -> Degrees:
    """Return bounds on the lowest and highest power of u. A non-polynomial has the highest inf."""
    known: dict[classes.Expr, Degrees] = {}
    parts = expressions(expand_derivatives(item))
    for part in parts:
        for node in unique_post_traversal(part):
            known[node] = (1, 1) if node == u else _degrees(node, known)
    return _enclosing([known[part] for part in parts])


def _enclosing(bounds: list[Degrees]) -> Degrees:
    """Return the bounds that hold for a sum of terms with the given bounds."""
    return min((low for low, _ in bounds), default=inf), max((hi for _, hi in bounds), default=0)


def _degrees(node: classes.Expr, known: Mapping[classes.Expr, Degrees]) -> Degrees:
    """Return the bounds of a node, given those that are `known` for its operands."""
    operands = [known[operand] for operand in node.ufl_operands]
    if isinstance(node, classes.Zero):
        return inf, 0
    if all(high == 0 for _, high in operands):
        return 0, 0
    if isinstance(node, _LINEAR):
        return operands[0]
    if isinstance(node, classes.Sum | classes.ListTensor):
        return _enclosing(operands)
    if isinstance(node, classes.Product):
        return operands[0][0] + operands[1][0], operands[0][1] + operands[1][1]
    if isinstance(node, classes.Division) and operands[1][1] == 0:
        return operands[0]
    if isinstance(node, classes.Conditional) and operands[0][1] == 0:
        return _enclosing(operands[1:])
    if isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.ScalarValue):
        power = float(node.ufl_operands[1])
        if power > 0 and power.is_integer():
            return power * operands[0][0], power * operands[0][1]
    return 0, inf


def derivative_order(item: Symbolic, leaf: classes.Terminal) -> int:
    """Return the order of the highest spatial derivative of a terminal that the item holds."""
    nodes = nodes_of(expand_derivatives(item), classes.Grad)
    return max((len(nodes_of(k, classes.Grad)) for k in nodes if leaf in terminals(k)), default=0)


def by_field(expression: classes.Expr, like: Function) -> list[classes.Expr]:
    """Split an expression that has the shape of a Function into the parts for its fields."""
    if len(like.subfunctions) == 1:
        return [expression]
    components = (expression[k] for k in range(expression.ufl_shape[0]))
    return [_take(components, field.ufl_shape) for field in like.subfunctions]


def joined(parts: Sequence[classes.Expr]) -> classes.Expr:
    """Return the expression that `by_field` splits into these parts."""
    if len(parts) == 1:
        return parts[0]
    return ufl.as_vector([t[i] if i else t for t in parts for i in np.ndindex(t.ufl_shape)])


def _take(components: Iterator[classes.Expr], shape: tuple[int, ...]) -> classes.Expr:
    """Return the next few scalars, as a tensor."""
    if not shape:
        return next(components)
    return ufl.as_tensor([_take(components, shape[1:]) for _ in range(shape[0])])


def l2_product(u: classes.Expr, v: ufl.Argument) -> ufl.Form:
    """Return the form of the L2 product of u and v.

    It is written field by field, because for inner(u, v) Firedrake compiles a kernel for every pair
    of fields.
    """
    space = v.ufl_function_space()
    pairs = zip(ufl.split(u), ufl.split(v), strict=True) if len(space) > 1 else [(u, v)]
    products: dict[ufl.Mesh, classes.Expr] = {}
    for (a, b), field in zip(pairs, space.subspaces, strict=True):
        products[field.mesh()] = products.get(field.mesh(), 0) + ufl.inner(a, b)
    return sum(product * ufl.dx(domain=mesh) for mesh, product in products.items())


def directional_derivative(
    item: Symbolic, directions: Mapping[classes.Expr, classes.Expr]
) -> Symbolic:
    """Return d/dε of the item with each p moved to p + ε · direction. A p may be a Constant."""
    epsilon = ufl.variable(Constant(0.0))
    moved = ufl.replace(item, {p: p + epsilon * direction for p, direction in directions.items()})
    return differentiated(ufl.diff(moved, epsilon))


def differentiated(item: Symbolic) -> Symbolic:
    """Return the item with its derivatives carried out, and with 1 − tanh² as the slope of tanh.

    UFL writes that slope as a quotient of two cosh, which is not finite far from the switch.
    """
    result = expand_derivatives(item)
    if not (isinstance(result, ufl.Form | classes.Expr) and nodes_of(result, classes.Cosh)):
        return result
    return map_integrands(lambda part: rebuilt(part, _finite_slope), result)


def _finite_slope(node: classes.Expr) -> classes.Expr:
    for cosh in nodes_of(node, classes.Cosh) if isinstance(node, classes.Power) else ():
        (y,) = cosh.ufl_operands
        if node == (2.0 * cosh / (1.0 + ufl.cosh(2.0 * y))) ** 2:
            return 1 - ufl.tanh(y) ** 2
    return node


def is_zero(item: Symbolic) -> bool:
    return isinstance(item, ufl.ZeroBaseForm) or all(
        isinstance(part, classes.Zero) for part in expressions(item)
    )


def fields_read(expression: classes.Expr, u: Function) -> set[int]:
    """Return the numbers of the fields of u that an expression depends on."""
    changes = (
        expand_derivatives(ufl.derivative(expression, u, direction)) for direction in _one_field(u)
    )
    return {k for k, change in enumerate(changes) if not is_zero(change)}


def fields_tested(expression: classes.Expr, u: Function) -> set[int]:
    """Return the numbers of the fields whose test functions an expression holds."""
    return {
        k
        for test in nodes_of(expression, classes.Argument)
        for k, direction in enumerate(_one_field(u))
        if not is_zero(expand_derivatives(ufl.replace(expression, {test: direction})))
    }


def _one_field(u: Function) -> Iterator[classes.Expr]:
    """Yield u with all fields but one set to zero, for each field."""
    for kept in u.subfunctions:
        yield joined(
            [part if part is kept else ufl.zero(*part.ufl_shape) for part in u.subfunctions]
        )
