"""The labels that a problem uses: their names, and whether the mesh has them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Integral
from typing import TypeAlias

import numpy as np
import ufl
from firedrake import UNMARKED, DirichletBC, MeshGeometry

from gark_fem.errors import InputError
from gark_fem.fem.groups import RESERVED, groups_of, names_of
from gark_fem.fem.problem.definition import Goal, Problem
from gark_fem.fem.problem.readings import Maximum, Part
from gark_fem.goals import with_simple_goals
from gark_fem.questions import Crossing, Event

Numbering: TypeAlias = Callable[[object, int], object]
"""A function from labels and the dimension of their entities to the same labels without names."""

_EVERYWHERE = (*RESERVED, UNMARKED)
_MEASURES = {"exterior_facet": "ds", "interior_facet": "dS"}


def without_names(problem: Problem, numbered: Numbering) -> Problem:
    """Return a user's problem with numbers for its names. A malformed one is left as it is."""

    def form(part: Part) -> Part:
        if isinstance(part, Maximum) and (region := measure_of(part.region)):
            dimension = problem.mesh.topological_dimension - (region.integral_type() != "cell")
            labels = _flat(numbered(region.subdomain_id(), dimension))
            return replace(part, region=_measure(region.integral_type(), labels))
        if not isinstance(part, ufl.Form):
            return part
        integrals = []
        for each in part.integrals():
            dimension = each.ufl_domain().topological_dimension - (each.integral_type() != "cell")
            labels = _flat(numbered(each.subdomain_id(), dimension))
            is_same = labels == _flat(each.subdomain_id())
            integrals += [each] if is_same else [each.reconstruct(subdomain_id=k) for k in labels]
        return ufl.Form(integrals)

    def goal(_: str, given: Goal) -> Goal:
        return given.with_parts(form)

    def crossing(given: Crossing[Part]) -> Crossing[Part]:
        is_crossing = isinstance(given, Crossing)
        return replace(given, reading=form(given.reading)) if is_crossing else given

    def event(given: Event[Part]) -> Event[Part]:
        return replace(given, when=crossing(given.when)) if isinstance(given, Event) else given

    def condition(bc: DirichletBC) -> DirichletBC:
        if isinstance(bc, DirichletBC):
            bc, dimension = copy(bc), bc.function_space().mesh().topological_dimension - 1
            bc.sub_domain = numbered(bc.sub_domain, dimension)
        return bc

    if not (
        isinstance(problem.physics, Mapping)
        and all(isinstance(k, Goal) for k in problem.goals.values())
    ):
        return problem
    given, events = problem.bcs or (), problem.events or ()
    return replace(
        problem,
        physics={name: form(part) for name, part in problem.physics.items()},
        mass=problem.mass if problem.is_steady else form(problem.mass),
        goal=with_simple_goals(problem.named_goals, goal),
        bcs=[condition(bc) for bc in (given if isinstance(given, Sequence) else [given])],
        until=problem.until and crossing(problem.until),
        events=[*map(event, events if isinstance(events, Sequence) else [events])],
    )


def measure_of(region: object) -> ufl.Measure | None:
    """Return a measure without its mesh, or None if it is not one of dx, ds and dS."""
    if not isinstance(region, ufl.Measure) or region.integral_type() not in ("cell", *_MEASURES):
        return None
    return _measure(region.integral_type(), _flat(region.subdomain_id()))


def _measure(kind: str, labels: list[object]) -> ufl.Measure:
    return ufl.Measure(kind, subdomain_id=labels[0] if len(labels) == 1 else tuple(labels))


def partial_label_warnings(forms: Sequence[ufl.Form]) -> Iterator[str]:
    """Yield a warning for each label of which some forms see only a part. Collective."""
    used = dict.fromkeys(
        (each.ufl_domain(), each.integral_type(), label)
        for form in forms
        for each in form.integrals()
        for label in _flat(each.subdomain_id())
        if each.integral_type() in _MEASURES and label not in _EVERYWHERE
    )
    for mesh, kind, label in used:
        (other,) = _MEASURES.keys() - {kind}
        if (mesh, other, label) not in used and label in _labels(mesh, other):
            yield (
                f"{_MEASURES[kind]}({label}) sees only a part of the facets with that label, since "
                "some lie on the boundary and some inside the mesh. If all are meant, add the same "
                f"term with {_MEASURES[other]}({label}). If not, give the part a label of its own."
            )


def check_labels(mesh: MeshGeometry, integral_type: str, labels: object, owner: str) -> None:
    """Refuse a label that the mesh lacks, since an integral over it would silently be zero.

    The integral type "facet" stands for a boundary condition, which may be on any facets.
    """
    wanted = [label for label in _flat(labels) if label not in _EVERYWHERE]
    if not wanted:
        return
    known = _labels(mesh, "cell" if integral_type == "cell" else "facet")
    reached = _labels(mesh, integral_type)
    for label in wanted:
        if label not in known:
            kind = "subdomain" if integral_type == "cell" else "boundary"
            names = names_of(groups_of(mesh), mesh.topological_dimension - (kind == "boundary"))
            shown = [f"{k} ({names[k]!r})" if k in names else str(k) for k in known]
            choices = f"Choose from: {', '.join(shown)}." if known else "It has none."
            if list(known) == [0]:
                choices += (
                    " In format 2.2, Gmsh writes 0 for every label if Mesh.SaveAll is set. Save "
                    "the mesh without it, or in format 4.1."
                )
            if isinstance(label, str) and not groups_of(mesh):
                choices += (
                    " Names are known if the job or make_mesh reads the file, or from Netgen."
                )
            raise InputError(
                f"{owner} uses the {kind} label {label!r}, which the mesh lacks. {choices}"
            )
        if isinstance(label, Integral) and -int(label) in set(known) - set(wanted):
            raise InputError(
                f"{owner} uses the label {label}, but a part of that group has a minus sign, "
                "as Gmsh writes a reversed curve or surface. Give the job the mesh file's path."
            )
        if label not in reached:
            used, other = ("ds", "dS") if integral_type == "exterior_facet" else ("dS", "ds")
            raise InputError(
                f"{owner} integrates over {used}({label}), which is empty: ds is for the boundary "
                f"and dS for interior facets. Use {other}({label})."
            )


def _flat(labels: object) -> list[object]:
    if isinstance(labels, tuple | list | set | range | np.ndarray):
        return [label for group in labels for label in _flat(group)]
    return [labels]


def _labels(mesh: MeshGeometry, integral_type: str) -> list[int]:
    """Return the labels, on any rank, of the cells or facets that an integral of a type visits."""
    plex, name = mesh.topology_dm, "Cell Sets" if integral_type == "cell" else "Face Sets"
    local = plex.getLabelIdIS(name).indices.tolist() if plex.hasLabel(name) else []
    points = {k: plex.getStratumIS(name, k).indices for k in local if plex.getStratumSize(name, k)}
    if integral_type in ("exterior_facet", "interior_facet"):
        # On the rim of a rank's part of the mesh, an interior facet has one cell too.
        has_boundary = plex.getStratumSize("exterior_facets", 1)
        boundary = plex.getStratumIS("exterior_facets", 1).indices if has_boundary else []
        facets = np.arange(*plex.getHeightStratum(1))
        visited = facets[np.isin(facets, boundary) == (integral_type == "exterior_facet")]
        points = {k: labelled for k, labelled in points.items() if np.isin(labelled, visited).any()}
    return sorted(set().union(*mesh.comm.allgather(list(points))))
