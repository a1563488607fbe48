"""A goal's adjoint at every step, kept from the backward sweep for the reliability checks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gark_fem.stepping import Allowance, Store, Trajectory, Vec


class Sample(NamedTuple):
    time: float
    state: Vec
    adjoint: Vec


class AdjointHistory:
    """The adjoint at both ends of every step, as dual vectors of the step's slab.

    It is `AdjointSweep.shift`, which for a multistep method is smooth where λ oscillates.
    """

    def __init__(self, run: Trajectory, allowance: Allowance) -> None:
        self._run, self._store = run, Store(allowance)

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
                Sample(float(run.grid.times[n]), run.step(n).values[0], self.of_step(n)[0])
                for n in starts
            ),
            Sample(float(run.grid.times[steps.stop]), run.ends[slab], self.of_step(steps[-1])[1]),
        ]
