"""What is allowed in a problem, but may not be meant."""

import re
from collections.abc import Iterator
from math import isclose

import numpy as np
import ufl
from firedrake import Function

from gark_fem.fem.functions import follow, numbering, owned_rows, path_to
from gark_fem.fem.problem.contents import numbers_in
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.labels import partial_label_warnings
from gark_fem.fem.problem.readings import symbolic
from gark_fem.fem.problem.rebuild import coefficients, items_of, reads_time, series_of
from gark_fem.fem.problem.recipes import varying_functions
from gark_fem.fem.symbolic import terminals

OLD = re.compile(r"(^|_|^u)(old|prev|previous|last)$|^u_n$", re.IGNORECASE)


def problem_warnings(problem: Problem) -> list[str]:
    read = coefficients(problem)
    warnings = [
        f"No form or data reads the parameter {name!r}, so its derivative is zero. "
        "A Function that was interpolated from it does not count: use the expression itself."
        for name, parameter in problem.parameters.items()
        if not any(parameter is leaf for leaf in read)
    ]
    if any(problem.t in series.frozen for series in series_of(problem)):
        warnings.append("The rows of a TimeSeries hold `t`, and keep only its first value.")
    if problem.jumps and not reads_time(problem):
        warnings.append(
            "The problem has `jumps`, but no form or data contains `t`. "
            "A value that was computed from float(t) never changes: use conditional(...)."
        )
    if has_other_meshes(problem):
        warnings.append(
            "A Function lives on another mesh than `u`, and is interpolated from there."
        )
    forms = [item for item in items_of(problem) if isinstance(item, ufl.Form)]
    return [*warnings, *partial_label_warnings(forms), *_leftovers(problem), *_overridden(problem)]


def _overridden(problem: Problem) -> Iterator[str]:
    """Yield a warning for each condition whose nodes all get other values later. Collective."""
    if len(problem.bcs) < 2:
        return
    whole, comm = numbering(problem.u.function_space()), problem.mesh.comm
    rows = [owned_rows(follow(whole, path_to(bc.space)))[bc.owned_nodes()] for bc in problem.bcs]
    last = np.full(problem.u.function_space().dof_dset.layout_vec.getLocalSize(), -1)
    for k, each in enumerate(rows):
        last[each] = k
    for k, bc in enumerate(problem.bcs):
        winners = set(comm.allreduce(np.unique(last[rows[k]]).tolist()))
        if winners and all(problem.bcs[j].value != bc.value for j in winners):
            yield (
                f"The condition bcs[{k}] has no effect on this mesh, because later ones set all of "
                "its nodes. On a periodic mesh, two opposite sides are the same nodes."
            )


def _leftovers(problem: Problem) -> Iterator[str]:
    """Yield a warning for each physics that still holds the last state of a step by hand.

    That is a Function like `u` whose name says so, or that stands beside the size of the step.
    """
    space = problem.u.function_space()
    for name, part in {} if problem.is_steady else problem.physics.items():
        leaves = terminals(symbolic(part))
        alike = [
            k
            for k in leaves - {problem.u}
            if isinstance(k, Function) and k.function_space() == space
        ]
        has_step = any(
            isclose(abs(number), problem.dt) or isclose(abs(number), 1 / problem.dt)
            for number in (numbers_in(symbolic(part)) if problem.dt != 1 else ())
        )
        for old in sorted(k.name() for k in alike if has_step or OLD.search(k.name()))[:1]:
            yield (
                f"The physics {name!r} reads the Function {old!r}, which looks like the last state "
                "of a step that was written by hand. It keeps its first value for the whole run. "
                "Leave the difference quotient out, or write it as Dt(u) for "
                "Problem.from_residual, and put `u` in its place in the other terms."
            )


def has_other_meshes(problem: Problem) -> bool:
    """Return whether the problem reads a Function that lives on none of the state's meshes."""
    meshes = {mesh for each in varying_functions(problem) for mesh in each.function_space().mesh()}
    return not meshes <= set(problem.meshes)
