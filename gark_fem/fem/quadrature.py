"""Writing down the quadrature rule that Firedrake would choose for each integral.

Firedrake takes a degree from the integral's metadata, or else from its global parameters, from a
Function in a quadrature space, or from the integrand's polynomial degree, in that order.
"""

from collections.abc import Hashable
from math import inf
from numbers import Integral

import firedrake
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor

from gark_fem.errors import InputError
from gark_fem.fem.symbolic import nodes_of, terminals

DEGREE, RULE, MAX_DEGREE = "quadrature_degree", "quadrature_rule", "max_quadrature_degree"
_UNSET = ("auto", "default", None, -1, "-1")
LUMPED = "Kong-Mulder-Veldhuizen"
_FAMILIES = ("Quadrature", "Boundary Quadrature")


def global_settings() -> dict[str, object]:
    """Return the quadrature settings that the user has made in `firedrake.parameters`."""
    given = firedrake.parameters["form_compiler"]
    return {key: given[key] for key in (DEGREE, RULE, MAX_DEGREE) if given.get(key) not in _UNSET}


def with_global_settings(form: ufl.Form) -> ufl.Form:
    """Return the form with the `global_settings` in each integral that does not override them."""
    settings = global_settings()
    return ufl.Form(
        [each.reconstruct(metadata=settings | each.metadata()) for each in form.integrals()]
    )


def with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """Return the form with a quadrature degree in every integral.

    Firedrake would choose other degrees for the form's derivatives, and they would then not be
    the exact derivatives of what is assembled. It sums the integrands that have the same region
    and metadata, so those share a degree.
    """
    groups: dict[Hashable, list[ufl.Integral]] = {}
    for each in form.integrals():
        key = (
            each.ufl_domain(),
            each.integral_type(),
            each.subdomain_id(),
            repr(sorted(each.metadata().items())),
        )
        groups.setdefault(key, []).append(each)
    fixed = []
    for group in groups.values():
        metadata = _completed(group)
        fixed += [each.reconstruct(metadata=metadata) for each in group]
    return ufl.Form(fixed)


def raised_metadata(
    lower: ufl.Integral, integral: ufl.Integral, increment: int
) -> dict[str, object]:
    """Return an integral's settings for a space whose degree is higher by an increment.

    A rule that was chosen for the lower degree could make the mass matrix singular. But a
    Function in a quadrature space has values for its own rule only, and a mass-lumped element has a
    rule of each degree. Gauss's rule gains a point only with every second degree. So the rule for
    a formula in x rises by two, or two levels would share its error. `lower` is the integral as it
    was before.
    """
    metadata = integral.metadata()
    if has_fixed_points(integral):
        return dict(metadata)
    if metadata.get(RULE) == "KMV" and any(k.family() == LUMPED for k in _elements(integral)):
        return metadata | {DEGREE: metadata[DEGREE] + increment}
    given = [key for key in (DEGREE, MAX_DEGREE) if isinstance(metadata.get(key), Integral)]
    raised = {key: metadata[key] + 2 * increment for key in given}
    if not given and nodes_of(integral.integrand(), ufl.SpatialCoordinate):
        least = _estimated_degree(lower) + 2 * increment
        return {DEGREE: least} if least > _estimated_degree(integral) else {}
    return raised


def dense_metadata(integral: ufl.Integral, degree: int) -> dict[str, object]:
    """Return settings with the default rule of at least a degree, for an integrand that jumps."""
    if has_fixed_points(integral):
        raise InputError(
            "An integral that jumps where `u` crosses a threshold needs more points than its "
            "Function in a quadrature space has. Put that Function in a DG space."
        )
    return {DEGREE: max(degree, integral.metadata().get(DEGREE, 0))}


def has_fixed_points(integral: ufl.Integral) -> bool:
    """Return whether a Function in a quadrature space dictates the points of an integral."""
    return bool(_quadrature_elements(integral))


def _completed(group: list[ufl.Integral]) -> dict[str, object]:
    """Return the metadata that some integrals share, with the degree that Firedrake would use."""
    metadata = group[0].metadata()
    if DEGREE in metadata or not isinstance(metadata.get(RULE), str | None):
        return dict(metadata)
    for element in (element for each in group for element in _quadrature_elements(each)):
        return metadata | {DEGREE: element.degree(), RULE: element.quadrature_scheme() or "default"}
    degree = max(map(_estimated_degree, group))
    return metadata | {DEGREE: min(degree, metadata.get(MAX_DEGREE, inf))}


def _estimated_degree(integral: ufl.Integral) -> int:
    degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
    return int(degree + compute_integrand_scaling_factor(integral)[1])


def _quadrature_elements(integral: ufl.Integral) -> list[ufl.AbstractFiniteElement]:
    return [element for element in _elements(integral) if element.family() in _FAMILIES]


def _elements(integral: ufl.Integral) -> list[ufl.AbstractFiniteElement]:
    leaves = [leaf for leaf in terminals(integral.integrand()) if hasattr(leaf, "ufl_element")]
    elements = [leaf.ufl_element() for leaf in leaves]
    return [part for element in elements for part in element.sub_elements or [element]]
