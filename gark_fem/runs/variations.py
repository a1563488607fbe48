"""A run again, with its initial state or one of its parameters moved a little."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from gark_fem.fem.model import Model
from gark_fem.fem.problem.inputs import values_of, with_parameters
from gark_fem.runs.setup import Setup
from gark_fem.stepping.forward.trajectory import Slabs, Trajectory
from gark_fem.stepping.probes import largest, probe, scrambled
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.system import Data, Parameters, Transfer
from gark_fem.stepping.vectors import Vec, add


def parameter_values(setup: Setup) -> Parameters:
    convert = values_of if setup.meshes else np.asarray
    return {name: convert(value) for name, value in setup.model.first.parameters.items()}


def moved(setup: Setup, values: Parameters) -> Setup:
    """With other values of some parameters. Every slab then takes them from the first mesh."""
    model: Any = setup.model
    if setup.meshes:
        return replace(setup, model=Model(with_parameters(model.first, values), None, {}))
    return replace(setup, model=model.with_parameters(values))


def goals_of(setup: Setup, slabs: Slabs | None = None) -> Mapping[str, float]:
    slabs = slabs or setup.model.discretize(setup.meshes)
    return Trajectory(slabs, setup.integrator(), setup.grid).run("Taylor test").goals


def state_direction(run: Trajectory) -> Vec:
    """Irregular, positive, and in proportion to each entry, so that it suits any units."""
    system, start = run.solvers(0).system, run.starts[0]
    direction = probe(system, [start])
    sizes = abs(start.array_r) + abs(run.ends[0].array_r)
    sizes += 1e-3 * (max(largest(start), largest(run.ends[0])) or 1.0)
    direction.array_w[:] = sizes * (1 + direction.array_r / 2)
    return direction


def parameter_direction(values: Any, patterns: Sequence[Vec]) -> Any:
    """Like `state_direction`. The `patterns` make it irregular where a field is uniform."""
    if isinstance(values, PETSc.Vec):
        direction = scrambled([values, *patterns])
        sizes = abs(values.array_r) + 0.1 * (largest(values) or 1.0)
        direction.array_w[:] = sizes * (1 + direction.array_r / 2)
        return direction
    sizes = np.where(values == 0, abs(values).max() or 1.0, abs(values))
    return sizes * (1 + np.sin(np.arange(values.size)).reshape(values.shape) / 2)


@dataclass(frozen=True)
class _ShiftedData:
    """See `Data`."""

    data: Data
    shift: Vec

    def value(self, t: float) -> Vec:
        return add(self.data.value(t), 1.0, self.shift)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.data, name)


@dataclass(frozen=True)
class ShiftedStart:
    """`Slabs` with something added to the initial data."""

    slabs: Slabs
    shift: Vec

    def solvers(self, slab: int) -> Solvers:
        return self._first if slab == 0 else self.slabs.solvers(slab)

    def transfer(self, slab: int) -> Transfer:
        return self.slabs.transfer(slab)

    @cached_property
    def _first(self) -> Solvers:
        system = self.slabs.solvers(0).system
        shifted: Any = _ShiftedData(system.initial, self.shift)
        return Solvers(replace(system, initial=shifted))
