"""The chart and the tables of a fit or an optimum. Call the chart inside `styled()`."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from gark_fem.output.report.readings import ACCENT, LINE, MOST_MARKS, abscissa
from gark_fem.output.report.style import GREY, add_legend, stacked
from gark_fem.results.optima import Fit, Optimum


def fit_chart(result: Fit, goal: str) -> Figure:
    """Return a chart of the measurements and the fit, above one of the residuals."""
    found = result.measurements[goal]
    name, places = abscissa(result.curves[goal]) if goal in result.curves else ("", np.zeros(1))
    order = np.argsort(places, kind="stable")
    columns = found.measured, found.sigma, found.fitted
    x, (measured, sigma, fitted) = places[order], np.array(columns, dtype=float)[:, order]
    names, size = ["measured", "fit", "± sigma"], 4.0 if len(x) <= MOST_MARKS else 2.0
    figure, (top, bottom) = stacked([1.7, 1.1], names)
    (marks,) = top.plot(x, measured, "o", color=ACCENT, ms=size)
    (line,) = top.plot(x, fitted, color=LINE, marker="_" * (len(x) == 1))
    bottom.axhline(0, color=GREY, linewidth=0.8)
    bars = bottom.vlines(x, measured - fitted - sigma, measured - fitted + sigma, GREY, lw=0.8)
    bottom.plot(x, measured - fitted, "o", color=ACCENT, ms=size)
    top.set_title("Value")
    bottom.set_title("Residual: measured − fit")
    bottom.set_xlabel(name)
    add_legend(figure, [marks, line, bars], names)
    return figure


def parameter_rows(result: Optimum) -> Iterator[Sequence[object]]:
    keys = ("value", "error_bar", "standard_error", "trusted", "computed", "bound")
    yield "parameter", *keys
    for name, parameter in result.parameters.items():
        yield name, *(parameter[key] for key in keys)


def measurement_rows(result: Fit) -> Iterator[Sequence[object]]:
    yield "goal", "entry", "time", "measured", "sigma", "fitted"
    for goal, found in result.measurements.items():
        times = result.curves[goal].times if goal in result.curves else None
        for k, row in enumerate(zip(found.measured, found.sigma, found.fitted, strict=True)):
            yield goal, k, None if times is None else float(times[k]), *row
