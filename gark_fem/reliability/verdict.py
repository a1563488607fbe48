"""The outcome of assessing one goal: its extrapolated error, the error bar and the doubts."""

from collections.abc import Sequence
from dataclasses import dataclass

from gark_fem.estimation.budget import Indicators
from gark_fem.reliability.doubts import AXES, Axis, Doubt


@dataclass(frozen=True)
class Verdict:
    """What the parts say about the distance to the exact goal, not merely to the reference."""

    extrapolated: float
    """The best estimate of exact − goal."""
    time: float
    """The share of `extrapolated` that shorter steps remove."""
    error_bar: float
    """How far the corrected goal may be from the exact one."""
    doubts: tuple[Doubt, ...] = ()
    """Reasons not to trust the estimate."""
    time_order: float | None = None
    """The order in dt that was observed, if one was."""
    space_ratio: float | None = None
    """The factor by which one more enrichment was seen to reduce the space error."""
    time_bar: float = 0.0
    """The share of `error_bar` that shorter steps remove."""
    calibrated: bool = False
    """Whether a third level measured the rates, in place of theory."""
    floor: float = 0.0
    """The share of `error_bar` that no refinement removes: rounding and inexact solves."""
    unsettled: Sequence[Axis] = ()
    """Which of "time" and "space" must be refined to remove the doubts."""
    unseen_steps: Sequence[Sequence[float]] = ()
    """The largest data oscillation in time, as pairs of a step and the error that it may hide."""
    unseen_cells: Sequence[Sequence[float]] = ()
    """The same in space: a step of the cell's slab, the error, and the centre of the cell."""
    stable_steps: Sequence[Sequence[float]] = ()
    """Where stability limits the steps: from a time, to a time, and the longest stable step."""
    skipped: Sequence[str] = ()
    """The checks that were not made, because the run is large or `calibrate` is false."""
    rough_data: bool = False
    """Whether sampling found data that jumps inside the cells."""
    oscillations: Sequence[float | None] = (None, None)
    """The error that the data may hide, in time and in space, or None if it was not sampled."""
    likely_bars: Sequence[float] | None = None
    """The bars in time and in space, as they would probably be with a third level."""
    widening: float = 0.0
    """The share of `error_bar` that is there because an earlier cycle's bar has missed."""

    def oscillation(self, axis: Axis) -> float | None:
        return self.oscillations[AXES.index(axis)]

    @property
    def space(self) -> float:
        """The share of `extrapolated` that finer cells remove."""
        return self.extrapolated - self.time

    @property
    def space_bar(self) -> float:
        """The share of `error_bar` that finer cells remove."""
        return max(self.error_bar - self.time_bar - self.floor, 0.0)

    @property
    def bound(self) -> float:
        """The largest likely error. It takes no credit for time and space errors that cancel."""
        return abs(self.time) + abs(self.space) + self.error_bar


@dataclass(frozen=True, eq=False)
class Budget(Indicators):
    """One goal's error by source, physics, field, step and cell, with the verdict on it.

    Every error is a better value minus the computed one.

    Attributes
    ----------
    extrapolated : float
        The best estimate of the exact goal minus the computed one.
    error_bar : float
        How far the corrected goal may be from the exact one.
    trusted : bool
        Whether no check found a reason for doubt.
    verdict : Verdict
        Its ``doubts`` are those reasons. Its ``time`` and ``space`` split `extrapolated`.
    total : float
        The sum of the parts, which is the distance to the reference.
    time, space : dict of str to float
        The error of each physics that is due to the steps, and to the mesh.
    initial, boundary, goal, transfer : float
        The errors of the initial data, the boundary data, the evaluation of the goal, and the
        transfer between the meshes of slabs.
    by_domain : dict of str to dict of Source to float
        The parts for the fields on each submesh, and for each field in "R".
    by_region : dict of str to dict of Source to float
        The spatial parts in each group of cells, by its name or else by its number.
    mass : float
        The space error of the stored quantity, if the mass form is nonlinear, depends on the time,
        or is singular in a general way.
    geometry : float
        The error that is due to the distance between the mesh and a true shape that is known.
    temporal, spatial : float
        The sums of the parts that shorter steps reduce, and that finer cells reduce.
    remainder : float
        What the estimator's linearisation misses.
    parts, by_step : dict of Source to float, and to array
        The error of every source, in all and in each step.
    by_field : dict of str to dict
        The parts by the field whose equation has the residual.
    windows, frames : sequence
        The cell errors of runs of steps, and the state and the adjoint at their ends, for pictures.

    Examples
    --------
    >>> import gark_fem
    >>> budget = gark_fem.estimate("catenary").error
    >>> bool(abs(budget.steps().sum() - budget.total) < 1e-12)
    True
    """

    verdict: Verdict

    @property
    def extrapolated(self) -> float:
        """The best estimate of exact − goal."""
        return self.verdict.extrapolated

    @property
    def error_bar(self) -> float:
        """How far the corrected goal may be from the exact one."""
        return self.verdict.error_bar

    @property
    def trusted(self) -> bool:
        """Whether no check found a reason for doubt."""
        return not self.verdict.doubts
