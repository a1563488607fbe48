"""The results of `fit` and `optimize`, and their summary."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from math import inf, nan

import numpy as np

from gark_fem.adaptivity.decision import Comparison, Decision
from gark_fem.decisions.remainder import Stranded, is_lost
from gark_fem.results.summary import answer, budget_lines, outcome, size
from gark_fem.results.types import Adaptation
from gark_fem.text import Block, Json, Note, Table, counted, number, signed, with_bar

LOCAL = {
    "fit": "The fit is a local one: other first values may lead to a better one.",
    "minimum": "The minimum is a local one: other first values may lead to a lower one.",
    "maximum": "The maximum is a local one: other first values may lead to a higher one.",
}


@dataclass(frozen=True)
class Parameter:
    """A parameter that `fit` or `optimize` has found. Members can also be looked up by name.

    Attributes
    ----------
    value, error_bar : float
        The corrected value, and how far the discretization may have moved it. That is infinite
        if the objective is flat, or is not quadratic there. A stranded search gets no correction.
    trusted : bool
        Whether to believe that bar. The result's ``errors[name]`` has the doubts and the budget.
    computed : float
        The value on the last mesh and steps, without the correction.
    standard_error : float or None
        After a fit, the standard deviation that the noise in the measurements gives it.
    bound : {"lower", "upper"} or None
        The bound on which it lies, if it does.

    Examples
    --------
    >>> import gark_fem
    >>> gark_fem.Parameter(2.0, 0.1, True, 2.5)["value"]
    2.0
    """

    value: float
    error_bar: float
    trusted: bool
    computed: float
    standard_error: float | None = None
    bound: str | None = None

    def __getitem__(self, name: str) -> object:
        return vars(self)[name]

    def to_dict(self) -> Json:
        return {k: number(v) if isinstance(v, float) else v for k, v in vars(self).items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Adaptation):
    """The `Adaptation` that `optimize` returns. Its first goal is the optimal value.

    Each parameter is a further goal, so ``errors[name]`` says which physics has moved it.

    Attributes
    ----------
    parameters : dict of str to Parameter
        What was found, with its bars.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y, k: -k * y},
    ...     initial=[1.0],
    ...     parameters={"k": 2.0},
    ...     goal=gark_fem.OdeGoal(final=lambda t, y, k: k * y[0]),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.1,
    ... )
    >>> round(gark_fem.optimize(problem, "k", maximize=True).parameters["k"].value, 2)
    1.0
    """

    @property
    def _decided(self) -> Decision:
        assert self.decision is not None
        return self.decision

    @property
    def parameters(self) -> dict[str, Parameter]:
        found = {}
        for name, (low, high) in self._decided.bounds.items():
            budget, computed = self.errors[name], self.goals[name]
            is_stranded = any(isinstance(k, Stranded) for k in budget.verdict.doubts)
            corrected = computed if is_stranded else computed + budget.extrapolated
            value = float(np.clip(corrected, low, inf if high is None else high))
            noise = self._decided.standard_errors.get(name)
            bound = {low: "lower", high: "upper"}.get(value)
            bar = inf if is_lost(budget.verdict.doubts) else budget.error_bar
            found[name] = Parameter(value, bar, budget.trusted, computed, noise, bound)
        return found

    def to_dict(self) -> Json:
        parameters = {name: each.to_dict() for name, each in self.parameters.items()}
        found = {"search": self._decided.kind, "local": True, "parameters": parameters}
        return super().to_dict() | found

    def blocks(self) -> Iterator[Block]:
        data = self.to_dict()
        yield parameter_table(data)
        if self.cycles:
            if data["search"] != "fit":
                yield Table((), [(data["search"].capitalize(), answer(data))], labels=2)
            yield blame_table(data)
        yield from (Note(*each) for each in remarks(data))
        yield Note("Run", size(data)) if self.cycles else Note("Run", "no cycle has ended")
        yield Note("Converged" if self.converged else "Not converged", outcome(data))
        yield from (Note("Warning", warning) for warning in self.warnings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Optimum):
    """The `Optimum` that `fit` returns. Its goals are the parameters, and then the measured goals.

    Attributes
    ----------
    correlations : array
        Those of the parameters under the noise, in their order.
    measurements : dict
        For each measured goal, the lists ``measured``, ``sigma`` and ``fitted``. None is a gap.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y, k: -k * y},
    ...     initial=[1.0],
    ...     parameters={"k": 2.0},
    ...     goal=gark_fem.OdeGoal(value=lambda t, y: y[0], at=[1, 2], measured=[0.37, 0.13]),
    ...     t_span=(0.0, 2.0),
    ...     dt=0.1,
    ... )
    >>> round(gark_fem.fit(problem, "k").parameters["k"].value, 1)
    1.0
    """

    @property
    def correlations(self) -> np.ndarray:
        return np.array(self._decided.correlations, dtype=float)

    @property
    def measurements(self) -> Mapping[str, Comparison]:
        return self._decided.comparisons

    def to_dict(self) -> Json:
        return super().to_dict() | {
            "correlations": [list(row) for row in self._decided.correlations],
            "measurements": {
                name: {key: list(values) for key, values in asdict(each).items()}
                for name, each in self.measurements.items()
            },
        }


ADAPTATIONS: dict[str, type[Adaptation]] = {"fit": Fit, "optimize": Optimum}
"""The class of a job's result, where it is no plain `Adaptation`."""


def parameter_table(data: Json) -> Table:
    """Return a row for each parameter, with both kinds of error after a fit."""
    has_noise, rows = data["search"] == "fit", []
    for name, each in data["parameters"].items():
        value, bar = each["value"], each["error_bar"]
        value, bar = nan if value is None else value, inf if bar is None else bar
        noise = "none" if each["standard_error"] is None else f"{each['standard_error']:.2g}"
        shown = [name, with_bar(value, bar), *[noise] * has_noise]
        rows.append([*shown, "yes" if each["trusted"] else "no"])
    header = ["parameter", "value ± discretization", *["standard error"] * has_noise, "trusted"]
    return Table(header, rows)


def blame_table(data: Json) -> Table:
    """Return how each source of error has moved each parameter before its correction."""
    errors = {name: data["goals"][name]["error"] for name in data["parameters"]}
    parts = [
        {(kind, physics): part for kind, physics, part in budget_lines(error, data["steady"])}
        for error in errors.values()
    ]
    sources = dict.fromkeys(source for each in parts for source in each)
    rows = [[*source, *(signed(each.get(source, 0.0)) for each in parts)] for source in sources]
    tails = (each["extrapolated"] - each["total"] for each in errors.values())
    rows.append(["extrapolation", "", *map(signed, tails)])
    rows.append(["correction", "", *(signed(each["extrapolated"]) for each in errors.values())])
    return Table(["source", "physics", *errors], rows, labels=2)


def remarks(data: Json) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each doubt and each active bound, and on the kind of optimum."""
    goals = data["goals"]
    for doubt in dict.fromkeys(doubt for entry in goals.values() for doubt in entry["doubts"]):
        names = [name for name, entry in goals.items() if doubt in entry["doubts"]]
        yield "Doubt", f"On {', '.join(names)}: " * (len(names) < len(goals)) + doubt
    for name, each in data["parameters"].items():
        if each["bound"]:
            yield "Bound", f"{name} lies on its {each['bound']} bound."
    for name, each in data.get("measurements", {}).items():
        pairs = zip(each["measured"], each["fitted"], strict=True)
        misfits = [a - b for a, b in pairs if a is not None and b is not None] or [nan]
        typical = np.sqrt(np.mean(np.square(misfits)))
        of = "" if name == "goal" else f" of {name!r}"
        yield (
            "Misfit",
            f"{typical:.3g} as a root mean square over {counted(len(misfits), 'value')}{of}.",
        )
    yield "Local", LOCAL[data["search"]]
