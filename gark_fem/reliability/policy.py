"""The policy on trust: how much error is allowed, and which costly tests an estimate is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log2

from gark_fem.errors import InputError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.calibration import Calibration
from gark_fem.reliability.doubts import AXES, Axis
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.reliability.sampling.in_space import TELLING_HALVINGS
from gark_fem.reliability.sampling.oscillation import Scale
from gark_fem.tuning import Tuning

TINY = 1e-100  # This stands for the tolerance of a goal that is zero, so that it can be divided by.


@dataclass(frozen=True)
class Effort:
    """The costly tests to make."""

    third_level_in_time: bool
    third_level_in_space: bool
    sample_data: bool
    sampled_halvings: int
    """How often the mesh is halved for that. A large mesh gets too few halvings to show much."""
    further_levels: bool
    """Whether a goal that converges erratically gets more levels than three."""

    def skipped(self, has_mesh: bool) -> tuple[str, ...]:
        """Return the names of the tests that are not made."""
        made = {
            "third level in time": self.third_level_in_time,
            "third level in space": self.third_level_in_space or not has_mesh,
            "sampling of data in time": self.sample_data,
            "sampling of data in space": self.sampled_halvings >= TELLING_HALVINGS or not has_mesh,
        }
        return tuple(name for name in made if not made[name])


@dataclass(frozen=True)
class Policy:
    """What the user asked of an assessment. Only an adaptive run has tolerances."""

    calibrate: bool | None = None
    """Whether to run the third level. None leaves that to `effort`."""
    tol: float | None = None
    rtol: float | None = None
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        if not isinstance(self.calibrate, bool | None):
            raise InputError(f"calibrate must be True, False or None, not {self.calibrate!r}.")
        if self.rtol is not None and self.rtol >= 1:
            raise InputError(f"rtol is a fraction of the goal, below 1, not {self.rtol:g}.")

    def allowed(self, corrected_goal: float, error_bar: float) -> float:
        """Return max(tol, rtol |Q|), or zero without tolerances.

        Q is the corrected goal, or its error bar if that is larger.
        """
        if self.tol is None and self.rtol is None:
            return 0.0
        return max(self.tol or TINY, (self.rtol or 0.0) * max(abs(corrected_goal), error_bar))

    def effort(
        self,
        estimate: ErrorEstimate,
        errors: Mapping[str, Extrapolation],
        trusted_before: bool | None,
        was_rough: bool,
    ) -> Effort:
        """Choose the costly tests, given the errors as they are known without them.

        `trusted_before` is about the previous cycle, and None if there is none. Until a cycle is
        trusted, an estimate gets a third level if that is cheap. A cycle that may be the last gets
        one in time at any cost, and in space if it fits. The cycles between only steer. Data is
        sampled along with a third level, and in the first cycle of every adaptive run. If an
        earlier cycle found rough data, a mesh too large for that is read on the halvings at hand.
        """
        allowed = self.tolerances(errors)
        adaptive = all(allowed.values())
        decisive = adaptive and all(
            abs(error.time.value) + abs(error.space.value) <= allowed[name]
            for name, error in errors.items()
        )
        cheap = estimate.estimator.solves_enriched and self._fits(estimate, self.tuning.cheap_work)
        in_time = decisive or (cheap and not trusted_before)
        in_space = in_time and self._fits(estimate, self.tuning.decisive_work)
        if self.calibrate is not None:
            in_time = in_space = self.calibrate
        sample = in_time or decisive or (adaptive and trusted_before is None)
        halvings = self._sampled_halvings(estimate, in_space) if sample else 0
        if sample and was_rough and not halvings:
            halvings = 2 if in_space and estimate.choice.enrich == "h" else 1
        return Effort(in_time, in_space, sample, halvings, in_time and (decisive or not adaptive))

    def next_level(
        self, estimate: ErrorEstimate, errors: Mapping[str, Extrapolation], calibration: Calibration
    ) -> Axis | None:
        """Return an axis on which one more level is cheap, and would narrow a bar that matters."""
        tuning, allowed = self.tuning, self.tolerances(errors)
        for name, error in errors.items():
            size = min(abs(error.value), abs(error.goal + error.value))
            minor = tuning.minor * max(size, allowed[name])
            for axis in (axis for axis in AXES if axis not in calibration.exhausted):
                part, level = error.along(axis), error.along(axis).levels + 1
                rounding = 2 * error.floor * 4**level  # It grows like 1/h².
                small = max(minor, rounding, tuning.significant * error.bar)
                if part.erratic_bar(tuning) <= small or level > tuning.most_levels:
                    continue
                steps, enrichments = calibration.steps(axis, level), level * (axis == "space")
                halves = axis == "time" or estimate.choice.enrich == "h"
                if halves and self._fits(estimate, tuning.cheap_work, enrichments, steps):
                    return axis
        return None

    def tolerances(self, errors: Mapping[str, Extrapolation]) -> dict[str, float]:
        return {
            name: self.allowed(each.goal + each.value, each.bar) for name, each in errors.items()
        }

    def scales(self, errors: Mapping[str, Extrapolation]) -> dict[str, Scale]:
        doubted = {k: self.tuning.doubted_error * tol for k, tol in self.tolerances(errors).items()}
        return {
            name: Scale(max(abs(error.goal), doubted[name]) or 1.0, error.noise.rounding)
            for name, error in errors.items()
        }

    def _sampled_halvings(self, estimate: ErrorEstimate, third_level: bool) -> int:
        """Return as many halvings as are affordable, or none if they are too few to tell."""
        discretization = estimate.run.discretization
        dimension, dofs = discretization.dimension, discretization.predicted_dofs(None)
        if not dimension:
            return 0
        room = self.tuning.sampling_dofs[dimension - 1] / dofs / len(discretization.meshes)
        least = TELLING_HALVINGS
        affordable = third_level and self._fits(estimate, self.tuning.cheap_work, least, enrich="h")
        halvings = max(int(log2(room) // dimension), least * affordable)
        return halvings if halvings >= least else 0

    def _fits(
        self,
        estimate: ErrorEstimate,
        most_work: float,
        enrichments: int = 2,
        steps: int | None = None,
        enrich: str | None = None,
    ) -> bool:
        """Return whether an enriched run has few enough dofs, and dofs × steps."""
        discretization, tuning = estimate.run.discretization, self.tuning
        dofs = discretization.predicted_dofs(enrich or estimate.choice.enrich, enrichments)
        most = min(
            tuning.third_level_dofs[max(discretization.dimension - 1, 0)],
            discretization.limits.dofs,
        )
        work = max(dofs, tuning.step_overhead) * (steps or len(discretization.grid))
        return dofs <= most and work <= most_work
