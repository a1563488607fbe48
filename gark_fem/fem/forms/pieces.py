"""A form over several regions, in pieces that can share their compiled kernels."""

from collections import defaultdict

import ufl
from firedrake import Constant
from ufl import classes

from gark_fem.fem.symbolic import nodes_of, substitute, with_operands

ARITHMETIC = (classes.Sum, classes.Product, classes.Division)


def by_region(form: ufl.Form) -> list[ufl.Form]:
    """Return forms that add up to a form, one for each of its labels.

    The materials of a part mostly differ in their numbers alone. These become Constants, so that
    the pieces have the same kernel, which is compiled only once.
    """
    integrals = defaultdict(list)
    for each in form.integrals():
        integrals[each.subdomain_id()].append(each)
    if len(integrals.keys() - {"everywhere"}) < 2:
        return [form]
    return [
        ufl.Form([each.reconstruct(_with_constants(each.integrand())) for each in group])
        for group in integrals.values()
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
