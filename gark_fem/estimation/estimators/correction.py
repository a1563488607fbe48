"""The scheme with its residuals added, which shows their effect on the goal without linearising."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from gark_fem.stepping import Solvers, Step, Term, Trajectory, Vec, add, take_step


@dataclass(frozen=True)
class Residuals:
    """The residuals that are added in each of some steps."""

    steps: range
    slopes: Mapping[str, Vec]
    """What is added to each physics' slopes."""
    state: Vec
    """What is added to y_{n+1}."""


class _Forced:
    """A term plus a constant."""

    def __init__(self, term: Term, forcing: Vec) -> None:
        self._term, self._forcing = term, forcing
        self.degree, self.constant_jacobian = term.degree, term.constant_jacobian

    def value(self, t: float, y: Vec) -> Vec:
        return add(self._term.value(t, y), 1.0, self._forcing)

    def __getattr__(self, name: str) -> object:
        return getattr(self._term, name)


class Corrected(Trajectory):
    """Another run's steps, from a given state and with residuals added, which come in order."""

    def __init__(self, run: Trajectory, start: Vec, residuals: Iterable[Residuals]) -> None:
        super().__init__(run.slabs, run.integrator, run.grid)
        self._start = start
        self._forced = (each for sample in residuals for each in _by_step(run, sample))

    def first_state(self, t: float) -> Vec:
        return self._start

    def advance(self, n: int, states: Sequence[Vec]) -> Step:
        (solvers, change), plan = next(self._forced), self.plans[n]
        step = take_step(solvers, plan, self.grid, n, states[: plan.inputs])
        step.values[step.last] = add(step.end, 1.0, change)
        return step


def _by_step(run: Trajectory, residuals: Residuals) -> list[tuple[Solvers, Vec]]:
    """Return the solvers of the forced system and the change of y_{n+1}, once for each step."""
    # The Jacobians are the same, so the copy's factorisations serve.
    solvers = copy(run.solvers(residuals.steps.start))
    solvers.steady_state = None
    physics: dict[str, Any] = dict(solvers.system.physics)
    physics |= {name: _Forced(physics[name], r) for name, r in residuals.slopes.items()}
    solvers.system = replace(solvers.system, physics=physics)
    return [(solvers, residuals.state)] * len(residuals.steps)
