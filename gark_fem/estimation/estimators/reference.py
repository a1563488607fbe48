"""A run with half steps, and how far one full step falls short of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from gark_fem.estimation.localization.projection import project
from gark_fem.fem.spaces.slabs import Enriched
from gark_fem.stepping import (
    Allowance,
    Plan,
    Solvers,
    Step,
    Store,
    System,
    TimeGrid,
    Trajectory,
    Vec,
    combine,
    multiply,
    own_run,
    take_step,
)


@dataclass(frozen=True)
class Defect:
    """The local error of one step, as the change that would remove it."""

    physics: Mapping[str, Vec]
    """Dual vectors of the user's space, which add up to the metric times the change of y_{n+1}.
    Each is the change of a physics' increment, but the last, which is the rest."""
    goals: Mapping[str, float]
    """The change of each running goal's integral over the step."""
    stored: Vec | None = None
    """The change of m itself, if it is nonlinear and the better path runs in W."""


def _defect(
    full: Step,
    whole: Vec,
    increments: Mapping[str, Vec],
    integrals: Mapping[str, float],
    restrict: Callable[[Vec], Vec],
) -> Defect:
    """Return how far a full step falls short of a better path, given that path's sums.

    `whole` is the metric times the distance between their ends, in the user's space.

    Both paths are sums of each physics' increments h Σ b_j F_j, so their difference splits by
    physics. The physics that is left out of `increments` gets the rest.
    """
    physics = {name: better - restrict(full.increment(name)) for name, better in increments.items()}
    (stiffest,) = full.system.physics.keys() - physics.keys()
    physics[stiffest] = combine([(1.0, whole), *((-1.0, part) for part in physics.values())])
    goals = {
        name: float(integrals[name] - full.integral(goal.running))
        for name, goal in full.system.goals.items()
        if goal.running is not None
    }
    return Defect(physics, goals)


def _all_but_stiffest(plan: Plan, system: System) -> list[str]:
    """Return the physics whose increments are summed, which are all but the stiffest.

    A stiff slope would magnify the solver's rounding, so one implicit physics is left out.
    """
    solved = [node for block in plan.blocks if block.coupling is not None for node in block.nodes]
    implicit = {name for node in solved for name in plan.physics[node]}
    is_stiff = {name: (name in implicit, term.degree != 0) for name, term in system.physics.items()}
    return sorted(system.physics, key=is_stiff.__getitem__)[:-1]


def local_defect(
    solvers: Solvers, step: Step, plans: Sequence[Plan], halved: TimeGrid, n: int
) -> Defect:
    """Return the defect of a one-step method by step doubling. `plans` are for the halved grid."""
    first = take_step(solvers, plans[2 * n], halved, 2 * n, [step.values[0]])
    second = take_step(solvers, plans[2 * n + 1], halved, 2 * n + 1, [first.end])
    names = _all_but_stiffest(step.plan, step.system)
    increments = {name: first.increment(name) + second.increment(name) for name in names}
    integrals = {
        name: first.integral(goal.running) + second.integral(goal.running)
        for name, goal in step.system.goals.items()
        if goal.running is not None
    }
    whole = multiply(step.system.metric, second.end - step.end)
    return _defect(step, whole, increments, integrals, lambda dual: dual)


class Reference:
    """The states w_n of a run that takes two half steps for each step of another."""

    def __init__(self, run: Trajectory, enriched: Enriched | None, allowance: Allowance) -> None:
        """Make the run, in the enriched space if one is given, and otherwise in that of `run`."""
        self._run, self._enriched = run, enriched
        slabs, stages = enriched or run.slabs, 2 * sum(len(plan.c) for plan in run.plans)
        system = slabs.solvers(0).system
        self.is_whole = allowance.can_spare(stages, system) and not system.events
        """Whether all stages are kept, which is done where they take little memory."""
        kept = allowance if self.is_whole else None
        self.grid, self._plans, located = run.grid, run.plans, None
        """The run's grid, with its time scaled so that the events are those of the reference."""
        if system.events:
            located = own_run(slabs, run.integrator, run.grid.halved()).run("reference")
            self.grid = run.grid.following(located.grid)
            pairs = zip(run.integrator.plans(self.grid), run.plans, strict=True)
            self._plans = [new if new.physics == old.physics else old for new, old in pairs]
        self.halves = Trajectory(slabs, run.integrator, self.grid.halved(), kept)
        self.own = located or self.halves
        """The run with half steps that has located its own events, and whose goals count."""
        self._store = Store(allowance)
        self._summed = _all_but_stiffest(run.plans[-1], run.solvers(0).system)
        self._march()
        if located is not None:
            self.halves.readings.meet_levels_as(run.readings)

    def retake(self, n: int) -> tuple[Step, Defect]:
        """Take one full step from w_n, and return it with its defect."""
        run, plan = self._run, self._plans[n]
        slab = int(run.slab_of[n])
        records = [self._record(n - k) for k in range(max(plan.inputs, len(plan.carry) + 1))]
        inputs = [state for state, _ in records[: plan.inputs]]
        solvers, steps = self.halves.solvers(2 * n), run.grid.slabs[slab]
        if n == steps[-1]:
            solvers.expect(self.grid.sizes[steps])
        step = take_step(solvers, plan, self.grid, n, inputs)
        end = self.state_after(n)
        carried = [1.0, *(-c for c in plan.carry)]
        increments = {
            name: combine((c, sums[i]) for c, (_, sums) in zip(carried, records, strict=False))
            for i, name in enumerate(self._summed)
        }
        integrals = {
            name: sum(c * halves.reshape(-1, 2)[n - k].sum() for k, c in enumerate(carried))
            for name, halves in self.halves.increments.items()
        }
        restrict = partial(self._restrict, slab)
        if self._enriched is None or step.system.mass.degree == 1:
            whole = restrict(multiply(step.system.metric, end - step.end))
            return step, _defect(step, whole, increments, integrals, restrict)
        embedding, t = self._enriched.embedding(slab), step.times[-1]
        coarse, computed = embedding.coarse.system, run.step(n).end
        better, worse = (project(embedding, t, state, computed) for state in (end, step.end))
        defect = _defect(
            step, multiply(coarse.metric, better - worse), increments, integrals, restrict
        )
        stored = restrict(step.system.mass.value(t, end) - step.stored(step.last))
        return step, replace(defect, stored=stored)

    def state_after(self, n: int) -> Vec:
        slab = int(self._run.slab_of[n])
        if sides := self.halves.sides.get(2 * n + 2):
            return sides[0]
        if n == self._run.grid.slabs[slab][-1]:
            return self.halves.ends[slab]
        return self._record(n + 1)[0]

    def _restrict(self, slab: int, dual: Vec) -> Vec:
        return dual if self._enriched is None else self._enriched.embedding(slab).restrict(dual)

    def _march(self) -> None:
        """Take the half steps, and store w_n and the physics' increments for each pair of them."""
        recent: list[list[Vec]] = []  # the increments of the last half steps, newest first
        depth = max(2, *(plan.inputs for plan in set(self.halves.plans)))
        for k, step in self.halves.march("reference"):
            carry = list(zip(step.plan.carry, recent, strict=False))
            increments = [
                combine([(1.0, step.increment(name)), *((c, old[i]) for c, old in carry)])
                for i, name in enumerate(self._summed)
            ]
            recent = [increments, *recent[: depth - 1]]
            if k % 2 == 0:
                start = step.values[0]
                continue
            slab = int(self.halves.slab_of[k])
            sums = [self._restrict(slab, a + b) for a, b in zip(*recent[:2], strict=True)]
            self._store.append([start, *sums])

    def _record(self, n: int) -> tuple[Vec, list[Vec]]:
        """Return w_n, and the summed physics' increments over the two halves of step n."""
        slab = self._run.slab_of[n]
        like = [self.halves.starts[slab], *[self._run.starts[slab]] * len(self._summed)]
        state, *sums = self._store.load(n, like)
        return state, sums
