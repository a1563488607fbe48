"""The order in time that a problem shows when its steps are halved again and again."""

from collections.abc import Mapping
from itertools import pairwise
from math import log2

from gark_fem.discretization import Discretization
from gark_fem.methods import Bdf
from gark_fem.results.verification import OrderCheck, Status
from gark_fem.stepping import Trajectory, own_run

FEWEST_HALVINGS, MOST_HALVINGS = 2, 4
SLACK = 0.3  # An observed order may miss the expected one by this much.
SLOWEST = 0.5  # Below this order, the runs are not said to converge.
NOISE = 1e-11  # A smaller relative difference may be rounding.


class _Differences:
    """The changes of one quantity from each halving of the steps to the next."""

    def __init__(self, expected: int, scale: float) -> None:
        self._expected, self._noise = expected, NOISE * scale
        self.sizes: list[float] = []

    @property
    def _orders(self) -> list[float]:
        return [log2(a / b) for a, b in pairwise(self.sizes) if min(a, b) > self._noise]

    @property
    def settled(self) -> bool:
        """Whether more halvings are needless.

        One order above the expected one may be chance, so it takes two of those.
        """
        excess = [order - self._expected for order in self._orders[-2:]]
        if not excess or self.sizes[-1] <= self._noise:
            return self.sizes[-1] <= self._noise
        return abs(excess[-1]) <= SLACK or (len(excess) == 2 and min(excess) > 0)

    def check(self, goal: str | None) -> OrderCheck:
        orders = self._orders
        status: Status = "ok"
        if self.sizes[-1] > self._noise and not (orders and orders[-1] >= self._expected - SLACK):
            # The error of a goal can pass through zero, so judge by all the halvings together.
            gain = log2(max(self.sizes[:-1]) / self.sizes[-1] or 1.0) / (len(self.sizes) - 1)
            status = "low" if max([gain, *orders[-1:]]) >= SLOWEST else "failed"
        return OrderCheck(goal, self._expected, orders[-1] if orders else None, self.sizes, status)


def observed_orders(
    discretization: Discretization, run: Trajectory, scales: Mapping[str, float]
) -> list[OrderCheck]:
    """Return the order in time of the final state, and then that of each goal.

    An order is log₂ of the ratio of successive differences as the steps are halved.
    """
    expected, limits = run.integrator.order, discretization.limits
    if isinstance(discretization.method, Bdf):
        # Where the order varies, the lowest prevails in the end.
        expected = min((order for _, order in discretization.method.changes), default=expected)
    size = max(vector.norm() for vector in (*run.starts, *run.ends))
    state = _Differences(expected, size)
    goals = {name: _Differences(expected, scale) for name, scale in scales.items()}
    for halvings in range(1, MOST_HALVINGS + 1):
        limits.check_steps(2 * len(run.grid))
        finer = own_run(run.slabs, run.integrator, run.grid.halved()).run("order")
        state.sizes.append((finer.ends[-1] - run.ends[-1]).norm())
        for name, differences in goals.items():
            differences.sizes.append(abs(finer.goals[name] - run.goals[name]))
        run, settled = finer, all(differences.settled for differences in (state, *goals.values()))
        if halvings >= FEWEST_HALVINGS and (settled or 2 * len(run.grid) > limits.steps):
            break
    return [state.check(None), *(differences.check(name) for name, differences in goals.items())]
