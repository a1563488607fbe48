"""A guard that compares what we assemble with plain Firedrake's reading of the user's objects.

We rewrite forms and boundary conditions, so a feature of Firedrake that we do not know could be
lost on the way. The comparison is made once, on the first mesh, at one irregular state and time.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np
import ufl
from firedrake import Cofunction, Constant, DirichletBC, Function, assemble

from gark_fem.errors import InputError
from gark_fem.fem.forms.pieces import regions_of
from gark_fem.fem.forms.terms import FormFunctional, FormTerm
from gark_fem.fem.functions import dump, load
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.form_checks import compiling
from gark_fem.fem.problem.rebuild import series_of
from gark_fem.fem.spaces.space import Space
from gark_fem.fem.symbolic import terminals
from gark_fem.stepping import Array, Vec, irregular, with_rows

AGREEMENT = 1e-8  # This is relative to the largest entry.
MOMENT = 0.618  # This is the share of the run at which the comparison is made.


def check_agreement(given: Problem, space: Space) -> None:
    """Raise an `InputError` if the space is not the problem that the user gave. Collective."""
    system, (t, y) = space.system, trial_state(space)
    parts: list[tuple[str, object, object]] = [("The mass form", given.mass, system.mass)]
    parts += [(f"The physics {k!r}", given.physics[k], term) for k, term in system.physics.items()]
    for name, goal in given.goals.items():
        ours = system.goals[name].parts
        parts += [("The goal", part, ours.get(kind)) for kind, part in goal.parts.items()]
    timed = {given.t: t} | {each: each.table.at(t) for each in series_of(space.problem)}
    borrowed = partial(_borrowed, given, timed, space.function(y))
    for label, form, term in parts:
        if isinstance(form, ufl.Form) and not form.empty() and _is_on_one_mesh(form, given):
            assert isinstance(term, FormTerm | FormFunctional)
            with borrowed(), compiling(label):
                first, *others = (
                    _values(assemble(piece), space) for piece in regions_of(_at_state(form, given))
                )
            _compare(label, space, sum(others, first), term.as_written(t, y))
    if system.boundary is not None:
        with borrowed(), compiling("A boundary condition"):
            reference = _with_boundary_values(given)
        _with_boundary_values(given)  # A condition keeps its last values, so restore the user's.
        values = with_rows(y, system.fixed, system.boundary.value(t))
        _compare("A boundary condition", space, _values(reference, space), values)


def trial_state(space: Space) -> tuple[float, Vec]:
    """Return a time of the run, and an irregular state near the initial one."""
    start, end = space.problem.t_span
    y = space.system.initial.value(start)
    y.array_w[:] += 0.01 * (2 + irregular(y).array_r) * np.where(y.array_r, y.array_r, 1.0)
    return start + MOMENT * (end - start), y


@contextmanager
def _borrowed(problem: Problem, timed: Mapping[Constant, float], state: Function) -> Iterator[None]:
    """Give the user's own `u`, `t` and series other values for a while, as a time loop would."""
    u, before = dump(problem.u), [each.dat.data_ro.copy() for each in timed]
    try:
        _copy(state, problem.u)
        for each, value in timed.items():
            each.dat.data[...] = value
        yield
    finally:
        load(problem.u, u)
        for each, value in zip(timed, before, strict=True):
            each.dat.data[...] = value


def _with_boundary_values(problem: Problem) -> Function:
    """Return a copy of `u` to which Firedrake has applied the user's own conditions."""
    state = problem.u.copy(deepcopy=True)
    for bc in [problem.bcs] if isinstance(problem.bcs, DirichletBC) else problem.bcs:
        bc.apply(state)
    return state


def _is_on_one_mesh(form: ufl.Form, problem: Problem) -> bool:
    """Return whether all Functions of a form live on the problem's own meshes.

    We interpolate a Function of another mesh, but plain Firedrake cannot assemble it.
    """
    fields = [leaf for leaf in terminals(form) if isinstance(leaf, Function)]
    meshes = {part.mesh() for field in fields for part in field.function_space().subspaces}
    return meshes <= set(problem.meshes)


def _at_state(form: ufl.Form, problem: Problem) -> ufl.Form:
    """Return the form with `u` in place of the trial function that a mass form may have."""
    return ufl.action(form, problem.u) if len(form.arguments()) == 2 else form


def _values(reference: Function | Cofunction | float, space: Space) -> Vec | float:
    if not isinstance(reference, Function | Cofunction):
        return float(reference)
    return dump(_copy(reference, Function(space.functions)))


def _copy(source: Function | Cofunction, target: Function) -> Function:
    """Copy cell by cell, because a restricted space numbers its nodes in another order."""
    for old, new in zip(source.subfunctions, target.subfunctions, strict=True):
        if old.function_space().cell_node_map() is None:
            new.dat.data[...] = old.dat.data_ro
            continue
        rows = [f.function_space().cell_node_map().values_with_halo for f in (old, new)]
        new.dat.data_with_halos[rows[1]] = old.dat.data_ro_with_halos[rows[0]]
    return target


def _compare(label: str, space: Space, reference: Vec | float, ours: Vec | float) -> None:
    def entries(values: Vec | float) -> Array:
        return np.array([values]) if isinstance(values, float) else values.array_r

    a, b = entries(reference), entries(ours)
    finite = np.isfinite(a) & np.isfinite(b)
    local = [abs(values).max(initial=0.0) for values in (a[finite] - b[finite], a[finite])]
    difference, size = np.max(space.mesh.comm.allgather(local), axis=0)
    if difference > AGREEMENT * size:
        raise InputError(
            f"{label} does not mean the same here as in plain Firedrake: at a trial state the "
            f"values differ by {difference:.2g}, and the largest is {size:.2g}. It uses something "
            "that is not supported, such as a Function that shares its data with `u`, or a "
            "subclass that changes how values are applied. Write it with plain forms and "
            "DirichletBC."
        )
