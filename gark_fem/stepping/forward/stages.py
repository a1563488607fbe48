"""The forward step, for any plan."""

from collections.abc import Sequence
from math import inf

from gark_fem.stepping.forward.failures import explain_failure
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.linearization import Linearization, Points
from gark_fem.stepping.plans.plan import Block, Plan
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.probes import largest
from gark_fem.stepping.solving.operators import UNSOLVED, Operator, SolveError
from gark_fem.stepping.solving.refinement import NOTICEABLE, refined
from gark_fem.stepping.solving.solvers import Solvers
from gark_fem.stepping.vectors import Array, Vec, combine, is_finite, multiply, with_rows


def take_step(
    solvers: Solvers,
    plan: Plan,
    grid: TimeGrid,
    n: int,
    inputs: Sequence[Vec],
    guess: Vec | None = None,
) -> Step:
    """Take step n of the grid, from y_n and any earlier states that the plan reads.

    The first nonlinear solve starts from `guess`, or else from y_n.
    """
    step = Step.on_grid(solvers.system, plan, grid, n, inputs)
    latest = inputs[0] if guess is None else guess
    for block in plan.blocks:
        if step.is_combination(block):
            step.values[block.nodes[0]] = step.base(block.values[0])
            continue
        try:
            known = solvers.steady_state
            solutions = (
                BlockEquations(solvers, step, block).solve(latest) if known is None else [known]
            )
        except SolveError as error:
            raise explain_failure(step, grid, n, block, str(error)) from None
        step.values.update(zip(block.nodes, solutions, strict=True))
        latest = solutions[-1]
    if not is_finite(step.end):
        raise explain_failure(step, grid, n, plan.blocks[-1], "the state is no longer finite")
    if solvers.system.structure.steady:
        solvers.steady_state = step.end
    return step


def squared_norm(solvers: Solvers, dual: Vec) -> float:
    """Return r · M⁻¹ r over the free rows, for a dual vector r.

    Without a mesh, M need not be definite, so the result is |M⁻¹ r|² instead.
    """
    if not is_finite(dual):
        return inf
    primal = solvers.solve_mass(dual)
    return abs(primal.dot(dual if solvers.system.dimension else primal))


class BlockEquations:
    """The `Equations` of one block, which `gark_fem.stepping.plans.plan` writes out."""

    def __init__(self, solvers: Solvers, step: Step, block: Block) -> None:
        self.solvers, self.step, self.block, self.system = solvers, step, block, step.system
        self._stores = step.stores(block)
        self.bases = [step.base(weights) for weights in block.values]
        self.forcing = [step.weighted_slopes(weights) for weights in block.slopes]
        self.terms = [
            (j, name, step.system.physics[name])
            for j, node in enumerate(block.nodes)
            for name in (step.plan.physics[node] if block.coupling is not None else ())
        ]

    def solve(self, latest: Vec) -> list[Vec]:
        solutions, null_space = self._solve(latest), self.system.null_space
        return list(map(null_space.gauged, solutions)) if null_space else solutions

    def _solve(self, latest: Vec) -> list[Vec]:
        terms = [term for _, _, term in self.terms] + [self.system.mass] * self._stores
        if all(term.degree in (0, 1) for term in terms):
            guess = on_boundary(self.step, self.block, self.bases)
            corrections = self.solvers.solve(self.block, self._at(guess), self.residual(guess))
            pairs = zip(guess, corrections, strict=True)
            found = [combine([(1.0, y), (-1.0, correction)]) for y, correction in pairs]
            return [self._refined(found[0], guess[0])] if self.system.structure.steady else found
        # The base may be an extrapolation, which is a poor guess in a stiff transient.
        guess = on_boundary(self.step, self.block, [latest] * len(self.bases))
        newton = self.solvers.newton(self.block, self._at(guess))
        return newton.solve(self, guess)

    def _refined(self, y: Vec, guess: Vec) -> Vec:
        """Return a steady state without the error that the rounding of its matrix has caused."""
        size = max(largest(y), largest(guess))
        y, uncertain = refined(self.linearize([y]), lambda k: self.residual([k])[0], y, size)
        if uncertain > UNSOLVED:
            raise SolveError(f"rounding errors change the state by {uncertain:.1%} of its size")
        if uncertain > NOTICEABLE:
            self.solvers.warnings.add(
                f"Rounding errors leave the state uncertain by about {uncertain:.0e} of its size. "
                "The cells may be too thin, or the coefficients too different."
            )
        return y

    @property
    def weights(self) -> Array:
        return self.block.weights(self.step.h)

    @property
    def stored(self) -> list[Vec]:
        return [self.step.stored(k) for k, _ in self.block.values[0]] if self._stores else []

    def residual(self, values: Sequence[Vec]) -> list[Vec]:
        slopes = [(j, self._slope(j, name, values[j])) for j, name, _ in self.terms]
        residuals = []
        for i, y in enumerate(values):
            terms = [(-weight, slope) for weight, slope in self.forcing[i]]
            if self.block.coupling is not None:
                terms += [(-self.step.h * self.block.coupling[i, j], slope) for j, slope in slopes]
            terms += self._left_side(i, y)
            residuals.append(combine(terms) if terms else self.system.zeros())
        null_space = self.system.null_space
        is_singular = null_space and self.block.coupling is not None
        return list(map(null_space.compatible, residuals)) if is_singular else residuals

    def _left_side(self, i: int, y: Vec) -> Points:
        """Return the terms of m(y) − Σ α_k m(Y_k)."""
        step, block, base = self.step, self.block, self.bases[i]
        if self._stores:
            stored = self.system.mass.value(step.times[block.nodes[i]], y)
            earlier = ((-alpha, step.stored(k)) for k, alpha in block.values[i])
            return [(1.0, combine([(1.0, stored), *earlier]))]
        if y is base:
            return []
        return [(1.0, multiply(self.solvers.left_side(block), combine([(1.0, y), (-1.0, base)])))]

    def linearize(self, values: Sequence[Vec]) -> Operator:
        return self.solvers.operator(self.block, self._at(values))

    def functional(self, residuals: Sequence[Vec]) -> float:
        """Return Σ r · M⁻¹ r / 2h. For backward Euler it is ½ ∫ |y' − M⁻¹ F|² over the step."""
        return sum(squared_norm(self.solvers, r) for r in residuals) / (2 * self.step.h)

    def _slope(self, j: int, name: str, y: Vec) -> Vec:
        """Return a physics' slope at the block's node j. A source is evaluated only once.

        A steady state has no mass that outweighs the rounding of a matrix, so that is taken out.
        """
        node, term = self.block.nodes[j], self.system.physics[name]
        if term.degree != 0:
            t, is_steady = self.step.times[node], self.system.structure.steady
            return term.value(t, y) + term.rounding(t, y) if is_steady else term.value(t, y)
        self.step.values.setdefault(node, y)
        return self.step.slope(node, name)

    def _at(self, values: Sequence[Vec]) -> Linearization:
        """Put values into the block's nodes, and return the linearisation there."""
        self.step.values.update(zip(self.block.nodes, values, strict=True))
        return Linearization(self.step)


def on_boundary(step: Step, block: Block, values: Sequence[Vec]) -> list[Vec]:
    """Return values for a block's nodes, with the boundary data of their times.

    Constant boundary values are already in place, since every earlier node has them.
    """
    system = step.system
    if system.boundary is None or not system.boundary.time_dependent:
        return list(values)
    data = [system.boundary.value(step.times[node]) for node in block.nodes]
    return [with_rows(y, system.fixed, g) for y, g in zip(values, data, strict=True)]
