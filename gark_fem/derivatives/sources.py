"""The problem that goes on pyadjoint's tape, and the taped numbers that were written into it."""

import gc
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from firedrake import Constant, Function
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape
from ufl.classes import FloatValue

from gark_fem.discretization import Discretization
from gark_fem.errors import InputError
from gark_fem.fem.model import MeshModel
from gark_fem.fem.private.internals import evaluated_by, noting_adjfloats
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import Profile
from gark_fem.fem.problem.rebuild import coefficients, items_of, series_of, written_parts
from gark_fem.fem.symbolic import nodes_of
from gark_fem.ode.model import OdeModel
from gark_fem.sensitivities import parameters_asked


class Source(NamedTuple):
    """A problem as the user wrote it."""

    problem: Problem
    numbers: list[AdjFloat]
    """The AdjFloats that UFL turned into plain numbers while `make_problem` ran."""


def taped_source(discretization: Discretization) -> Source | None:
    """Return the problem as the user wrote it, if there is a tape for it to go on.

    A make_problem is called again, with annotation on: what it does with a control is part of
    the chain rule.
    """
    if not annotate_tape():
        return None
    if parameters_asked(discretization.model.written.named_goals):
        raise InputError("A Sensitivity cannot be taped. Differentiate its goal with pyadjoint.")
    if not isinstance(discretization.model, MeshModel):
        if isinstance(discretization.model, OdeModel) and _has_taped_numbers(discretization.model):
            raise InputError(
                "An OdeProblem is not taped, so its AdjFloats would get the derivative zero. Give "
                "plain floats, and use gark_fem.gradient."
            )
        return None
    mesh = discretization.model.problem.mesh
    before = mesh.coordinates.dat.data_ro.copy()
    with noting_adjfloats() as numbers:
        source = discretization.model.source(mesh)
    if mesh.comm.allreduce(not np.array_equal(before, mesh.coordinates.dat.data_ro)):
        mesh.coordinates.dat.data[...] = before
        raise InputError("On the tape, make_problem must not move the mesh. Do that in make_mesh.")
    series = series_of(discretization.model.unmoved)
    if any(isinstance(leaf, Function) for each in series for leaf in each.frozen):
        raise InputError(
            "The rows of a TimeSeries hold a Function, which the tape cannot follow there. "
            "Multiply a TimeSeries of plain numbers by it."
        )
    return Source(source, numbers)


def _has_taped_numbers(model: OdeModel) -> bool:
    values = [model.given.initial, *model.given.parameters.values()]
    listed = (each if isinstance(each, list | tuple) else [each] for each in values)
    return any(isinstance(number, AdjFloat) for each in listed for number in each)


def written_numbers(
    problem: Problem, before: Sequence[Block], solves: type[Block]
) -> list[AdjFloat]:
    """Return the AdjFloats that seem to have been written into a problem, or a block before it.

    UFL keeps no trace of one, and nor does a series or a Constant with several entries. So it is
    known by its value. One that has been assigned to a Function has reached the problem on the
    tape, unless the block that reads it is one of our `solves`.
    """
    items = [*items_of(problem), *(item for block in before for item in evaluated_by(block))]
    written = {float(k) for item in items for k in nodes_of(item, FloatValue)}
    arrays = [
        k.dat.data_ro for k in coefficients(problem) if isinstance(k, Constant) and k.ufl_shape
    ]
    arrays += [k for each in series_of(problem) for k in (each.table.times, each.table.values)]
    arrays += [np.asarray(k.points) for k in written_parts(problem) if isinstance(k, Profile)]
    written.update(*(each.ravel().tolist() for each in arrays))
    assigned = {
        id(each.output)
        for block in get_working_tape().get_blocks()
        if any(isinstance(each.output, Function) for each in block.get_outputs())
        and not isinstance(block, solves)
        for each in block.get_dependencies()
    }
    alive = (each for each in gc.get_objects() if type(each) is AdjFloat)
    return [each for each in alive if each and float(each) in written and id(each) not in assigned]
