"""The tangent linear sweep: the linearised plan, from the stored stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gark_fem.stepping.forward.curves import Moment
from gark_fem.stepping.forward.start import initial_tangent
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.linear_goal import LinearGoal, Reading
from gark_fem.stepping.motion import motion_of
from gark_fem.stepping.parts import Parameters, pairing
from gark_fem.stepping.plans.linearization import Linearization, Points
from gark_fem.stepping.plans.plan import Block
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.vectors import Vec, add, combine, multiply, with_rows


class TangentStep:
    """The changes of a step's nodes, for given changes of its inputs and of the parameters."""

    def __init__(
        self, solvers: Solvers, step: Step, inputs: Sequence[Vec], parameters: Parameters
    ) -> None:
        self._solvers, self._step, self._parameters = solvers, step, parameters
        self._at = Linearization(step)
        self._slopes: dict[int, Points] = {}
        self.changes = dict(enumerate(inputs))
        for block in step.plan.blocks:
            bases = [combine((a, self.changes[k]) for k, a in row) for row in block.values]
            changes = bases if step.is_combination(block) else self._solve(block, bases)
            self.changes.update(zip(block.nodes, changes, strict=True))

    def _solve(self, block: Block, bases: Sequence[Vec]) -> list[Vec]:
        """Return the changes of a block's nodes, from a guess that is right on the boundary."""
        step = self._step
        guess = [self._on_boundary(n, base) for n, base in zip(block.nodes, bases, strict=True)]
        guessed = []
        if block.coupling is not None:
            guessed = [self._slope(node, y) for node, y in zip(block.nodes, guess, strict=True)]
        sides = []
        for i in range(len(block.nodes)):
            terms = self._left_side(block, i, bases[i], guess[i])
            for j, beta in block.slopes[i]:
                if j not in self._slopes:
                    self._slopes[j] = self._slope(j, self.changes[j])
                terms += [(step.h * beta * w, slope) for w, slope in self._slopes[j]]
            if block.coupling is not None:
                for a, slopes in zip(block.coupling[i], guessed, strict=True):
                    terms += [(step.h * a * w, slope) for w, slope in slopes]
            sides.append(combine(terms))
        corrections = self._solvers.solve(block, self._at, sides)
        gauged = step.system.null_space.gauged
        return [gauged(y + correction) for y, correction in zip(guess, corrections, strict=True)]

    def _left_side(self, block: Block, i: int, base: Vec, guess: Vec) -> Points:
        """Return the terms of the change of Σ α_k m(Y_k) − m(Y_i), with a guess for that of Y_i."""
        step, node, mass = self._step, block.nodes[i], self._step.system.mass
        if step.stores(block):
            terms = self._solvers.carried(block, i, self._at, self.changes)
            terms += [(-w, part) for w, part in self._at.tangent(node, guess, [mass])]
            return terms + [
                (alpha, mass.parameter_tangent(step.times[k], step.values[k], self._parameters))
                for k, alpha in (*block.values[i], (node, -1.0))
            ]
        terms = [(1.0, multiply(self._solvers.left_side(block), base - guess))]
        if not step.system.structure.general_mass:
            change = step.values[node] - step.base(block.values[i])
            terms.append((-1.0, mass.parameter_tangent(step.times[node], change, self._parameters)))
        return terms

    def _slope(self, node: int, change: Vec) -> Points:
        """Return the terms of the change of a node's slope, given the change of its value."""
        step = self._step
        t, y = step.times[node], step.values[node]
        terms = (step.system.physics[name] for name in step.plan.physics[node])
        by_parameters = [(1.0, term.parameter_tangent(t, y, self._parameters)) for term in terms]
        return self._at.tangent(node, change) + by_parameters

    def _on_boundary(self, node: int, change: Vec) -> Vec:
        system = self._step.system
        if system.boundary is None:
            return change
        data = system.boundary.parameter_tangent(self._step.times[node], self._parameters)
        return with_rows(change, system.fixed, data)


@dataclass(frozen=True)
class Response:
    """The first-order changes of the goals and of the final state."""

    goals: dict[str, float]
    state: Vec


def response(
    trajectory: Trajectory,
    initial: Vec,
    parameters: Parameters,
    observe: Callable[[int, Vec], None] = lambda n, change: None,
) -> Response:
    """Return the response to a change of the initial data and of the parameters.

    `observe` is called with n and δy_n at every step boundary.
    """
    run, grid = trajectory, trajectory.grid
    changes = [initial_tangent(run.solvers(0), grid.first_time, initial, parameters)]
    goals = dict.fromkeys(run.goals, 0.0)
    linear = {name: LinearGoal(run, name) for name in goals}

    def change_of(reading: Reading) -> float:
        part, t, y = reading.on(run)
        direct = pairing(part.parameter_gradient(t, y), parameters) if parameters else 0.0
        return reading.weight * (float(part.gradient(t, y).dot(changes[0])) + direct)

    def read(boundary: int, starts: bool) -> None:
        for name, goal in linear.items():
            due = goal.readings.get(boundary, ())
            goals[name] += sum(change_of(reading) for reading in due if reading.starts == starts)

    def cross(boundary: int) -> Points:
        """Take the readings and any event at a boundary. Return what that adds to the next step."""
        motion = motion_of(run, boundary) if boundary in grid.event_at else None
        if motion:
            delay = -change_of(motion.guard) / motion.rate
            changes[:] = [add(changes[0], delay, motion.before.end)]
            for name, goal in linear.items():
                goals[name] += delay * motion.direct(goal)
        observe(boundary, changes[0])
        read(boundary, starts=False)
        if boundary in run.sides:
            restart = run.restart(boundary, run.sides[boundary][0])
            changes[:] = [restart.tangent(changes[0], parameters)]
        read(boundary, starts=True)
        return [(delay, motion.after.end)] if motion and motion.after else []

    delayed = cross(0)
    for n in run.visit(range(len(grid)), "tangent"):
        if n > 0 and run.opens_slab(n):
            slab = int(run.slab_of[n])
            transfer, state = run.slabs.transfer(slab), run.at(Moment(n, True))[1]
            changes[:] = [transfer.tangent(grid.times[n], state, changes[0], parameters)]
        step = run.step(n)
        tangent = TangentStep(run.solvers(n), step, changes[: step.plan.inputs], parameters)
        end = combine([(1.0, tangent.changes[step.last]), *delayed])
        changes[:] = [end, *changes[: run.integrator.depth - 1]]
        for name, goal in linear.items():
            for simple, weight in goal.running(n).items():
                running = step.system.goals[simple].parts["running"]
                terms = Linearization(step).integral(running)
                change = sum(factor * g.dot(tangent.changes[j]) for j, factor, g in terms)
                if parameters:
                    change += pairing(step.integral_by_parameters(running), parameters)
                goals[name] += weight * change
        delayed = cross(n + 1)
    return Response(goals, changes[0])
