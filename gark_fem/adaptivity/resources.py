"""What an adaptive run may spend, and the next discretization within that."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from math import inf
from numbers import Integral
from time import perf_counter

import numpy as np
from mpi4py.MPI import Comm

from gark_fem.adaptivity.degrees import next_choice
from gark_fem.adaptivity.events import Event, Stop
from gark_fem.adaptivity.state import NoRoomError, Refiner, Room, State
from gark_fem.deadline import deadline, start_of_job
from gark_fem.discretization import Discretization
from gark_fem.errors import InputError, LimitError

FITTING_ATTEMPTS = 3
LEAST_SECONDS = 2.0  # A cycle of any size may take this long, for the symbolic work on its forms.


@dataclass(frozen=True)
class Resources:
    """The user's limits on an adaptive run. The clock starts with the command, or else now."""

    max_cycles: int = 20
    max_dofs: float | None = None
    max_seconds: float | None = None
    started: float = field(default_factory=start_of_job)
    _made: float = field(default_factory=perf_counter)

    def __post_init__(self) -> None:
        if not isinstance(self.max_cycles, Integral) or self.max_cycles < 1:
            raise InputError(f"max_cycles must be a positive integer, not {self.max_cycles!r}.")

    def deadline(self, comm: Comm, is_first: bool) -> AbstractContextManager[None]:
        """Return a context in which work ends with `OutOfTime` once the seconds are used up.

        The first cycle gets a little time at any limit, so that a small one has a result.
        """
        if self.max_seconds is None:
            return nullcontext()
        least = self._made + LEAST_SECONDS if is_first else -inf
        return deadline(max(self.started + self.max_seconds, least), comm)


def refine_within(resources: Resources, refiner: Refiner, state: State) -> Discretization | Stop:
    """Return what the refiner asks for, if that is new and within the limits.

    A cycle that would come close to the limit on dofs and hardly grow is not worth running, unless
    it is remeshed.
    """
    last, present, margin = state.last, state.last.discretization, state.policy.tuning.limit_margin
    most_dofs = resources.max_dofs if resources.max_dofs and present.meshes else inf
    if len(state.cycles) >= resources.max_cycles:
        return Stop(Event.CYCLE_LIMIT, (resources.max_cycles,))
    too_large = Stop(Event.DOF_LIMIT, (most_dofs,))
    too_long = Stop(Event.TIME_LIMIT, (resources.max_seconds,))
    seconds = present.comm.bcast(
        (resources.max_seconds or inf) - (perf_counter() - resources.started)
    )
    most_growth = _most_growth(last.working_seconds, seconds)
    room = Room(most_dofs / last.dofs, margin * most_growth)
    if room.cells < 1 or room.cost < 1:
        return too_large if room.cells < 1 else too_long
    for _ in range(FITTING_ATTEMPTS):
        room = replace(room, cells=1 + margin * (room.cells - 1))
        try:
            refined = _as_allowed(state, refiner(state, room))
            refined.check_limits(next_choice(state, refined).enrich)
        except NoRoomError as error:
            return too_long if error.args == (too_long.event,) else too_large
        except LimitError as error:
            return Stop(Event.TOO_LARGE, (str(error),))
        if refined.dofs <= most_dofs:
            break
        # Conformity or gradation made more cells than the refiner expected, so offer it less room.
        # A remesher keeps none of the present cells.
        kept = float(not refined.is_remeshed)
        share = (most_dofs - kept * last.dofs) / (refined.dofs - kept * last.dofs)
        room = replace(room, cells=kept + (share if kept else share**2) * (room.cells - kept))
    growth = refined.dofs * len(refined.grid) / (last.dofs * len(present.grid))
    is_idle = growth * margin < 1 and not refined.is_remeshed
    if refined.dofs > most_dofs * (margin if is_idle else 1):
        return too_large
    if _growth(state, refined.dofs, len(refined.grid)) > most_growth:
        return too_long
    if _same(refined, present):
        return too_large if most_dofs < inf else Stop(Event.UNCHANGED)
    return refined


def likely_seconds(state: State, dofs: float, steps: float) -> float:
    """Return the wall time of a cycle of another size, scaled from that of the last one."""
    return state.last.working_seconds * _growth(state, dofs, steps)


def _growth(state: State, dofs: float, steps: float) -> float:
    """Return the work of a cycle of another size, as a multiple of that of the last one."""
    last, overhead = state.last, state.policy.tuning.step_overhead
    return (dofs + overhead) * steps / ((last.dofs + overhead) * len(last.discretization.grid))


def _most_growth(spent: float, left: float) -> float:
    """Return by what factor the work of a cycle may grow in the seconds that are left.

    The time that a short cycle has `spent` says nothing of a larger one. That one gets its chance,
    since the deadline stops it if it does not fit.
    """
    growing = spent - LEAST_SECONDS
    return (left - LEAST_SECONDS) / growing if growing > 0 else inf


def _as_allowed(state: State, refined: Discretization) -> Discretization:
    """Return the refinement without what the user has ruled out."""
    present, cuts = state.last.discretization, refined.grid.cuts
    if "steps" not in state.freedoms:
        refined = replace(refined, grid=replace(present.grid, cuts=cuts))
    if "cells" not in state.freedoms:
        refined = replace(
            refined, meshes=present.meshes, grid=replace(refined.grid, cuts=present.grid.cuts)
        )
    return refined


def _same(one: Discretization, other: Discretization) -> bool:
    """Return whether two discretizations have the same meshes, degrees, steps and method."""
    same_space = list(one.meshes) == list(other.meshes) and one.degrees == other.degrees
    same_steps = np.array_equal(one.grid.times, other.grid.times)
    return same_space and same_steps and one.method.name == other.method.name
