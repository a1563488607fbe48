"""The discrete adjoint: the transpose of the linearised plan, from the stored stages."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from gark_fem.errors import NumericalError
from gark_fem.stepping.forward.curves import Moment
from gark_fem.stepping.forward.start import initial_adjoint
from gark_fem.stepping.forward.trajectory import Trajectory
from gark_fem.stepping.linear_goal import LinearGoal, Reading
from gark_fem.stepping.motion import motion_of
from gark_fem.stepping.parts import Functional, Parameters, accumulate
from gark_fem.stepping.plans.linearization import Linearization, Points
from gark_fem.stepping.plans.plan import Block
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.vectors import Array, Vec, add, combine, multiply_transpose


class AdjointStep:
    """The adjoint of one step, computed from λ_{n+1}.

    A block whose nodes have the adjoints Ȳ solves (M − h A_II J)ᵀ μ = Ȳ. It hands α Mᵀ μ to the
    nodes that it read, and h β μ and h A_IIᵀ μ to the weights z of the slopes. A node's own
    adjoint gains Jᵀ z for the later uses of its slope. A general m is treated like a slope: its
    weights s get α μ for each use, and −μ in the node's own equation.
    """

    def __init__(
        self,
        solvers: Solvers,
        at: Linearization,
        adjoint: Vec,
        running: Sequence[tuple[float, Functional]] = (),
        parameters: Parameters | None = None,
    ) -> None:
        """Transpose the step's blocks, from the last to the first.

        `running` holds the running goals with their weights. The step's share of the gradient is
        added to `parameters`, if they are given.
        """
        self._solvers, self._at, self._parameters = solvers, at, parameters
        step = self._step = at.step
        self._adjoints: defaultdict[int, Points] = defaultdict(list)
        self._adjoints[step.last].append((1.0, adjoint))
        self.weights: dict[int, Vec] = {}
        """The weights z, which are the derivatives of the goal by each node's slope."""
        self.mass_weights: dict[int, Vec] = {}
        """The weights s, which are its derivatives by each node's m, if the mass is general."""
        for weighted in running:
            self._add_running(*weighted)
        for block in reversed(step.plan.blocks):
            self._transpose(block)
        self.inputs = [self._adjoint_of(k) for k in range(step.plan.inputs)]
        """This step's share of λ_n, then of the adjoints of earlier states."""
        if parameters is not None:
            for node, weight in self.weights.items():
                t, y = step.times[node], step.values[node]
                for name in step.plan.physics[node]:
                    accumulate(
                        parameters, step.system.physics[name].parameter_adjoint(t, y, weight)
                    )
            for node, weight in self.mass_weights.items():
                t, y = step.times[node], step.values[node]
                accumulate(parameters, step.system.mass.parameter_adjoint(t, y, weight))

    @cached_property
    def source_weight(self) -> Vec:
        """The derivative of the goal by a source that lasts through the step: a physics' Σ z_j."""
        physics = self._step.plan.physics
        name = physics[self._step.plan.quadrature[0][0]][0]
        return combine((1.0, z) for j, z in self.weights.items() if name in physics[j])

    @property
    def mean_adjoint(self) -> Vec:
        """What λ would be in the middle of the step, if the metric were an invertible mass.

        Unlike λ, it weights the residuals of every equation, whatever the mass.
        """
        return multiply_transpose(self._step.system.metric, self.source_weight / self._step.h)

    def _add_running(self, weight: float, running: Functional) -> None:
        step = self._step
        for node, factor, gradient in self._at.integral(running):
            self._adjoints[node].append((weight * factor, gradient))
        if self._parameters is not None:
            accumulate(self._parameters, step.integral_by_parameters(running), weight)

    def _adjoint_of(self, node: int) -> Vec:
        """Return a node's adjoint Ȳ, once all the blocks that read it have been transposed."""
        terms = self._adjoints.pop(node, [])
        if node in self.weights:
            terms += self._at.adjoint(node, self.weights[node])
        if node in self.mass_weights:
            terms += self._at.adjoint(node, self.mass_weights[node], [self._step.system.mass])
        return combine(terms) if terms else self._step.system.zeros()

    def _transpose(self, block: Block) -> None:
        step = self._step
        adjoints = [self._adjoint_of(node) for node in block.nodes]
        if step.is_combination(block):
            for k, alpha in block.values[0]:
                self._adjoints[k].append((alpha, adjoints[0]))
            return
        if step.system.null_space:
            adjoints = list(map(step.system.null_space.compatible, adjoints))
        multipliers = self._solvers.solve(block, self._at, adjoints, transpose=True)
        for i, (node, multiplier) in enumerate(zip(block.nodes, multipliers, strict=True)):
            mass_terms = self._transpose_left_side(block, i, multiplier)
            for j, beta in block.slopes[i]:
                self.weights[j] = add(self.weights.get(j), step.h * beta, multiplier)
            coupled = None
            if block.coupling is not None:
                coupled = combine(zip(step.h * block.coupling[:, i], multipliers, strict=True))
                self.weights[node] = add(self.weights.get(node), 1.0, coupled)
            if self._parameters is not None and step.system.boundary is not None:
                # The fixed rows of Ȳ − (M − h A_II J)ᵀ μ are the derivative by the boundary values.
                terms = [(1.0, adjoints[i]), *((-w, part) for w, part in mass_terms())]
                terms += [] if coupled is None else self._at.adjoint(node, coupled)
                by_data = step.system.boundary.parameter_adjoint(step.times[node], combine(terms))
                accumulate(self._parameters, by_data)

    def _transpose_left_side(self, block: Block, i: int, multiplier: Vec) -> Callable[[], Points]:
        """Hand μ to the nodes that the left side reads. Return a function for the terms of Mᵀ μ."""
        step, node, mass = self._step, block.nodes[i], self._step.system.mass
        if step.stores(block):
            for k, alpha in (*block.values[i], (node, -1.0)):
                self.mass_weights[k] = add(self.mass_weights.get(k), alpha, multiplier)
            return lambda: self._at.adjoint(node, multiplier, [mass])
        dual = multiply_transpose(self._solvers.left_side(block), multiplier)
        for k, alpha in block.values[i]:
            self._adjoints[k].append((alpha, dual))
        if self._parameters is not None and not step.system.structure.general_mass:
            change = step.values[node] - step.base(block.values[i])
            by_mass = mass.parameter_adjoint(step.times[node], change, multiplier)
            accumulate(self._parameters, by_mass, -1.0)
        return lambda: [(1.0, dual)]


class AdjointSweep:
    """The adjoint of one goal on its way from the end time to the start."""

    def __init__(
        self, trajectory: Trajectory, goal: LinearGoal, parameters: Parameters | None = None
    ) -> None:
        """Start from λ = 0 at the end time. Call `read` to add the goal's gradients."""
        self.trajectory, self.goal, self.parameters = trajectory, goal, parameters
        self._pending = [trajectory.solvers(-1).system.zeros()]
        self._stored: list[Vec] = []
        self._is_read, self._one_step_later = False, self.adjoint
        self.guards = dict.fromkeys(trajectory.solvers(-1).system.events, 0.0)
        """The sum of the magnitudes of the weights that each guard has had."""

    def read(self, boundary: int) -> None:
        """Add the gradients of what the goal reads at the boundary that the sweep has reached."""
        for reading in self.readings(boundary):
            part, t, y = reading.on(self.trajectory)
            self.add(reading.weight, part.gradient(t, y))
            if self.parameters is not None:
                accumulate(self.parameters, part.parameter_gradient(t, y), reading.weight)

    def readings(
        self, boundary: int, before_reset: Callable[[], None] = lambda: None
    ) -> Iterator[Reading]:
        """Yield what is read at a boundary, for the caller to `add`, and cross any event there.

        The guard of an event comes last. Its weight is the multiplier with which the goal does not
        change with the event's time, so that the sweep may take that time as given.
        """
        run, due = self.trajectory, self.goal.readings.get(boundary, ())
        yield from (reading for reading in due if reading.starts)
        if boundary in run.sides:
            before_reset()
            restart = run.restart(boundary, run.sides[boundary][0])
            self._pending, self._stored = [restart.adjoint(self.adjoint, self.parameters)], []
        yield from (reading for reading in due if not reading.starts)
        if boundary in run.grid.event_at:
            motion = motion_of(run, boundary)
            rate = motion.direct(self.goal) + self.adjoint.dot(motion.before.end)
            if motion.after is not None:
                rate += self._one_step_later.dot(motion.after.end)
            self.guards[motion.guard.goal] += abs(rate / motion.rate)
            yield motion.guard._replace(weight=-rate / motion.rate)

    def add(self, weight: float, gradient: Vec) -> None:
        self._pending[0], self._is_read = add(self.adjoint, weight, gradient), True

    @property
    def adjoint(self) -> Vec:
        """λ at the time that the sweep has reached."""
        return self._pending[0]

    @property
    def shift(self) -> Vec:
        """The response to moving the state together with the earlier ones that later steps read.

        For a one-step method it is λ. For BDF it is smooth where λ oscillates.
        """
        return combine((1.0, share) for share in self._pending)

    def transpose(self, n: int, at: Linearization) -> AdjointStep:
        """Return the adjoint of step n. The sweep moves on only when `accept` is given it."""
        goals = at.step.system.goals
        weighted = [(w, goals[k].parts["running"]) for k, w in self.goal.running(n).items()]
        return AdjointStep(self.trajectory.solvers(n), at, self.adjoint, weighted, self.parameters)

    @property
    def stored_adjoint(self) -> Vec | None:
        """For a general mass, the goal's derivative by m, if only later steps read it."""
        return self._stored[0] if self._stored and not self._is_read else None

    def accept(self, step: AdjointStep) -> None:
        """Move the sweep from the end of a step to its start."""
        self._one_step_later = self.adjoint
        self._pending, self._is_read = _one_step_back(self._pending, step.inputs), False
        if step.mass_weights:
            stored = [step.mass_weights[k] for k in range(len(step.inputs))]
            self._stored = _one_step_back(self._stored, stored)

    def leave_slab(self, slab: int) -> None:
        """Go back from the start of a slab to the end of the one before."""
        run = self.trajectory
        t, n = float(run.grid.cuts[slab - 1]), run.grid.slabs[slab].start
        state = run.at(Moment(n, True))[1]
        self._pending = [run.slabs.transfer(slab).adjoint(t, state, self.adjoint, self.parameters)]
        self._stored = []


def _one_step_back(pending: Sequence[Vec], inputs: Sequence[Vec]) -> list[Vec]:
    """Return the adjoints of y_n, y_{n−1}, ... so far, once step n has added its shares."""
    earlier = pending[1:]
    shares = [
        add(earlier[k], 1.0, share) if k < len(earlier) else share for k, share in enumerate(inputs)
    ]
    return [*shares, *earlier[len(shares) :]]


@dataclass(frozen=True)
class Derivatives:
    """The derivatives of a goal, as dual vectors."""

    initial: Vec
    parameters: Parameters


def sensitivity(
    trajectory: Trajectory,
    goal: str,
    *,
    by_parameters: bool = True,
    scale: float = 1.0,
    seed: Vec | None = None,
    entries: Array | None = None,
) -> Derivatives:
    """Return the gradient of scale · goal + seed · y_N. `entries` are the weights of a curve's."""
    if scale and (why := trajectory.why_missing(goal)):
        raise NumericalError(f"{why} So it has no derivative.")
    grid, parameters = trajectory.grid, Parameters()
    linear = LinearGoal(trajectory, goal, scale, entries=entries)
    sweep = AdjointSweep(trajectory, linear, parameters if by_parameters else None)
    if seed is not None:
        sweep.add(1.0, seed)
    for n in trajectory.visit(range(len(grid))[::-1], "adjoint"):
        sweep.read(n + 1)
        sweep.accept(sweep.transpose(n, Linearization(trajectory.step(n))))
        if n > 0 and trajectory.opens_slab(n):
            sweep.leave_slab(int(trajectory.slab_of[n]))
    sweep.read(0)
    initial = initial_adjoint(trajectory.solvers(0), grid.first_time, sweep.adjoint, parameters)
    return Derivatives(initial, parameters)
