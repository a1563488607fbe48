"""Finding data that jumps between a cell's boundary and its outermost quadrature points.

Such a jump looks as if it lay on the boundary, and goes on doing so through several halvings of
the cell. So the runs converge regularly, but to the goal of another problem.
"""

import ufl
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace
from ufl import classes
from ufl.algorithms import expand_derivatives

from gark_fem.fem.meshes.cells import corners
from gark_fem.fem.problem.contents import SWITCHES
from gark_fem.fem.symbolic import nodes_of, rebuilt, substitute, terminals

INSIDE = 1e-3  # A corner is moved this share of the way to the centre, to stay in its own cell.


def conditions_in_x(form: ufl.Form) -> set[classes.Condition]:
    """Return the tests of the conditionals in cell integrals that read the position.

    The derivative of a minimum, a maximum or a modulus is a conditional too.
    """
    return _tests(expand_derivatives(form)) if nodes_of(form, SWITCHES) else set()


def _tests(form: ufl.Form) -> set[classes.Condition]:
    x, in_cells = SpatialCoordinate(form.ufl_domain()), ufl.Form(form.integrals_by_type("cell"))
    tests = (node.ufl_operands[0] for node in nodes_of(in_cells, classes.Conditional))
    return {test for test in tests if x in terminals(test)}


def decided_at_corners(form: ufl.Form) -> ufl.Form | None:
    """Return the form with each conditional in x averaged over its outcomes at a cell's corners.

    That changes only the cells through which a jump runs. A form without such a conditional in a
    cell integral gives None.
    """
    if not nodes_of(form, SWITCHES):
        return None
    form, mesh = expand_derivatives(form), form.ufl_domain()
    x, tests = SpatialCoordinate(mesh), _tests(form)
    if not tests:
        return None
    points, fields = corners(mesh), []
    points += INSIDE * (points.mean(axis=1, keepdims=True) - points)
    for corner in points.swapaxes(0, 1):
        fields.append(Function(VectorFunctionSpace(mesh, "DG", 0)))
        values = fields[-1].dat.data_with_halos
        values[...] = corner.reshape(values.shape)

    def averaged(node: classes.Expr) -> classes.Expr:
        if not (isinstance(node, classes.Conditional) and node.ufl_operands[0] in tests):
            return node
        test, a, b = node.ufl_operands
        outcomes = [ufl.conditional(substitute(test, {x: field}), a, b) for field in fields]
        return sum(outcomes[1:], outcomes[0]) / len(outcomes)

    return ufl.Form(
        [
            each.reconstruct(rebuilt(each.integrand(), averaged))
            if each.integral_type() == "cell"
            else each
            for each in form.integrals()
        ]
    )
