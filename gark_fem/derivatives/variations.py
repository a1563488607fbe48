"""Reruns with the initial state or one of the parameters moved a little."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from petsc4py import PETSc

from gark_fem.discretization import Discretization
from gark_fem.stepping import (
    AlteredSlabs,
    Data,
    Parameters,
    Slabs,
    System,
    Trajectory,
    Values,
    Vec,
    add,
    largest,
    own_run,
    probe,
    scrambled,
)


def moved(discretization: Discretization, values: Parameters) -> Discretization:
    """Return the discretization with other values for some parameters."""
    return replace(discretization, model=discretization.model.with_parameters(values))


def goals_of(discretization: Discretization, slabs: Slabs | None = None) -> Mapping[str, float]:
    """Return the goals of a run, which is made on the given slabs if there are any."""
    slabs = slabs or discretization.spaces()
    trajectory = own_run(slabs, discretization.integrator, discretization.grid)
    return trajectory.run("Taylor test").goals


def state_direction(run: Trajectory) -> Vec:
    """Return a direction in which to move the initial state.

    It is irregular, positive, and in proportion to each entry, so that it suits any units.
    """
    system, start = run.solvers(0).system, run.starts[0]
    direction = probe(system, [start])
    sizes = abs(start.array_r) + abs(run.ends[0].array_r)
    sizes += 1e-3 * (max(largest(start), largest(run.ends[0])) or 1.0)
    direction.array_w[:] = sizes * (1 + direction.array_r / 2)
    return direction


def parameter_direction(values: Values, patterns: Sequence[Vec]) -> Values:
    """Return a direction in which to move a parameter, of the same kind as `state_direction`.

    The `patterns` make it irregular where a field is uniform.
    """
    if isinstance(values, PETSc.Vec):
        direction = scrambled([values, *patterns])
        sizes = abs(values.array_r) + 0.1 * (largest(values) or 1.0)
        direction.array_w[:] = sizes * (1 + direction.array_r / 2)
        return direction
    sizes = np.where(values == 0, abs(values).max() or 1.0, abs(values))
    return sizes * (1 + np.sin(np.arange(values.size)).reshape(values.shape) / 2)


@dataclass(frozen=True)
class _ShiftedData:
    """`Data` plus a constant vector."""

    data: Data
    shift: Vec

    def value(self, t: float) -> Vec:
        return add(self.data.value(t), 1.0, self.shift)

    def __getattr__(self, name: str) -> object:
        return getattr(self.data, name)


def shifted_start(slabs: Slabs, shift: Vec) -> Slabs:
    """Return the slabs with something added to the initial data."""

    def alter(slab: int, system: System) -> System:
        if slab:
            return system
        return replace(system, initial=cast(Data, _ShiftedData(system.initial, shift)))

    return AlteredSlabs(slabs, alter)
