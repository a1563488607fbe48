"""The error budget: one goal's error by source, physics, field, step and cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import NamedTuple, Self, TypeVar

import numpy as np

from gark_fem.errors import unknown
from gark_fem.fem.functions import Field, is_uniform
from gark_fem.stepping import Array

Amount = TypeVar("Amount", float, Array)


class Source(NamedTuple):
    """One line of a `Budget`.

    Parameters
    ----------
    kind : {"time", "space", "goal", "initial", "boundary", "transfer", "geometry", "mass"}
        What causes the error.
    name : str, optional
        For "time" and "space" it is a physics, and for "goal" it is "time" or "space".

    Examples
    --------
    >>> from gark_fem import Source
    >>> Source("time", "reaction").temporal, Source("initial").temporal
    (True, False)
    """

    kind: str
    name: str = ""

    @property
    def temporal(self) -> bool:
        """Whether shorter steps reduce it. Finer cells reduce all other sources."""
        return self.kind == "time" or self == GOAL_TIME


INITIAL, BOUNDARY, TRANSFER = Source("initial"), Source("boundary"), Source("transfer")
GEOMETRY, MASS = Source("geometry"), Source("mass")
GOAL_TIME, GOAL_SPACE = Source("goal", "time"), Source("goal", "space")


def sources(physics: Sequence[str], curved: bool, general_mass: bool = False) -> list[Source]:
    """Return the lines of a problem's budget, in order."""
    by_physics = [Source(kind, name) for kind in ("time", "space") for name in physics]
    optional = [GEOMETRY] * curved + [MASS] * general_mass
    return [*by_physics, INITIAL, BOUNDARY, GOAL_TIME, GOAL_SPACE, TRANSFER, *optional]


@dataclass(frozen=True, eq=False)
class Window:
    """Some consecutive steps of one slab, with their error on each cell that this rank owns."""

    slab: int
    steps: range
    cells: Mapping[Source, Array]
    """The errors of every source that is not temporal. A plain ODE has none."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The state and the adjoint at one time, for pictures.

    The adjoint is the function whose product with a change of the state, in the mass form, is
    the change of the goal. It is the weight of a source.
    """

    time: float
    slab: int
    state: Field
    adjoint: Field


@dataclass(frozen=True, eq=False)
class Indicators:
    """Signed errors, each a better value minus the computed one."""

    by_step: Mapping[Source, Array]
    """Each source's error in each step.

    The initial error counts in the first step, and a transfer in the step before it.
    """
    by_field: Mapping[str, Mapping[Source, float]]
    """The errors by the field whose equation has the residual. The goal's own is in no field."""
    windows: Sequence[Window]
    frames: Sequence[Frame]
    remainder: float
    """What the estimator's linearisation misses, as far as the estimator can measure it."""
    by_region: Mapping[str, Mapping[Source, float]] = field(default_factory=dict, kw_only=True)
    """The spatial sources by the group of cells that they lie in."""

    @property
    def parts(self) -> dict[Source, float]:
        return {source: float(steps.sum()) for source, steps in self.by_step.items()}

    @property
    def by_domain(self) -> dict[str, dict[Source, float]]:
        """`by_field`, summed over the fields of each mesh. A domain has the names of its fields.

        Each field in "R" is a domain of its own.
        """
        parts = getattr(self.frames[0].state, "subfunctions", ())
        places = [
            k if is_uniform(part) else part.function_space().mesh() for k, part in enumerate(parts)
        ]
        domains: dict[object, list[str]] = {}
        for name, place in zip(self.by_field, cycle(places or [None])):
            domains.setdefault(place, []).append(name)
        return {
            ", ".join(names): {
                by: sum(self.by_field[k].get(by, 0.0) for k in names) for by in self.by_step
            }
            for names in domains.values()
        }

    @property
    def is_steady(self) -> bool:
        """Whether these are the errors of a steady state, which has a single frame."""
        return len(self.frames) == 1

    @property
    def total(self) -> float:
        return sum(self.parts.values())

    @property
    def time(self) -> dict[str, float]:
        return self._of_kind("time")

    @property
    def space(self) -> dict[str, float]:
        return self._of_kind("space")

    @property
    def initial(self) -> float:
        return self.parts[INITIAL]

    @property
    def boundary(self) -> float:
        return self.parts[BOUNDARY]

    @property
    def goal(self) -> float:
        return sum(self._of_kind("goal").values())

    @property
    def transfer(self) -> float:
        return self.parts[TRANSFER]

    @property
    def geometry(self) -> float:
        """The error due to the shape of the mesh. It is zero unless a true shape is known."""
        return self.parts.get(GEOMETRY, 0.0)

    @property
    def mass(self) -> float:
        """The space error of the stored quantity. It is zero unless the mass form is general."""
        return self.parts.get(MASS, 0.0)

    @property
    def temporal(self) -> float:
        """The sum of the sources that shorter steps reduce."""
        return float(self.steps().sum())

    @property
    def spatial(self) -> float:
        """The sum of the sources that finer cells reduce."""
        return sum(part for source, part in self.parts.items() if not source.temporal)

    def steps(self, physics: str | None = None) -> Array:
        """Return the time error of each step.

        Parameters
        ----------
        physics : str, optional
            The name of one physics. The default is the sum of all temporal sources.

        Returns
        -------
        array
            A signed error for each step.

        Raises
        ------
        InputError
            If the problem has no such physics.
        """
        if physics is not None:
            return self.by_step[self._source("time", physics)]
        return np.sum([steps for source, steps in self.by_step.items() if source.temporal], axis=0)

    def cells(self, physics: str | None = None, slab: int = 0) -> Array:
        """Return the space error of each cell that this rank owns.

        Parameters
        ----------
        physics : str, optional
            The name of one physics. The default is the sum of all spatial sources.
        slab : int, default 0
            The slab whose mesh and steps are meant.

        Returns
        -------
        array
            A signed error for each cell, in the order of a DG0 Function.

        Raises
        ------
        InputError
            If the problem has no such physics.
        """
        by_source = self.by_cell(slab)
        if physics is not None:
            return by_source[self._source("space", physics)]
        return np.sum(list(by_source.values()), axis=0)

    def by_cell(self, slab: int = 0) -> dict[Source, Array]:
        """Return the error of each spatial source on each cell that this rank owns.

        Parameters
        ----------
        slab : int, default 0
            The slab whose mesh and steps are meant.

        Returns
        -------
        dict of Source to array
            The signed errors, in the order of a DG0 Function.
        """
        windows = [window.cells for window in self.windows if window.slab == slab]
        return {by: np.sum([cells[by] for cells in windows], axis=0) for by in windows[0]}

    def with_total(self, total: float) -> Self:
        """Return the indicators with each source stretched by the same share, to reach a total."""
        share = (total - self.total) / (sum(map(abs, self.parts.values())) or 1.0)
        factors = {by: 1 + share * float(np.sign(part)) for by, part in self.parts.items()}

        def scaled(errors: Mapping[Source, Amount]) -> dict[Source, Amount]:
            return {by: amount * factors[by] for by, amount in errors.items()}

        return replace(
            self,
            by_step=scaled(self.by_step),
            by_field={name: scaled(parts) for name, parts in self.by_field.items()},
            windows=[replace(window, cells=scaled(window.cells)) for window in self.windows],
            remainder=0.0,
        )

    def _source(self, kind: str, physics: str) -> Source:
        if physics not in self.time:
            raise unknown("physics", physics, self.time)
        return Source(kind, physics)

    def _of_kind(self, kind: str) -> dict[str, float]:
        return {source.name: part for source, part in self.parts.items() if source.kind == kind}
