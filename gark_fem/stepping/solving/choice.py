"""The choice of a linear solver by what is measured on the matrix, and its revision."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, log, sqrt

from gark_fem.stepping.solving import costs
from gark_fem.stepping.solving.costs import Cost, Kind
from gark_fem.stepping.solving.fill import Fill, fill_of
from gark_fem.stepping.system import System
from gark_fem.stepping.vectors import Mat, entries_of

SMALL = 1000  # With fewer rows, any factorisation costs less than the Python around it.
MEMORY_SHARE = 1 / 6  # A run holds a few factorisations at once, on each of three spaces.
ANALYSIS_SHARE = 1 / 3  # A symbolic factorisation may cost this share of what it can save.
LEAST_FILL = 2  # A factor seldom has fewer than so many times the entries of its matrix.
MARGIN = 1.5  # A solver gives way to one that promises to be this much cheaper.
RELUCTANCE = 1e9  # An iteration that is not wanted counts as so much dearer.
LEAST_ITERATIONS = 8  # Fewer show no rate of convergence.
FORESIGHT = 4  # A solve is predicted to take at most this multiple of its iterations so far.


@dataclass
class Sparsity:
    """What symbolic factorisations have shown. The matrices of all step sizes share it."""

    fill: Fill | None = None
    untried: list[str] = field(default_factory=lambda: list(costs.ORDERINGS))


class Choice:
    """The solver for one matrix, or for a series of them with the same sparsity.

    It is the one that is predicted to be cheapest for the set-ups and the solves that are still to
    come. Every decision is collective, and rests on counts alone.
    """

    def __init__(
        self,
        system: System,
        matrix: Mat,
        kinds: list[Kind],
        symmetric: bool,
        solves: float,
        matrices: float,
        sparsity: Sparsity,
        prolongation: Callable[[], Mat] | None,
        is_mass: bool = False,
    ) -> None:
        """Prepare a choice among the `kinds`, for so many `solves` with so many `matrices` in all.

        `prolongation` gives that from linear elements, if the matrix is of a higher degree.
        """
        self._system, self._matrix, self._symmetric = system, matrix, symmetric
        self._kinds, self._expected = list(kinds), (matrices, solves)
        self._sparsity, self._prolongation = sparsity, prolongation
        self.recycles = matrices == 1 and solves > 1 and not is_mass
        """Whether an iteration starts from its earlier solutions."""
        self._rows, self._ranks = matrix.getSize()[0], matrix.comm.size
        self._entries, self._memory = entries_of(matrix), MEMORY_SHARE * system.memory
        self._matrices, self.solves, self._last_count = 1, 0, 0
        self._counts: dict[Kind, float] = {k: each.usual for k, each in costs.ITERATIONS.items()}
        if "jacobi" in kinds and not is_mass:
            stiff = costs.STIFF_ITERATIONS * sqrt(_stiffness(system, matrix))
            self._counts["jacobi"] = max(self._counts["jacobi"], stiff)
        self._first_residual = self._gained = self._needed = inf
        self._can_iterate = True
        self.kind: Kind | None = None

    @property
    def memory(self) -> float:
        """The bytes that the present solver takes on each rank."""
        return self._cost(self.kind).memory if self.kind else 0.0

    @property
    def total(self) -> float:
        """The predicted cost of the present solver from now on."""
        assert self.kind is not None
        return self._total(self.kind)

    @property
    def solves_left(self) -> float:
        """The solves to come. Once the expected ones are made, as many again are taken to come."""
        return max(self._expected[1] - self.solves, self.solves, 1)

    @property
    def price(self) -> float:
        """The cost of a set-up of the present solver, in its iterations or substitutions."""
        assert self.kind is not None
        cost = self._cost(self.kind)
        return cost.set_up / cost.solve * self._counts.get(self.kind, 1)

    def note_new_values(self) -> None:
        self._matrices += 1
        if self.kind in costs.ITERATIONS and self.kind != "saddle":
            self._check_diagonal()

    def advance(self, rival: float = inf) -> Kind | None:
        """Give up the present solver, if there is one, and return the next.

        None says that no other solver fits into the memory and costs less than a `rival`. The
        present one then stays.
        """
        self._check_diagonal()
        others = [kind for kind in self._kinds if kind != self.kind]
        if self._rows < SMALL or self._system.dimension < 2 or self._kinds == ["pivoting"]:
            found = next((kind for kind in others if kind in costs.FACTORISATIONS), None)
        elif (found := self._cheapest(rival)) is None and rival == inf:
            self._memory = self._system.memory  # The last resort may take all of it.
            found = self._cheapest(rival) or (None if self.kind else others[0])
            self._system.iterations.lack_memory |= found is None and "pivoting" in others
        if found is not None:
            self.kind, self._kinds, self._last_count, self._gained = found, others, 0, inf
            if found in costs.FACTORISATIONS and self._sparsity.fill:
                self._sparsity.fill.attach(self._matrix)
        return found

    def goes_on(self, count: int, residual: float, rtol: float) -> bool:
        """Return whether an iteration is still the best choice, after `count` steps of a solve.

        A new solve is expected to take as many as the last, and to gain as many digits beyond its
        first guess. Once it is half way there, its own rate may show that it will take more.
        """
        assert self.kind is not None
        if not self._can_iterate and self.kind != "saddle":
            return False
        if count == 0:
            self.solves, self._first_residual = self.solves + 1, residual
            is_news = self._last_count > 0 or not self._system.iterations.wanted
            predicted, self._needed = float(self._last_count), min(self._gained, -log(rtol))
        else:
            fall = self._first_residual / residual if residual else inf
            self._gained = log(fall) if 0 < fall < inf else inf
            predicted = count * min(max(self._needed / max(self._gained, 1e-9), 1), FORESIGHT)
            is_news = count % LEAST_ITERATIONS == 0 and predicted > self._counts[self.kind]
            is_news = is_news and 2 * count >= self._counts[self.kind]
        self._last_count = count
        if is_news:
            self._counts[self.kind] = predicted or self._counts[self.kind]
            if self._cheapest(self.total / MARGIN) is not None:
                return False
        self._system.iterations.used = True
        return True

    def _check_diagonal(self) -> None:
        """Rule iterations out if they would divide by zero, from which PETSc does not recover."""
        if abs(self._matrix.getDiagonal()).min()[1] == 0:
            self._can_iterate = False
            self._kinds = [
                kind for kind in self._kinds if kind in (*costs.FACTORISATIONS, "saddle")
            ]

    def _cheapest(self, rival: float) -> Kind | None:
        """Return the cheapest new solver, after any symbolic factorisation that is worth making."""
        while True:
            totals = {k: self._total(k) for k in self._kinds if k != self.kind}
            best = min(totals, key=totals.__getitem__, default=None)
            lowest = min(rival, inf if best is None else totals[best])
            if not self._analyse(ANALYSIS_SHARE * (lowest - self._least())):
                return best if lowest < rival else None

    def _least(self) -> float:
        """Return what a factorisation would cost with hardly any fill."""
        fill = Fill(LEAST_FILL * self._entries, 0.0, None)
        cost = costs.of_factorisation("native", fill, self._rows, self._symmetric, self._ranks)
        return cost.set_up + cost.solve * self.solves_left

    def _analyse(self, allowed: float) -> bool:
        """Make the next symbolic factorisation if it costs less than is allowed, and say so."""
        sparsity, entries = self._sparsity, self._entries / self._ranks
        fits = costs.COUNTING_BYTES * entries <= self._system.memory
        if not (sparsity.untried and fits) or costs.FACTORISATIONS.keys().isdisjoint(self._kinds):
            return False
        graph = entries if self._system.discontinuous else self._vertex_entries / self._ranks
        prices = {
            k: costs.ORDERINGS[k] * graph + costs.COUNTING * entries for k in sparsity.untried
        }
        # A better ordering is taken at once if it costs little more.
        method = [k for k in prices if prices[k] <= 2 * min(prices.values())][-1]
        if prices[method] >= allowed:
            return False
        del sparsity.untried[: sparsity.untried.index(method) + 1]
        dimension = self._system.dimension
        found = fill_of(self._matrix, self._vertices(), method, dimension, self._symmetric)
        if sparsity.fill is None or found.flops < sparsity.fill.flops:
            sparsity.fill = found
        return True

    @cached_property
    def _vertex_entries(self) -> float:
        """Roughly the entries that linear elements would have. Their rows are shorter too."""
        rows, columns = self._prolongation().getSize() if self._prolongation else (1, 1)
        return float(self._entries * (columns / rows) ** (4 / 3))

    def _vertices(self) -> Mat | None:
        """Return the prolongation from the vertices, unless they do not separate the cells."""
        return (
            None if self._system.discontinuous or not self._prolongation else self._prolongation()
        )

    def _total(self, kind: Kind) -> float:
        """Return what a solver would cost from now on. It is infinite if that is not known."""
        if kind in costs.FACTORISATIONS and self._sparsity.fill is None:
            return inf
        cost, (matrices, _) = self._cost(kind), self._expected
        if cost.memory > self._memory and kind != self.kind:
            return inf
        updates = max(matrices - self._matrices, self._matrices - 1)
        first = cost.set_up + costs.OWN_ORDERING.get(kind, 0.0) * self._entries
        solves = self.solves_left - self._spared(kind)
        total = first * (kind != self.kind) + cost.set_up * updates + cost.solve * solves
        is_unwanted = kind in costs.ITERATIONS and not self._system.iterations.wanted
        return RELUCTANCE * total if is_unwanted else total

    def _spared(self, kind: Kind) -> float:
        """Return how many solves' worth of iterations recycling will spare, until it has shown.

        Only Jacobi's iterations are so many and so cheap that this can be counted on.
        """
        has_shown = kind == self.kind and self.solves > costs.RECYCLED
        if has_shown or kind != "jacobi" or not self.recycles:
            return 0.0
        return max(self.solves_left - costs.RECYCLED / 2, 0) / 2

    def _cost(self, kind: Kind) -> Cost:
        if kind in costs.ITERATIONS:
            sizes = self._entries, self._vertex_entries
            cost = costs.of_iteration(kind, *sizes, self._counts[kind], self._ranks)
            return (
                costs.with_coarse_factors(cost, self._cost("pivoting"))
                if kind == "saddle"
                else cost
            )
        fill = self._sparsity.fill or Fill(self._entries, 0.0, None)
        return costs.of_factorisation(kind, fill, self._rows, self._symmetric, self._ranks)


def _stiffness(system: System, matrix: Mat) -> float:
    """Return about how many times the mass's condition number a matrix has. Collective.

    The mass bounds a stage's smallest eigenvalues, and the diagonal shows how the largest grow.
    """
    growth = abs(matrix.getDiagonal() / system.metric.getDiagonal())
    growth.array_w[system.fixed] = 1.0
    return max(float(growth.max()[1]), 1.0)
