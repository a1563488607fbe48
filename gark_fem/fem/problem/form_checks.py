"""Mistakes in a form that Firedrake would report obscurely, or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType

import ufl
from firedrake import Function
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.classes import BaseFormOperator, Expr, Grad

from gark_fem.errors import LONGEST_CAUSE, InputError, NumericalError
from gark_fem.fem.functions import parts_of
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.labels import check_labels
from gark_fem.fem.problem.residuals import refuse_time_derivatives
from gark_fem.fem.symbolic import Symbolic, nodes_of, terminals, with_restricted_fields

_SIDES = "On dS, write each term with jump(), avg(), ('+') or ('-'), and elsewhere without."


def check_form(form: object, label: str, problem: Problem, rank: int) -> None:
    """Raise an `InputError` for a mistake in a form. A physics has rank 1, and a goal rank 0."""
    if isinstance(form, ufl.BaseForm) and not isinstance(form, ufl.Form | Expr):
        raise InputError(
            f"{label} is a {type(form).__name__}, which is not supported: what is already "
            "assembled cannot be made again on a finer mesh. Write it as a sum of integrals, "
            "and a point source as PointValue(strength * v, point)."
        )
    if rank == 0 and isinstance(form, FunctionType):
        raise InputError(
            f"{label} must be a form, not a function. For a function of integrals, use "
            "CombinedGoal. For the largest value over time, use Goal(peak=...)."
        )
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"{label} must be a form, not a {type(form).__name__}. Is a measure such as dx missing?"
        )
    if form.empty():
        raise InputError(f"{label} is zero. Leave it out, or use Constant(0) as its factor.")
    for integral in form.integrals():
        meshes = {integral.ufl_domain(), *integral.extra_domain_integral_type_map()}
        if not meshes <= set(problem.meshes):
            raise InputError(
                f"{label} is integrated over another mesh than that of `u`. "
                "Build everything from the mesh that make_problem is given."
            )
        if integral.integral_type() not in ("cell", "exterior_facet", "interior_facet"):
            raise InputError(f"{label} has a measure other than dx, ds and dS. Use one of those.")
        check_labels(
            integral.ufl_domain(), integral.integral_type(), integral.subdomain_id(), label
        )
    check_state_use(form, label, problem)
    check_arguments(form, label, problem, rank)


def check_arguments(form: ufl.Form, label: str, problem: Problem, rank: int) -> None:
    """Refuse a form that does not hold the test function as its rank demands.

    A derivative of `u` without a side on an interior facet is refused too.
    """
    arguments = [leaf for leaf in terminals(form) if isinstance(leaf, ufl.Argument)]
    if any(argument.number() > 0 for argument in arguments):
        raise InputError(f"{label} contains a trial function. Write it in terms of `u` itself.")
    if rank == 0 and arguments:
        raise InputError(f"{label} contains a test function, but must be a number, such as u * dx.")
    if rank == 1 and [a.function_space() for a in arguments] != [problem.u.function_space()]:
        raise InputError(
            f"{label} must contain the test function of the space of `u`, and no other. "
            "Use TestFunction(V), or TestFunctions(V) for a mixed space."
        )
    with compiling(label):
        expanded = remove_complex_nodes(expand_derivatives(form))
    try:
        check_form_arity(expanded, arguments)
    except ArityMismatch:
        raise InputError(f"{label} must have the test function once in every term.") from None
    # Firedrake would take an arbitrary side, which depends on the numbering of the cells.
    if ufl.grad(problem.u("+")) in nodes_of(with_restricted_fields(expanded), Grad):
        raise InputError(f"{label} cannot be compiled: a derivative of `u` has no side. {_SIDES}")


def check_state_use(item: Symbolic, label: str, problem: Problem) -> None:
    """Refuse the uses of the state that have no derivative here.

    `u.sub(i)` is a Function of its own to UFL, which would stay at its present value.
    """
    u = problem.u
    refuse_time_derivatives(item, label)
    for node in nodes_of(item, BaseFormOperator):
        if any(leaf is u or isinstance(leaf, ufl.Argument) for leaf in terminals(node)):
            raise InputError(
                f"{label} has `u` or its test function inside interpolate() or an external "
                "operator, which is not supported. Write it as a plain expression, or make it an "
                "algebraic field of the state."
            )
    parts = parts_of(u)
    for leaf in terminals(item):
        if isinstance(leaf, Function) and leaf is not u and any(leaf is part for part in parts):
            raise InputError(f"{label} uses u.sub(i) or u.subfunctions. Use split(u) or u[i].")


@contextmanager
def compiling(label: str) -> Iterator[None]:
    """Report what goes wrong when a part of the problem is first compiled and evaluated."""
    try:
        yield
    except (InputError, NumericalError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:LONGEST_CAUSE].rstrip(".")
        fix = "Check that Firedrake can assemble or interpolate it on its own."
        if "restrict" in cause:
            fix = _SIDES
        if isinstance(error, RecursionError):
            fix = "It is nested too deeply. Sum fewer terms, or raise sys.setrecursionlimit."
        raise InputError(
            f"{label} cannot be compiled ({type(error).__name__}: {cause}). {fix}"
        ) from error
