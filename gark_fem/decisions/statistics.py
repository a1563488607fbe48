"""What the noise in the measurements does to a fit: its standard errors and its warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import chdtrc

from gark_fem.adaptivity.decision import Comparison
from gark_fem.decisions.measurements import Dataset
from gark_fem.decisions.quadratic import Quadratic
from gark_fem.reliability.assessment import Assessment
from gark_fem.stepping import Array
from gark_fem.text import number

SHARE_OF_NOISE = 0.1  # By default, a bar may be this share of the standard error.
UNLIKELY = 1e-4  # A misfit that noise alone gives less often than this gets a warning.


@dataclass(frozen=True, eq=False)
class Linearized(Quadratic):
    """The model of Gauss and Newton, with the weighted misfits and their derivatives."""

    misfits: Array = field(kw_only=True)
    slopes: Array = field(kw_only=True)
    effects: Array = field(kw_only=True)
    """The derivatives of the entries themselves, also of those that were not measured."""

    def unexplained(self, misfits: Array) -> Array:
        """Return what is left of some misfits after the best change of the free parameters."""
        return np.array(misfits - self.slopes @ (self.inverse @ (self.slopes.T @ misfits)))


@dataclass(frozen=True, eq=False)
class Statistics:
    """What some weighted `misfits` say of the noise, and so of the parameters."""

    data: Dataset
    model: Linearized
    misfits: Array
    best: Quadratic
    """The model on the finest discretization that has one."""

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the weighted noise, or NaN if no misfit shows it."""
        if self.data.has_sigma:
            return 1.0
        fitted = round(float(np.trace(_covariance(self.model) @ self.model.hessian)))
        if not (left := self.data.count - fitted):
            return np.nan
        return float(np.linalg.norm(self.model.unexplained(self.misfits)) / np.sqrt(left))

    @cached_property
    def spreads(self) -> Array:
        """The standard errors for unit noise. A parameter that the data does not fix has NaN."""
        variances = _covariance(self.best).diagonal()
        return np.where(self.model.flat | (variances == 0), np.nan, np.sqrt(variances))

    @property
    def standard_errors(self) -> dict[str, float | None]:
        return dict(zip(self.model.box.names, _listed(self.noise * self.spreads), strict=True))

    @property
    def correlations(self) -> list[list[float | None]]:
        return list(map(_listed, _covariance(self.best) / np.outer(self.spreads, self.spreads)))

    def comparisons(self, entries: Mapping[str, Array]) -> dict[str, Comparison]:
        """Return each goal's measurements beside the best fit, which in a gap is in `entries`."""
        found = {}
        for name, left in self.data.by_goal(self.model.unexplained(self.misfits)).items():
            measured, weights = self.data.goals[name].values, self.data.goals[name].weights
            with np.errstate(divide="ignore", invalid="ignore"):
                fitted = np.where(weights > 0, measured + left / weights, entries[name])
                found[name] = Comparison(*map(_listed, (measured, self.noise / weights, fitted)))
        return found

    def warnings(self, cycle: Assessment) -> list[str]:
        about_sigma = self._about_sigma() if cycle.trusted else None
        return list(filter(None, [about_sigma, self._about_discretization(cycle)]))

    def _about_sigma(self) -> str | None:
        """Return a warning if `sigma` is needed, or if the misfit belies it."""
        if not self.data.has_sigma and len(self.data.goals) > 1:
            return (
                "The goals with measurements have no `sigma`, so they are taken to have the same "
                "units and the same noise."
            )
        left, misfits = self.data.count - len(self.spreads), self.model.unexplained(self.misfits)
        if not (self.data.has_sigma and left and chdtrc(left, misfits @ misfits) < UNLIKELY):
            return None
        return (
            f"The misfit is {np.sqrt(misfits @ misfits / left):.2g} times what `sigma` explains, "
            "so the standard errors are too small. The model or `sigma` is wrong, or the fit is a "
            "poor local one."
        )

    def _about_discretization(self, cycle: Assessment) -> str | None:
        """Return a warning if the error of the discretization may show in the standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = [*abs(np.sqrt(_covariance(self.model).diagonal()) / self.spreads - 1)]
            for name, each in () if self.data.has_sigma else self.data.goals.items():
                curve = cycle.readout.curves.get(name)
                bars = cast(Array, curve.error_bars) if curve else cycle.budgets[name].error_bar
                squares = np.nansum((each.weights * bars) ** 2)
                shares.append(squares / (2 * self.data.count * self.noise**2))
        if not any(share > SHARE_OF_NOISE for share in shares):
            return None
        return (
            "The standard errors are rough, since the error of the mesh and the steps still shows "
            "in them. A smaller tolerance mends that, unless the data has no noise."
        )


def _covariance(model: Quadratic) -> Array:
    """Return that of the parameters for unit noise. It takes no credit for their bounds."""
    return model.inverse_among(np.ones(len(model.point), dtype=bool))


def _listed(values: Array) -> list[float | None]:
    return list(map(number, values))
