"""Checking a user's Dirichlet conditions, and rewriting them to be carried to other meshes."""

from collections.abc import Sequence

from firedrake import DirichletBC, EquationBC, Function
from ufl.classes import ScalarValue, Zero

from gark_fem.errors import InputError
from gark_fem.fem.functions import dump, finat_element, parts_of, path_to
from gark_fem.fem.private.internals import boundary_expression
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.dirichlet import Dirichlet, Labels, marker_of
from gark_fem.fem.problem.expressions import as_expression
from gark_fem.fem.problem.labels import check_labels
from gark_fem.fem.symbolic import terminals

WEAKLY = (
    "Impose c = g weakly, by Nitsche's method. With the test function q, the diffusivity k, "
    "n = FacetNormal(mesh) and h = CellDiameter(mesh), add the implicit physics "
    "k * (dot(grad(c), n) * q + (c - g) * (dot(grad(q), n) - 40 / h * q)) * ds."
)


def boundary_conditions(problem: Problem) -> list[Dirichlet]:
    """Return the problem's conditions, checked, as `Dirichlet` objects."""
    given, space = problem.bcs or (), problem.u.function_space()
    conditions = [
        bc if isinstance(bc, Dirichlet) else _dirichlet(bc, problem)
        for bc in (given if isinstance(given, Sequence) else [given])
    ]
    for k, field in enumerate(space.subspaces):
        path = [k] if len(space) > 1 else []
        on_field = [bc.where for bc in conditions if path_to(bc.space) == path]
        labels = {label for where in on_field if isinstance(where, tuple) for label in where}
        for label in sorted(field.boundary_set - labels, key=str):
            raise InputError(
                f"The space of `u` is restricted on {label!r}, so give a DirichletBC there."
            )
    return conditions


def _dirichlet(bc: DirichletBC, problem: Problem) -> Dirichlet:
    if isinstance(bc, EquationBC):
        raise InputError(f"An EquationBC is not supported. {WEAKLY}")
    if not isinstance(bc, DirichletBC):
        raise InputError(f"`bcs` must hold DirichletBC objects, not a {type(bc).__name__}.")
    part = whole = bc.function_space()
    for _ in path_to(part):
        whole = whole.parent
    if whole != problem.u.function_space():
        raise InputError(
            "A boundary condition is not on the space of `u`. Build it on V or on V.sub(i)."
        )
    data = boundary_expression(bc)
    if isinstance(data, ScalarValue | Zero) and not data.ufl_shape:
        data = float(data)
    data = as_expression(data, part.value_shape, "Boundary data")
    if any(leaf is part for leaf in terminals(data) for part in (problem.u, *parts_of(problem.u))):
        raise InputError(f"Boundary data must not depend on `u`. {WEAKLY}")
    return Dirichlet(part, data, _place(bc))


def _place(bc: DirichletBC) -> Labels | Function:
    """Return a condition's labels or, if it has chosen other nodes than theirs, its marker."""
    part, names = bc.function_space(), ("nodes", "node_set")
    if any(getattr(type(bc), name) is not getattr(DirichletBC, name) for name in names):
        return marker_of(bc)
    assigned = any(name in vars(bc) for name in names)  # Firedrake caches them there too.
    try:
        if finat_element(part).is_dg():
            raise InputError(
                "A DirichletBC on a DG space constrains nothing. Impose it weakly in the physics."
            )
        check_labels(part.mesh(), "facet", bc.sub_domain, "A boundary condition")
    except InputError:
        if assigned and part.comm.allreduce(len(bc.nodes)):
            return marker_of(bc)
        raise
    if assigned:
        labelled, marker = marker_of(DirichletBC(part, 0, bc.sub_domain)), marker_of(bc)
        if (dump(marker) - dump(labelled)).norm():
            return marker
    return tuple(bc.sub_domain)
