"""Whether an expression jumps where the outcome of one of its conditions changes."""

from collections.abc import Iterator, Mapping, Set
from operator import ge, gt, le, lt

import ufl
from firedrake import Constant, Function
from ufl import classes, conditional
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr, Terminal
from ufl.corealg.map_dag import map_expr_dag
from ufl.domain import extract_domains
from ufl.exprequals import expr_equals

from gark_fem.fem.functions import is_uniform
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import PointValue
from gark_fem.fem.problem.rebuild import items_of, series_of, written_parts
from gark_fem.fem.symbolic import (
    expressions,
    has_time,
    nodes_of,
    rebuilt,
    substitute,
    terminals,
    with_operands,
)

_OUTCOMES = {classes.LT: lt, classes.LE: le, classes.GT: gt, classes.GE: ge}
COMPARISONS = tuple(_OUTCOMES)
KINKS = classes.Abs, classes.Sqrt, classes.MinValue, classes.MaxValue
DIGITS = 12  # Two branches agree if their numbers do to so many digits.


def leaves_of_jumps(problem: Problem) -> set[Terminal]:
    """Return all that decides where and when the data of a checked problem jumps."""
    timed, found = {problem.t, *series_of(problem)}, set[Terminal]()
    for part in (each for item in items_of(problem) for each in expressions(item)):
        found |= leaves_of_jumps_in(part, timed, problem.u)
    for part in written_parts(problem):
        if isinstance(part, PointValue) and has_time(part.point, problem.t):
            found |= terminals(part.point) if may_jump_in_space(part.expression) else set()
    return found


def leaves_of_jumps_in(
    part: Expr, timed: Set[Terminal] = frozenset(), u: Function | None = None
) -> set[Terminal]:
    """Return all that decides where and when an expression jumps, other than with the state u."""
    found = set[Terminal]().union(*map(terminals, _signs(part)))
    if not (nodes_of(part, COMPARISONS) or differentiated_kinks(part)):
        return found
    roots = (k for k in differentiated_kinks(part) if isinstance(k, classes.Sqrt))
    found = found.union(*map(terminals, roots))
    simple = rebuilt(expand_derivatives(part), with_simple_condition)
    for condition in nodes_of(simple, COMPARISONS):
        leaves = terminals(condition)
        varying = {k for k in leaves if isinstance(k, classes.GeometricQuantity) or k in timed}
        varying |= {k for k in leaves if not is_uniform(k)}
        if varying and u not in leaves and jumps(simple, condition, varying, timed):
            found |= leaves
    return found


def differentiated_kinks(expression: Expr) -> list[Expr]:
    """Return each minimum, maximum, modulus and root of a square whose slope, a jump, is taken."""
    slopes = nodes_of(expression, classes.Derivative)
    return [kink for each in slopes for kink in nodes_of(each, KINKS) if _is_kink(kink)]


def _is_kink(node: Expr) -> bool:
    return not isinstance(node, classes.Sqrt) or _bare(node) != node


def is_sign(node: Expr) -> bool:
    """Return whether a node is a quotient that holds a jump without a condition."""
    return isinstance(node, classes.Division) and any(True for _ in _signs(node))


def _signs(expression: Expr) -> Iterator[Expr]:
    """Yield each g in a quotient such as abs(g) / g, which is a jump without a condition."""
    for top, bottom in (each.ufl_operands for each in nodes_of(expression, classes.Division)):
        g = _bare(bottom)
        below = any(_bare(kink) == g != kink for kink in nodes_of(bottom, KINKS))
        above = any(_bare(k) == g != k for k in nodes_of(top, KINKS))
        above |= any(g in k.ufl_operands for k in nodes_of(top, KINKS[2:]))
        if above or (below and g in nodes_of(top, type(g))):
            yield g


def _bare(node: Expr) -> Expr:
    """Return the g of |g|, of the root of g², or of either plus a guard against zero."""
    first, *others = node.ufl_operands or [node]
    if isinstance(node, classes.Sum) and isinstance(first, classes.ScalarValue):
        return _bare(others[0]) if abs(float(first)) < 10.0**-DIGITS else node
    if isinstance(node, classes.Sqrt) and isinstance(first, classes.Power):
        return first.ufl_operands[0] if first.ufl_operands[1] == 2 else node
    return first if isinstance(node, classes.Abs) else node


def may_jump_in_space(expression: Expr) -> bool:
    """Return whether an expression may have different limits on the sides of a point."""
    fields = nodes_of(expression, (classes.Coefficient, classes.Argument))
    is_broken = any(each.ufl_element() not in ufl.H1 for each in fields)
    switches = any(map(extract_domains, nodes_of(expression, classes.Condition)))
    return is_broken or switches or bool(nodes_of(expression, classes.Derivative))


def jumps(
    expression: Expr, condition: classes.Condition, variables: Set[Terminal], timed: Set[Terminal]
) -> bool:
    """Return whether an expression jumps where some variables change the outcome of a condition.

    It does not if both branches are the same at the threshold, or if one is not defined there. The
    Constants that are not `timed` count with their values.
    """
    uniform = [k for k in nodes_of(expression, (Constant, Function)) if is_uniform(k)]
    scalars = [k for k in uniform if not (k.ufl_shape or k in timed or k in variables)]
    numbers = {k: ufl.as_ufl(k.dat.data_ro.item()) for k in scalars}
    numbers[delay := Constant(0.0)] = ufl.zero()  # It keeps UFL from folding before we do.

    def folded(node: Expr, *operands: Expr) -> Expr:
        new = _decided(numbers[node] if node in numbers else with_operands(node, *operands))
        if not isinstance(new, classes.ScalarValue):
            return new
        # The sine of π is rounding, and so is the difference of two numbers that agree.
        is_wave = isinstance(node, classes.Sin | classes.Cos)
        scale = abs(float(operands[0])) if is_wave or isinstance(node, classes.Sum) else 0.0
        return new if abs(float(new)) > 10.0**-DIGITS * scale else ufl.zero()

    def rounded(node: Expr) -> Expr:
        is_number = isinstance(node, classes.ScalarValue)
        return ufl.as_ufl(float(f"{float(node):.{DIGITS}g}")) if is_number else node

    def side(branch: int, threshold: Mapping[Expr, Expr]) -> Expr:
        def chosen(node: Expr) -> Expr:
            if isinstance(node, classes.Conditional) and node.ufl_operands[0] == condition:
                return node.ufl_operands[branch]
            return node

        values = {node: value + delay for node, value in threshold.items()}
        limit = _outside_derivatives(rebuilt(expression, chosen), values)
        return rebuilt(map_expr_dag(folded, limit), rounded)

    try:
        thresholds = _solutions(*_sides(condition, variables), variables)
        return not all(expr_equals(side(1, each), side(2, each)) for each in thresholds)
    except (ArithmeticError, ValueError):
        return False


def at_threshold(expression: Expr, condition: classes.Condition, variables: Set[Terminal]) -> Expr:
    """Return the expression with the threshold c in place of w, except in derivatives of w."""
    return _outside_derivatives(expression, dict([_sides(condition, variables)]))


def _sides(condition: classes.Condition, variables: Set[Terminal]) -> tuple[Expr, Expr]:
    """Return the first side w of a comparison that reads one of the variables, and the other c."""
    left, right = condition.ufl_operands
    return (left, right) if variables & terminals(left) else (right, left)


def _solutions(w: Expr, c: Expr, variables: Set[Terminal]) -> list[dict[Expr, Expr]]:
    """Return the values that w and its parts have where w = c, as far as w can be inverted."""
    inner = [k for k in w.ufl_operands if variables & terminals(k)]
    if len(inner) != 1 or inner[0].ufl_shape or inner[0].ufl_free_indices:
        return [{w: c}]
    g, values = inner[0], []
    other = next((k for k in w.ufl_operands if k is not g), None)
    if isinstance(w, classes.Abs | classes.Sqrt):
        values = [c, -c] if isinstance(w, classes.Abs) else [c * c]
    elif isinstance(w, classes.Power) and w.ufl_operands[1] == 2:
        values = [ufl.sqrt(c), -ufl.sqrt(c)]
    elif isinstance(w, classes.Sum | classes.Product):
        values = [c - other if isinstance(w, classes.Sum) else c / other]
    elif isinstance(w, classes.Division) and g is w.ufl_operands[0]:
        values = [c * other]
    return [{w: c} | each for value in values for each in _solutions(g, value, variables)] or [
        {w: c}
    ]


def _outside_derivatives(expression: Expr, new: Mapping[Expr, Expr]) -> Expr:
    kept = {node: node for node in nodes_of(expression, classes.Derivative)}
    return substitute(expression, kept | dict(new))


def with_simple_condition(node: Expr) -> Expr:
    """Write And, Or, Not and the comparison of a conditional's value as nested conditionals."""
    if not isinstance(node, classes.Conditional):
        return node

    def nested(condition: classes.Condition, a: Expr, b: Expr) -> Expr:
        p, *rest = condition.ufl_operands
        if isinstance(condition, classes.AndCondition):
            return nested(p, nested(rest[0], a, b), b)
        if isinstance(condition, classes.OrCondition):
            return nested(p, a, nested(rest[0], a, b))
        if isinstance(condition, classes.NotCondition):
            return nested(p, b, a)
        for inner in nodes_of(condition, classes.Conditional):
            test, *values = inner.ufl_operands
            if not any(map(_varies, values)):
                cases = (nested(substitute(condition, {inner: value}), a, b) for value in values)
                return conditional(test, *cases)
        return _decided(conditional(condition, a, b))

    return nested(*node.ufl_operands)


def _varies(expression: Expr) -> bool:
    return bool(expression.ufl_free_indices or nodes_of(expression, classes.Coefficient))


def _decided(node: Expr) -> Expr:
    """Return the branch of a conditional that compares two numbers, or the extreme of two."""
    if isinstance(node, classes.MinValue | classes.MaxValue):
        a, b = node.ufl_operands
        is_first = ufl.lt(a, b) if isinstance(node, classes.MinValue) else ufl.gt(a, b)
        chosen = _decided(conditional(is_first, a, b))
        return node if isinstance(chosen, classes.Conditional) else chosen
    if not isinstance(node, classes.Conditional):
        return node
    condition, a, b = node.ufl_operands
    sides, compare = condition.ufl_operands, _OUTCOMES.get(type(condition))
    if compare and all(isinstance(side, classes.ScalarValue | classes.Zero) for side in sides):
        return a if compare(*map(float, sides)) else b
    return node
