"""What an adaptive job may change: from `refine`, less what the problem rules out."""

from collections.abc import Sequence

from gark_fem.adaptivity.state import FREEDOMS, Freedom
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError, unknown
from gark_fem.fem.meshes.mmg import HOW_TO_INSTALL, find_mmg
from gark_fem.fem.meshes.refinement import obstacle_to_local_refinement


def named(refine: object) -> list[Freedom]:
    """Return the freedoms that the argument `refine` names, in a fixed order."""
    names = refine.split(",") if isinstance(refine, str) else refine
    if not isinstance(names, Sequence | set | frozenset) or not all(
        isinstance(k, str) for k in names
    ):
        raise InputError(f'refine must be names, such as "cells,steps", not {refine!r}.')
    given = {name.strip() for name in names} - {""}
    for name in sorted(given - set(FREEDOMS)):
        raise unknown("thing to refine", name, FREEDOMS)
    if not given:
        raise InputError(f"--refine needs at least one of {', '.join(FREEDOMS)}.")
    return [name for name in FREEDOMS if name in given]


def asked_for(job: str, refine: str | Sequence[str] | None, chooses: bool) -> frozenset[Freedom]:
    """Return what a job may change.

    `chooses` says whether its strategy can choose degrees, methods and shapes. One that cannot
    changes cells and steps only.
    """
    if refine is None:
        return frozenset(FREEDOMS if chooses and job != "adapt" else FREEDOMS[:2])
    names = frozenset(named(refine))
    if not chooses and not names <= set(FREEDOMS[:2]):
        raise InputError("Only the strategy 'tolerance' chooses a degree, a method or shapes.")
    if "shape" in names and not find_mmg():
        raise InputError(f"--refine shape needs the remesher Mmg. {HOW_TO_INSTALL}")
    return names | {"cells"} if "shape" in names else names


def with_shape_if_possible(
    first: Discretization, freedoms: frozenset[Freedom], asked: bool
) -> frozenset[Freedom]:
    """Return the freedoms without "shape" if the problem cannot or should not be remeshed.

    A mesh that may be fitted to the data is given up only if the user `asked` for that.
    """
    model = first.model
    if "shape" not in freedoms:
        return freedoms
    if obstacle := model.obstacle_to_remeshing:
        model.warnings += [f"No cells are stretched, because {obstacle}."] * asked
    elif asked or not (model.switches_in_space or model.has_fixed_functions):
        if find_mmg():
            return freedoms
        model.warnings.append(f"No cells are stretched, because Mmg is missing. {HOW_TO_INSTALL}")
    return freedoms - {"shape"}


def warnings_on(job: str, first: Discretization, freedoms: frozenset[Freedom]) -> list[str]:
    """Return warnings on a mesh that cannot be refined locally and a degree that cannot rise."""
    warnings = [
        f"Firedrake cannot refine a {kind} mesh locally, so {job} refines all cells alike."
        for kind in filter(None, map(obstacle_to_local_refinement, first.meshes[:1]))
    ]
    if first.meshes and "degree" in freedoms and (why := first.model.obstacle_to_higher_degree):
        warnings.append(f"The degree is kept, because {why}.")
    return warnings
