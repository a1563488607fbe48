"""How a datum or an integral changes when it is read on a chain of halved meshes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from gark_fem.fem.spaces.embedding import Embedding
from gark_fem.reliability.sampling.oscillation import size
from gark_fem.stepping import (
    Array,
    System,
    Vec,
    is_finite,
)
from gark_fem.tuning import Tuning

Datum = Callable[[System, Vec], Vec]
"""A dual vector, given a system and the state in it."""


@dataclass
class MeshChanges:
    """How halving the mesh changes the data of one slab, weighted for one goal."""

    whole: Array
    """The change with each halving."""
    by_cell: Array
    """The same in each cell, with a row for each halving after the first."""
    lost: Array
    """Each cell's share of a datum that is still mostly unseen after two halvings."""


@dataclass(frozen=True)
class DataReading:
    """One datum at one time, with each goal's weight on it."""

    datum: Datum
    state: Vec
    weights: Mapping[str, Vec]
    duration: float = 1.0
    others: Sequence[Vec] = ()
    """Other terms of the equation, with which the datum's size is compared."""
    maxima: Collection[str] = ()
    """The goals with a maximum in space, which may lie wherever the run misreads the datum."""

    def add_to(
        self, by_goal: Mapping[str, MeshChanges], chain: Sequence[Embedding], tuning: Tuning
    ) -> None:
        """Add to each goal's changes how this datum changes along a chain of halved meshes."""
        first = chain[0]
        unrefined, seen = self.datum(first.coarse.system, self.state), self._seen_by(chain)
        if not all(map(is_finite, [unrefined, *seen])):
            return
        by_runs = seen[min(len(chain), 2) - 1]
        missed = abs(seen[len(chain) - 1] - by_runs)
        is_lost = size(missed) > tuning.missed_share * sum(map(size, [by_runs, *self.others]))
        spots = self._misread_spots(first, unrefined, seen[len(chain) - 1], tuning)
        for goal, weight in self.weights.items():
            changes, lifted = by_goal[goal], first.prolong(weight)
            values = [weight.dot(unrefined), *(lifted.dot(dual) for dual in seen)]
            changes.whole[: len(seen)] += self.duration * np.diff(values)
            for row, (a, b) in zip(changes.by_cell, pairwise(seen), strict=False):
                row += self.duration * first.nodes_to_cells(lifted * (b - a))
            if is_lost:
                changes.lost = np.maximum(changes.lost, first.nodes_to_cells(missed) / size(missed))
            if goal in self.maxima:
                changes.lost = np.maximum(changes.lost, spots)

    def _misread_spots(
        self, first: Embedding, unrefined: Vec, finest: Vec, tuning: Tuning
    ) -> Array | float:
        """Return each cell's share of what the run misreads clearly at single nodes."""
        if not self.maxima:
            return 0.0
        misread = abs(first.restrict(finest) - unrefined)
        whole = max(size(finest), tuning.negligible * sum(map(size, self.others)))
        misread.array_w[:] *= misread.array_r > tuning.negligible * whole
        spread = abs(first.prolong(misread))
        return first.nodes_to_cells(spread) / (size(spread) or 1.0)

    def _seen_by(self, chain: Sequence[Embedding]) -> list[Vec]:
        """Return the datum as each mesh reads it, restricted to the once refined mesh.

        If the data has conditions in x, one more reading stands for the next halving. It is half
        way to the reading at the corners of the last cells, which no jump can escape.
        """

        def read(system: System, state: Vec, level: int) -> Vec:
            dual = self.datum(system, state)
            for coarser in chain[level:0:-1]:
                dual = coarser.restrict(dual)
            return dual

        state, seen = self.state, []
        for level, embedding in enumerate(chain):
            state = embedding.prolong(state)
            seen.append(read(embedding.fine.system, state, level))
        if (at_corners := chain[-1].fine.at_corners) is not None:
            dual = read(at_corners, state, len(chain) - 1)
            # A branch need not be defined on the other side of its jump.
            seen.append((seen[-1] + dual) * 0.5 if is_finite(dual) else seen[-1])
        return seen


@dataclass(frozen=True)
class CellReading:
    """An integral that is read cell by cell, at one time and for one goal.

    That suits a goal with a jump or a kink in u, whose quadrature error depends on where in a cell
    that lies. It suits a flux too, whose entries at the nodes would be large and of both signs.
    """

    goal: str
    integral: Callable[..., Array]
    """It takes a system, and the `vectors` in that system."""
    vectors: Sequence[Vec]
    duration: float

    def add_to(
        self, by_goal: Mapping[str, MeshChanges], chain: Sequence[Embedding], tuning: Tuning
    ) -> None:
        """Add to the goal's changes how this integral changes along a chain of halved meshes."""

        def read(system: System, level: int) -> Array:
            values = self.integral(system, *vectors)
            for coarser in reversed(chain[:level]):
                values = coarser.children_to_cells(values)
            return values

        vectors, comm = self.vectors, chain[0].coarse.mesh.comm
        seen = [read(chain[0].coarse.system, 0)]
        for level, embedding in enumerate(chain, 1):
            vectors = [embedding.prolong(vector) for vector in vectors]
            seen.append(read(embedding.fine.system, level))
        if (at_corners := chain[-1].fine.at_corners) is not None:
            values = read(at_corners, len(chain))
            seen.append(np.where(np.isfinite(values), (seen[-1] + values) / 2, seen[-1]))
        by_cell, changes = self.duration * np.diff(seen, axis=0), by_goal[self.goal]
        if np.isfinite(whole := comm.allreduce(by_cell.sum(axis=1))).all():
            changes.whole[: len(by_cell)] += whole
            changes.by_cell[: len(by_cell) - 1] += by_cell[1:]


@dataclass(frozen=True)
class TopReading:
    """A maximum in space, at one time and for one goal. Its changes count where it ends up."""

    goal: str
    simple: str
    time: float
    state: Vec
    scale: float

    def add_to(
        self, by_goal: Mapping[str, MeshChanges], chain: Sequence[Embedding], tuning: Tuning
    ) -> None:
        """Add to the goal's changes how this maximum changes along a chain of halved meshes."""
        states = [*accumulate(chain, lambda y, each: each.prolong(y), initial=self.state)]
        spaces = [chain[0].coarse, *(embedding.fine for embedding in chain)]
        maxima = [*filter(None, (space.system.goals[self.simple].maximum for space in spaces))]
        steps = np.diff([k.value(self.time, y) for k, y in zip(maxima, states, strict=True)])
        leads, _ = maxima[-1].rivals(self.time, states[-1], states[-1], 0.0)
        at_top = (leads >= 0).astype(float)
        for embedding in reversed(chain):
            at_top = embedding.children_to_cells(at_top)
        if np.isfinite(steps).all():
            changes, total = by_goal[self.goal], spaces[0].mesh.comm.allreduce(at_top.sum())
            changes.whole[: len(steps)] += self.scale * steps
            changes.by_cell[: len(steps) - 1] += self.scale * np.outer(steps[1:], at_top / total)


Reading = DataReading | CellReading | TopReading
