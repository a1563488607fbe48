"""What each linear solver costs, given the measured size of its matrix and of its factors.

The unit is about twice the time that one entry adds to the product of a matrix with a vector, so no
clock is read. `scripts/benchmarks/solvers.py` compares these rates with measurements.
"""

from typing import Literal, NamedTuple, TypeAlias

from gark_fem.stepping.solving.fill import Fill

Factorisation: TypeAlias = Literal["native", "cholmod", "mumps", "pivoting"]
"""PETSc's own, two supernodal ones, and the last resort, which orders the matrix by itself."""
Iteration: TypeAlias = Literal["jacobi", "multigrid", "schwarz", "saddle"]
"""The preconditioners of a Krylov method."""
Kind: TypeAlias = Factorisation | Iteration


class Cost(NamedTuple):
    set_up: float
    solve: float
    memory: float = 0.0
    """The bytes on each rank, besides those of the matrix."""


class FactorRates(NamedTuple):
    flop: float
    entry: float
    """What an entry of the factor adds to the set-up."""
    substitution: float
    """What it adds to a solve."""
    row: float
    """What a row adds to a solve. It adds ten times as much to the set-up."""
    bytes: float


class IterationRates(NamedTuple):
    """The set-up, one iteration and the bytes, for each entry of the matrix."""

    set_up: float
    iteration: float
    bytes: float
    usual: int
    """The iterations of a solve, until some have been counted."""


FACTORISATIONS: dict[Kind, FactorRates] = {
    "native": FactorRates(flop=0.5, entry=10, substitution=1.1, row=4, bytes=12),
    "cholmod": FactorRates(flop=0.012, entry=10, substitution=0.8, row=25, bytes=12),
    "mumps": FactorRates(flop=0.012, entry=12, substitution=1.0, row=100, bytes=14),
    "pivoting": FactorRates(flop=0.02, entry=20, substitution=1.0, row=100, bytes=14),
}
ITERATIONS: dict[Kind, IterationRates] = {
    "jacobi": IterationRates(set_up=1, iteration=0.6, bytes=0, usual=30),
    "multigrid": IterationRates(set_up=15, iteration=5, bytes=6, usual=8),
    "schwarz": IterationRates(set_up=250, iteration=18, bytes=80, usual=20),
    "saddle": IterationRates(set_up=40, iteration=4, bytes=30, usual=20),
}
RECYCLED = 10
"""The earlier solutions that make a first guess. It is taken to halve the iterations."""
STIFF_ITERATIONS = 10
"""Times the root of how much stiffer than the mass a matrix is, this is what Jacobi takes."""
COARSENING = 100.0
"""What an entry of the coarsest given matrix adds to the set-up of algebraic multigrid."""
COARSE_FLOPS = 1 / 30
"""The flops to factorise linear elements in 3D, beside those for Taylor and Hood's lowest ones."""
ORDERINGS = {"amd": 25.0, "metis": 300.0}
"""What an entry of the graph that is ordered adds to a symbolic factorisation."""
OWN_ORDERING: dict[Kind, float] = {"mumps": 150.0, "pivoting": 150.0}
"""What an entry of the matrix adds to the first set-up of a solver that orders it again."""
COUNTING = 25.0
"""What an entry of the matrix adds to a symbolic factorisation."""
COUNTING_BYTES = 30.0
CALL = 2e4
"""What the calls of one iteration cost, however small the matrix is."""


def of_factorisation(kind: Kind, fill: Fill, rows: int, symmetric: bool, ranks: int) -> Cost:
    rates, factors = FACTORISATIONS[kind], 1 if symmetric and kind != "pivoting" else 2
    set_up = (
        factors * (rates.flop * fill.flops + rates.entry * fill.entries) + 10 * rates.row * rows
    )
    solve = rates.substitution * fill.entries + rates.row * rows
    return Cost(set_up / ranks, solve / ranks, factors * rates.bytes * fill.entries / ranks)


def with_coarse_factors(cost: Cost, whole: Cost) -> Cost:
    """Return an iteration's cost with that of factorising its coarse level, given the whole's."""
    return cost._replace(
        set_up=cost.set_up + COARSE_FLOPS * whole.set_up,
        memory=cost.memory + COARSE_FLOPS ** (2 / 3) * whole.memory,
    )


def of_iteration(kind: Kind, entries: float, coarsest: float, count: float, ranks: int) -> Cost:
    """Return the cost of a solver that takes `count` iterations."""
    rates = ITERATIONS[kind]
    set_up = rates.set_up * entries + (0 if kind == "jacobi" else COARSENING * (coarsest + CALL))
    solve = count * (rates.iteration * entries / ranks + CALL)
    return Cost(set_up / ranks, solve, rates.bytes * entries / ranks)
