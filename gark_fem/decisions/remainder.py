"""What the linear formula for the errors of the parameters leaves out.

It is measured with the reference's discretization, at the corrected point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from gark_fem.adaptivity.meshes import halved
from gark_fem.adaptivity.state import State
from gark_fem.decisions.objective import Objective
from gark_fem.decisions.quadratic import Quadratic
from gark_fem.discretization import Discretization
from gark_fem.errors import NumericalError
from gark_fem.progress import doing
from gark_fem.reliability.checks.check import CheckInput, Finding
from gark_fem.reliability.checks.crossings import NoAnswer
from gark_fem.reliability.doubts import AXES, Doubt
from gark_fem.stepping import Array

SHORTEST_PROBE = 1e-4  # This is a share of the scales.
PROBE = 4.0  # A probe is so many times longer than the correction of the parameters.
REMAINDER = 2.0  # If the reference has half of a run's error, the whole is twice their difference.


class NotQuadratic(Doubt):
    """The objective is flat or has a kink, or its curvature is not resolved."""


class Stranded(Doubt):
    """The search has not come to rest, or has gone where the objective is flat."""


def is_lost(doubts: Iterable[Doubt]) -> bool:
    """Return whether some doubts leave a parameter without any bar."""
    return any(isinstance(doubt, NotQuadratic | Stranded | NoAnswer) for doubt in doubts)


class RemainderCheck:
    """The check of one cycle's search. `obstacle` is any doubt of the search itself."""

    def __init__(self, objective: Objective, model: Quadratic, obstacle: str, state: State) -> None:
        self.objective, self.model, self.obstacle, self.state = objective, model, obstacle, state
        self.best = model
        """The model on the finest discretization that has one so far."""

    def __call__(self, given: CheckInput) -> Iterator[Finding]:
        """Add the error of the linear formula to the bars, and doubt what it does not fit."""
        model, reason, box = self.model, self.obstacle, self.objective.box
        names = box.names
        step = np.array([given.errors[k].goal + given.errors[k].value for k in names]) - model.point
        point, bars = box.clipped(model.point + step), abs(step)
        kind = Stranded if reason else NotQuadratic
        try:
            if reason:
                raise NumericalError(reason)
            with doing("checking the parameters on the reference"):
                finer = _like_reference(given)
                self._require_same_flatness(finer)
                gradient = self.objective.gradient_near(finer, model, step, given)
                linear, found = gradient(model.point) + model.hessian @ step, gradient(point)
                bars = self._remainders(step, linear, found)
                self.best = self.objective.compared(finer, model, point)
                spill = self._probe(point, lambda move: gradient(point + move) - found)
                spill += abs(model.inverse @ (self.best.hessian - model.hessian))
                bars = bars + REMAINDER * spill @ (bars + [given.errors[k].bar for k in names])
        except NumericalError as error:
            reason = str(error)
        yield from self.objective.findings(None if reason else finer, model, step, bars, given)
        for name in given.errors if reason else ():
            yield from self._doubts(name, kind, reason, given)
        for name in () if reason else np.array(names)[model.flat].tolist():
            yield Finding(name, NoAnswer(self.objective.flatness_of(model)))

    def _require_same_flatness(self, finer: Discretization) -> None:
        """Raise a `NumericalError` if only coarse steps or cells have made a parameter flat."""
        point, flat = self.model.point, self.model.flat
        if flat.any() and (flat > self.objective.quadratic(finer, point).flat).any():
            raise NumericalError(
                f"At {self.model.box.describe(point)}, a finer run depends on a parameter on which "
                "this one does not."
            )

    def _remainders(self, step: Array, linear: Array, gradient: Array) -> Array:
        """Return how far each parameter may be off, given the gradient at the corrected point.

        Its `linear` part is an error of the discretization, and the rest is of second order in the
        step. The two may cancel by luck.
        """
        model = self.model
        bars = REMAINDER * (abs(model.inverse @ linear) + abs(model.inverse @ (gradient - linear)))
        beyond = abs(model.point + step - model.box.clipped(model.point + step))
        for k in np.flatnonzero(model.active | (beyond > 0)).tolist():
            moves, shift = model.followers(k), beyond[k]
            if model.active[k]:  # It stays on its bound while the gradient keeps its sign.
                change, curvature = abs(gradient[k] - model.gradient[k]), moves @ model.hessian[k]
                pull = max(REMAINDER * change - gradient[k] * np.sign(model.gradient[k]), 0.0)
                if pull and curvature <= 0:
                    name = model.box.names[k]
                    raise NumericalError(f"Within its error, {name} may leave its bound.")
                shift = pull and pull / curvature
            bars += shift * abs(moves)
        return np.array(bars)

    def _probe(self, point: Array, change: Callable[[Array], Array]) -> Array:
        """Return how much of an error in each parameter the model's Hessian passes on to each.

        A `NumericalError` says if the gradient changes in quite another way than that Hessian says.
        """
        model, leeway = self.model, self.objective.leeway
        length = max(PROBE * abs((point - model.point) / model.scales).max(), SHORTEST_PROBE)
        spill = np.zeros(model.hessian.shape)
        for rank, direction in enumerate(model.directions):
            if not (move := model.box.inward(point, min(length, 1 / PROBE) * direction)).any():
                continue
            found, expected = change(move), model.hessian @ move
            if not 1 / leeway < (ratio := move @ found / (move @ expected)) < leeway:
                raise NumericalError(
                    f"A little away from {model.box.describe(point)}, a finer run has {ratio:.2g} "
                    "times the curvature. So the best point is flat, or lies at a kink, or is not "
                    "resolved. Give bounds if a parameter's size is no guide to its effect."
                )
            least = min(move @ found, move @ expected)  # A flatter objective magnifies all errors.
            spill += abs(np.outer(model.inverse @ (found - expected), expected / least))
            if not rank and self.objective.settles_all_probes(float(ratio)):
                break
        return spill

    def _doubts(
        self, goal: str, kind: type[Doubt], reason: str, given: CheckInput
    ) -> Iterator[Finding]:
        """Yield a doubt that asks for refinement, or a final one once that has been tried."""
        run, count = given.estimate.run.discretization, given.tuning.telling_cycles
        recent = [cycle.budgets[goal].verdict for cycle in self.state.cycles[-count:]]
        if sum(is_lost(verdict.doubts) for verdict in recent) == count:
            advice = " A finer first mesh may help." if run.meshes else ""
            yield Finding(goal, NoAnswer(reason + advice))
            return
        for axis, applies in zip(AXES, (not run.model.structure.steady, run.meshes), strict=True):
            if applies:
                yield Finding(goal, kind(f"{reason} Refine in {axis}.", axis))


def _like_reference(given: CheckInput) -> Discretization:
    """Return the run's discretization with half the steps, and finer in space as the reference."""
    run = given.estimate.run.discretization
    if given.estimate.choice.enrich == "h" or run.model.obstacle_to_higher_degree:
        return halved(run)
    return replace(halved(run, cells=False), degrees=tuple(degree + 1 for degree in run.degrees))
