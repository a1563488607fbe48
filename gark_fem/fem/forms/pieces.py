"""A form over several regions, in pieces that can share their compiled kernels."""

from collections import defaultdict

import ufl
from firedrake import Constant
from ufl import classes

from gark_fem.fem.symbolic import nodes_of, substitute, with_operands

ARITHMETIC = (classes.Sum, classes.Product, classes.Division)


def regions_of(form: ufl.Form) -> list[ufl.Form]:
    """Return forms that add up to a form, one for each of its labels if it has several.

    Whole, Firedrake would count an integral without a label twice where two labels overlap.
    """
    integrals = defaultdict(list)
    for each in form.integrals():
        integrals[each.subdomain_id()].append(each)
    is_divided = len(integrals.keys() - {"everywhere"}) > 1
    return list(map(ufl.Form, integrals.values())) if is_divided else [form]


def by_region(form: ufl.Form) -> list[ufl.Form]:
    """Return the `regions_of` a form, with Constants in place of their numbers.

    The materials of a part mostly differ in their numbers alone, so the pieces then have the same
    kernel, which is compiled only once.
    """
    pieces = regions_of(form)
    if len(pieces) == 1:
        return pieces
    return [
        ufl.Form([k.reconstruct(_with_constants(k.integrand())) for k in piece.integrals()])
        for piece in pieces
    ]


def _with_constants(integrand: classes.Expr) -> classes.Expr:
    """Return an integrand with a Constant for each number that it adds, multiplies or divides.

    Conditions stay as they are, because other rounding could move a point across their jump.
    """
    new = {node: node for node in nodes_of(integrand, classes.Condition)}
    for node in nodes_of(integrand, ARITHMETIC):
        if any(isinstance(operand, classes.ScalarValue) for operand in node.ufl_operands):
            operands = (
                Constant(float(k)) if isinstance(k, classes.ScalarValue) else substitute(k, new)
                for k in node.ufl_operands
            )
            new[node] = with_operands(node, *operands)
    return substitute(integrand, new)
