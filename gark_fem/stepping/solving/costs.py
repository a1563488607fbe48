"""The predicted cost of each linear solver, for its set-up and all the solves that will follow.

A mesh with N unknowns has factors with about N log N entries in 2D and N^(4/3) in 3D, which take
N^(3/2) and N² operations. The coefficients are seconds, fitted to heat conduction with degrees 1
to 4. Only their ratios matter. `scripts/benchmarks/solvers.py` compares them with measurements.
"""

from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["native", "cholmod", "mumps", "multigrid", "jacobi"]
"""PETSc's own factorisation, two supernodal ones, and two preconditioners of a Krylov method."""

RISK = 1.5  # An iteration may converge slowly, so it must promise to be this much cheaper.


class Task(NamedTuple):
    """A matrix on a mesh of two or three dimensions."""

    dimension: int
    rows: int
    entries: float
    solves: float


def seconds(kind: Kind, task: Task) -> tuple[float, float]:
    """Return the cost of the set-up, and that of one solve."""
    n = task.rows
    if kind == "multigrid":
        return 4e-6 * n + 0.01, RISK * 7e-8 * task.entries
    if kind == "jacobi":
        return 0.0, RISK * 3e-8 * task.entries
    if task.dimension == 2:
        return {
            "native": (4.5e-8 * n**1.5, 1.2e-7 * n),
            "cholmod": (3e-6 * n, 1.7e-7 * n),
            "mumps": (7e-6 * n, 5.5e-7 * n),
        }[kind]
    supernodal, entries = 1.2e-5 * n + 4e-10 * n**2, n ** (4 / 3)
    return {
        "native": (2e-8 * n**2, 2.5e-8 * entries),
        "cholmod": (supernodal, 1.3e-8 * entries),
        "mumps": (1.3 * supernodal, 3e-8 * entries),
    }[kind]


def cheapest(kinds: list[Kind], task: Task) -> Kind:
    def total(kind: Kind) -> float:
        set_up, solve = seconds(kind, task)
        return set_up + task.solves * solve

    return min(kinds, key=total)
