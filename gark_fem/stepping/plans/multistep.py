"""The plans of BDF steps, which differ with the sizes of the steps before."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from gark_fem.methods import Bdf
from gark_fem.methods.bdf import coefficients, extrapolation
from gark_fem.methods.method import Names
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.plans.plan import Block, Plan, plan_step
from gark_fem.stepping.plans.settling import settled
from gark_fem.stepping.vectors import Array

LARGEST_GROWTH = 100.0  # The method starts anew once a disturbance of the increments grows so much.


class Multistep:
    """The `Integrator` of BDF. It starts anew wherever the data jumps or the mesh may change."""

    depth = 5

    def __init__(
        self, method: Bdf, physics: Sequence[str], implicit: Collection[str], settling: Names = ()
    ) -> None:
        method.bind(physics, implicit)  # checks the names
        self.name, self._method, self.settling = method.name, method, settling
        self._physics, self._implicit = physics, implicit
        self._explicit = tuple(name for name in physics if method.imex and name not in implicit)
        self._solved = tuple(name for name in physics if name not in self._explicit)
        self._starts: dict[int, Plan] = {}

    @property
    def order(self) -> int:
        """The order of the run. A start with two steps of order 1 limits it to 2."""
        method = self._method
        if method.changes:
            return max(order for _, order in method.changes)
        return min(method.order, 2) if method.ramp and not method.variable else method.order

    def plans(self, grid: TimeGrid) -> Sequence[Plan]:
        plans, first, growth = [], 0, _Growth()
        for n, t in enumerate(grid.times[:-1].tolist()):
            if n in grid.restarts:
                first, growth = n, _Growth()
            order = self._method.order_at(t)
            plan = self.plan(order, grid.sizes[first : n + 1])
            if growth.after(plan.carry) > LARGEST_GROWTH:
                first, growth = n, _Growth()
                plan = self.plan(order, grid.sizes[n : n + 1])
            if n in grid.restarts and self.settling:  # No later step may read the unsettled state.
                plan, first = settled(plan, self.settling), n + 1
            if n in grid.event_at:  # Nor may it depend on the time of an event.
                first = n + 1
            plans.append(plan)
        return plans

    def plan(self, order: int, sizes: Array) -> Plan:
        """Return a step's plan, given the `sizes` since the last start, its own included."""
        if self._method.ramp:
            order = min(order, max(len(sizes) - 1, 1))
        if len(sizes) >= order:
            lags = np.cumsum(sizes[: -order - 1 : -1] / sizes[-1])
            return _formula(tuple(lags.tolist()), self._explicit, self._solved)
        if order not in self._starts:
            scheme = self._method.starter(order).bind(self._physics, self._implicit)
            self._starts[order] = plan_step(scheme)
        return self._starts[order]


@lru_cache(maxsize=256)
def _formula(lags: tuple[float, ...], explicit: Names, implicit: Names) -> Plan:
    """Return the plan of M (y_{n+1} − Σ a_j y_{n−j}) = h β (F_I(y_{n+1}) + F_E(Σ ℓ_j y_{n−j})).

    `lags` are (t_{n+1} − t_{n−j}) / h. Extrapolating the state, not the slopes, has the same
    linear stability and costs one evaluation.
    """
    (a, beta), order = coefficients(lags), len(lags)
    blocks, physics = [], [*[()] * order, *([explicit] if explicit else []), implicit]
    if explicit:
        blocks.append(Block((order,), (tuple(enumerate(extrapolation(lags))),), ((),)))
    last = len(physics) - 1
    slopes = ((order, beta),) if explicit else ()
    coupling = np.array([[beta]]) if implicit else None
    blocks.append(Block((last,), (tuple(enumerate(a)),), (slopes,), coupling))
    return Plan(
        tuple(blocks),
        c=np.array([*(1 - d for d in lags), *[1.0] * len(blocks)]),
        b=np.array([beta if names else 0.0 for names in physics]),
        physics=tuple(physics),
        quadrature=((last if implicit else order, beta),),
        carry=tuple(total - 1 for total in accumulate(a[:-1])),
    )


class _Growth:
    """How far the recursion Δ_n = Σ carry_k Δ_{n−1−k} has magnified a disturbance.

    It damps on even steps, but not on steps that keep growing: BDF5 allows about 13% a step.
    """

    DEPTH = 4

    def __init__(self) -> None:
        self._responses = np.eye(self.DEPTH)

    def after(self, carry: tuple[float, ...]) -> float:
        """Advance the recursion by one step, and return the magnification so far."""
        newest = np.dot(carry, self._responses[: len(carry)])
        self._responses = np.vstack([newest, self._responses[:-1]])
        size = float(abs(self._responses).max())
        if size < 1:
            self._responses = np.eye(self.DEPTH)
        return size
