"""A goal's adjoint at every step, kept from the backward sweep for the reliability checks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gark_fem.stepping import Allowance, Store, Trajectory, Vec, add, combine


class Sample(NamedTuple):
    """The state and the adjoint at one time."""

    time: float
    state: Vec
    adjoint: Vec


class AdjointHistory:
    """The adjoint at both ends of every step, as dual vectors of the step's slab.

    It is `AdjointSweep.shift`, which for a multistep method is smooth where λ oscillates. Unless
    the system is ordinary, it is `AdjointStep.mean_adjoint`.
    """

    def __init__(self, run: Trajectory, allowance: Allowance) -> None:
        self._run, self._store = run, Store(allowance)
        self._weights: dict[tuple[int, tuple[str, ...]], Vec] = {}

    def add_weights(self, n: int, weights: Mapping[int, Vec]) -> None:
        """Note the derivatives of the goal by the slopes at the nodes of step n."""
        for node, weight in weights.items():
            key = int(self._run.slab_of[n]), self._run.plans[n].physics[node]
            self._weights[key] = add(self._weights.get(key), 1.0, weight)

    def steady_weight(self, slab: int, physics: str) -> Vec:
        """Return the derivative of the goal by a change of a physics that lasts through a slab."""
        found = [z for (k, names), z in self._weights.items() if k == slab and physics in names]
        return combine((1.0, z) for z in found) if found else self._run.starts[slab] * 0.0

    def prepend(self, start: Vec, end: Vec) -> None:
        """Add the step before those that were added so far."""
        self._store.append([end, start], shared=1)

    def of_step(self, n: int) -> Sequence[Vec]:
        """Return the adjoints at the start and at the end of step n."""
        return self._store.load(-1 - n, [self._run.starts[self._run.slab_of[n]]] * 2)[::-1]

    def samples(self, slab: int, count: int) -> list[Sample]:
        """Return the state and the adjoint at up to `count` times that span a slab."""
        run, steps = self._run, self._run.grid.slabs[slab]
        starts = np.unique(run.grid.spread(steps, count))[:-1].tolist()
        return [
            *(
                Sample(float(run.grid.times[n]), run.step(n).start, self.of_step(n)[0])
                for n in starts
            ),
            Sample(float(run.grid.times[steps.stop]), run.ends[slab], self.of_step(steps[-1])[1]),
        ]
