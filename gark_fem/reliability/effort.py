"""Which costly tests an estimate is worth: further levels, and the sampling of its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log2
from typing import TypeAlias

from gark_fem.errors import LimitError
from gark_fem.estimation.estimate import ErrorEstimate
from gark_fem.reliability.calibration import Calibration
from gark_fem.reliability.doubts import AXES, Axis
from gark_fem.reliability.extrapolation import Extrapolation
from gark_fem.reliability.hindsight import Hindsight
from gark_fem.reliability.policy import Policy
from gark_fem.reliability.richardson import goal_ratio
from gark_fem.reliability.sampling.in_space import TELLING_HALVINGS

Errors: TypeAlias = Mapping[str, Extrapolation]


@dataclass(frozen=True)
class Effort:
    """The decisions on one estimate. Each is made with the errors as they are known by then.

    A lone estimate gets every test that is cheap. An adaptive run pays for a test where it decides
    something: in its first cycle, and in any that may be the last. The cycles between only steer.
    """

    estimate: ErrorEstimate
    policy: Policy
    hindsight: Mapping[str, Hindsight]

    @property
    def axes(self) -> list[Axis]:
        """The axes on which the run has an error."""
        given = self.estimate.run.discretization
        has = {"time": not given.model.structure.steady, "space": bool(given.meshes)}
        return [axis for axis in AXES if has[axis]]

    def next_level(self, errors: Errors, calibration: Calibration) -> Axis | None:
        """Return the axis on which to run one more level, if any. The wider bar comes first."""
        first_goal = next(iter(errors.values()))
        for axis in sorted(AXES, key=lambda axis: -first_goal.along(axis).bar):
            if not calibration.has_run(axis) and self._wants_third_level(axis, errors):
                return axis
        if self.is_thorough(errors) and not self._is_met(errors):
            for axis in AXES:
                goes_on = calibration.has_run(axis) and axis not in calibration.failed
                if goes_on and self._wants_further_level(axis, errors, calibration):
                    return axis
        return None

    def wants_coarser_level(self, calibration: Calibration) -> bool:
        """Return whether double steps should stand in for a third level that was too large."""
        is_free = self.policy.calibrate is None and not self.policy.adaptive
        return is_free and "time" in self.axes and not calibration.has_run("time")

    def wants_higher_degree(self, errors: Errors) -> bool:
        """Return whether one degree more should stand in for twice halved cells."""
        policy, estimate = self.policy, self.estimate
        is_halved = estimate.choice.enrich == "h" and estimate.estimator.solves_enriched
        is_due = self.is_thorough(errors) if policy.adaptive else policy.calibrate is None
        is_assumed = "space" in self.axes and any(k.space.assumed for k in errors.values())
        if not (is_halved and is_due and is_assumed):
            return False
        obstacle = estimate.run.discretization.model.obstacle_to_higher_degree
        return not obstacle and self._is_allowed("p", 1)

    def wants_halved_cells(self, errors: Errors, calibration: Calibration) -> bool:
        """Return whether halved cells should confirm what the levels of higher degrees show."""
        by_degree = self.estimate.choice.enrich == "p" and "space" in calibration.states
        is_due = self._is_met(errors) if self.policy.adaptive else self.policy.calibrate is None
        return by_degree and is_due and self._is_small_and_steady()

    def is_thorough(self, errors: Errors) -> bool:
        """Return whether this estimate may be the one that the user gets, and is worth tests."""
        if not self.policy.adaptive:
            return self._is_cheap() if self.policy.calibrate is None else self.policy.calibrate
        bound, tuning = self.policy.bound, self.policy.tuning
        return all(
            bound(e.time.value, e.space.value, e.likely_bar / tuning.hope) <= allowed
            for e, allowed in self._with_tolerances(errors)
        )

    def samples(self, axis: Axis, errors: Errors) -> bool:
        """Return whether to sample the data densely. If it jumps, no bar holds without that."""
        if axis == "time" and self.estimate.run.discretization.model.structure.steady:
            return False
        never_sampled = any(past.oscillation(axis) is None for past in self.hindsight.values())
        is_first_cycle = not any(past.cycles for past in self.hindsight.values())
        doubted = self._is_cheap() and not self._was_trusted()
        rough = axis == "space" and self._was_rough()
        if self.policy.calibrate or (self.policy.adaptive and is_first_cycle) or rough:
            return True
        due = self.is_thorough(errors) or (self.policy.adaptive and doubted)
        return due and (never_sampled or self._suspects_data(axis, errors))

    def has_hidden(self, axis: Axis, errors: Errors) -> bool:
        """Return whether the last sampling has found an error that matters."""
        minor = self.policy.tuning.minor
        return any(
            (self.hindsight[name].oscillation(axis) or 0.0) > minor * allowed
            for name, allowed in self.policy.tolerances(errors).items()
        )

    def sampled_halvings(self, errors: Errors) -> int:
        """Return how often to halve the mesh on which the data is sampled.

        A mesh that is too large for enough halvings to show a trend gets those that are at hand,
        if an earlier cycle has found data that jumps, or if a flat jump cuts its cells.
        """
        third_level = self._wants_third_level("space", errors)
        if halvings := self._affordable_halvings(third_level):
            return halvings
        if self._was_rough():
            return 2 if third_level and self.estimate.choice.enrich == "h" else 1
        enriched = self.estimate.estimator.enriched
        last = len(self.estimate.run.trajectory.ends) - 1
        is_cut = enriched is not None and enriched.coarse.space(last).has_flat_cut
        return int(is_cut and self._is_allowed("h", 1))

    def skipped(
        self, errors: Errors, calibration: Calibration, halvings: Mapping[Axis, int]
    ) -> tuple[str, ...]:
        """Return the names of the tests that were not made, though nothing stands in for them."""
        axes = self.axes
        levels = [k for k in axes if not (calibration.has_run(k) or self._is_settled(k, errors))]
        unsampled = [k for k in axes if halvings.get(k, 0) < TELLING_HALVINGS]
        never_sampled = [
            k for k in axes if any(p.oscillation(k) is None for p in self.hindsight.values())
        ]
        data = [k for k in unsampled if k in never_sampled or self._suspects_data(k, errors)]
        return (
            *(f"third level in {k}" for k in levels),
            *(f"sampling of data in {k}" for k in data),
        )

    def _wants_third_level(self, axis: Axis, errors: Errors) -> bool:
        """Return whether a third level on one axis is worth its cost."""
        policy, tuning = self.policy, self.policy.tuning
        if policy.calibrate is not None:
            return policy.calibrate
        if not policy.adaptive:
            # Beside a reference in two or three dimensions, shorter steps alone cost little.
            given, estimator = self.estimate.run.discretization, self.estimate.estimator
            in_proportion = axis == "time" and given.dimension > 1 and estimator.solves_enriched
            leads = any(error.time.bar > error.space.bar for error in errors.values())
            return self._is_cheap() or (in_proportion and leads)
        minor = all(
            error.along(axis).bar <= tuning.minor * allowed
            for error, allowed in self._with_tolerances(errors)
        )
        # Nonlinear physics may have several fates, and two levels may agree on the wrong one.
        is_linear = self.estimate.run.trajectory.solvers(-1).system.is_linear
        may_branch = axis == "time" and not is_linear and self._is_cheap()
        is_enough = minor or (self._is_met(errors) and not self._is_cheap())
        may_be_lucky = may_branch or (axis == "space" and self._is_small_and_steady())
        if self._is_settled(axis, errors) and is_enough and not may_be_lucky:
            return False
        if axis == "time":
            return self.is_thorough(errors) or (self._needs_order(errors) and self._is_cheap())
        # The rate in space steers too: it tells a smooth solution from a front or a corner.
        if self.estimate.choice.enrich == "p":
            return self._is_allowed("p", 2)  # It costs about half of what the cycle has so far.
        if self.is_thorough(errors):
            return self._fits(tuning.decisive_work)
        return not self._was_trusted() and self._is_cheap()

    def _needs_order(self, errors: Errors) -> bool:
        """Return whether to measure the order in time now, while that costs little.

        It spares later cycles their third level. But `converge` will soon take another method, and
        only needs to know whether steps with large errors converge at all.
        """
        minor, for_goal = self.policy.tuning.minor, self.policy.promise == "goal"
        return any(
            error.time.assumed
            and error.time.levels.gross > minor * (allowed if for_goal else abs(error.goal))
            for error, allowed in self._with_tolerances(errors)
        )

    def _wants_further_level(self, axis: Axis, errors: Errors, calibration: Calibration) -> bool:
        """Return whether one more level is cheap, and would narrow an erratic bar that matters.

        Cells that find a pattern which the run lacks would leave the steps untested on it.
        """
        tuning, states = self.policy.tuning, calibration.states[axis].values()
        is_unresolved = axis == "space" and any(each.share > tuning.resolved for each in states)
        if is_unresolved and "time" in self.axes and calibration.may_grow:
            return False
        for error, allowed in self._with_tolerances(errors):
            size = min(abs(error.value), abs(error.goal + error.value))
            size = max(size, allowed) if self.policy.promise == "goal" else allowed
            part, level = error.along(axis), error.along(axis).levels.finest + 1
            rounding = 2 * error.floor * 4**level  # It grows like 1/h².
            small = max(tuning.minor * size, rounding, tuning.significant * error.bar)
            if not part.is_erratic or part.bar <= small or level > tuning.most_levels:
                continue
            if part.levels.gap > tuning.slowest_ratio * part.bar:  # No level removes that part.
                continue
            steps, enrichments = calibration.steps(axis, level), level * (axis == "space")
            halves = axis == "time" or self.estimate.choice.enrich == "h"
            if halves and self._fits(tuning.cheap_work, enrichments, steps):
                return True
        return False

    def _is_met(self, errors: Errors) -> bool:
        """Return whether every goal of an adaptive run is within its tolerance."""
        return self.policy.adaptive and all(
            self.policy.bound(error.time.value, error.space.value, error.bar) <= allowed
            for error, allowed in self._with_tolerances(errors)
        )

    def _is_settled(self, axis: Axis, errors: Errors) -> bool:
        """Return whether the estimate can be trusted without a third level.

        It can if a trusted earlier cycle has shown the rate, or if the error is minor. Without such
        a cycle, only steps whose errors are all negligible will do. Data or thresholds that make
        the error erratic leave no rate to rely on. Nor do steps whose error changes with the cells.
        """
        tuning, trusted = self.policy.tuning, self._was_trusted()
        if (
            self.estimate.run.discretization.model.traits.jumps_along(axis)
            or not self.policy.adaptive
        ):
            return False
        # The ratio between degrees depends on how well the cells resolve the solution, so it does
        # not carry over to a mesh that was made anew.
        by_degree = axis == "space" and self.estimate.choice.enrich == "p"
        is_known = trusted and not (by_degree and self.estimate.run.discretization.is_remeshed)
        # Nor does a slow one, which is that of a front or a corner that is not yet resolved.
        slowest = max(past.space_ratio or 0.0 for past in self.hindsight.values())
        if axis == "space" and slowest > goal_ratio(1) ** tuning.reduced_order:
            is_known = False
        for name, (error, allowed) in zip(errors, self._with_tolerances(errors), strict=True):
            part = error.along(axis)
            minor = (tuning.minor if trusted else tuning.negligible) * allowed
            if part.erratic > minor or (
                axis == "space" and (self.hindsight[name].rough or not trusted)
            ):
                return False
            if axis == "space" and error.time.levels.gap > minor:
                return False
            if (part.assumed or not is_known) and part.levels.gross > minor:
                return False
        return True

    def _suspects_data(self, axis: Axis, errors: Errors) -> bool:
        """Return whether the data may hide an error, even if an earlier cycle has sampled it.

        A switch may have lain on the end of an old step, or been masked by larger errors. A
        remesher may have coarsened the cells that resolved some data.
        """
        discretization = self.estimate.run.discretization
        jumps = discretization.model.traits.jumps_along(axis) or discretization.switches_along(axis)
        is_remeshed = axis == "space" and discretization.is_remeshed
        return bool(jumps or is_remeshed or self.has_hidden(axis, errors))

    def _was_rough(self) -> bool:
        return any(past.rough for past in self.hindsight.values())

    def _was_trusted(self) -> bool:
        return all(past.trusted for past in self.hindsight.values())

    def _with_tolerances(self, errors: Errors) -> list[tuple[Extrapolation, float]]:
        return list(zip(errors.values(), self.policy.tolerances(errors).values(), strict=True))

    def _is_cheap(self) -> bool:
        """Return whether a third level is small, and in proportion to the estimator's own cost."""
        return self.estimate.estimator.solves_enriched and self._fits(self.policy.tuning.cheap_work)

    def _is_small_and_steady(self) -> bool:
        """Return whether tests against luck cost little, and are needed most.

        The error of a steady problem may come from one cell, with no steps over which luck evens
        out. It is small if its third level could be halved twice more.
        """
        given, choice = self.estimate.run.discretization, self.estimate.choice
        if not (given.model.structure.steady and given.meshes):
            return False
        most = min(self.policy.tuning.third_level_dofs[given.dimension - 1], given.limits.dofs)
        return 4**given.dimension * given.predicted_dofs(choice.enrich, 2) <= most

    def _affordable_halvings(self, third_level: bool) -> int:
        """Return the halvings that are affordable, or zero if too few to show a trend."""
        discretization, tuning = self.estimate.run.discretization, self.policy.tuning
        dimension, dofs = discretization.dimension, discretization.predicted_dofs(None)
        room = tuning.sampling_dofs[dimension - 1] / dofs / len(discretization.meshes)
        least = TELLING_HALVINGS
        affordable = third_level and self._fits(tuning.cheap_work, least, enrich="h")
        halvings = max(int(log2(room) // dimension), least * affordable)
        return halvings if halvings >= least else 0

    def _is_allowed(self, enrich: str, times: int) -> bool:
        """Return whether the user's limits admit a space that is enriched so often."""
        try:
            self.estimate.run.discretization.check_limits(enrich, times=times)
        except LimitError:
            return False
        return True

    def _fits(
        self,
        most_work: float,
        enrichments: int = 2,
        steps: int | None = None,
        enrich: str | None = None,
    ) -> bool:
        """Return whether an enriched run has few enough dofs, and dofs × steps."""
        discretization, tuning = self.estimate.run.discretization, self.policy.tuning
        dofs = discretization.predicted_dofs(enrich or self.estimate.choice.enrich, enrichments)
        most_dofs = min(
            tuning.third_level_dofs[max(discretization.dimension - 1, 0)],
            discretization.limits.dofs,
        )
        work = max(dofs, tuning.step_overhead) * (steps or len(discretization.grid))
        return dofs <= most_dofs and work <= most_work
