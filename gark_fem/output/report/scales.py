"""Axes for numbers that may span many decades."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from gark_fem.output.report.style import tick
from gark_fem.stepping import Array

CROWDED = 0.02  # Time is logarithmic if half of the points lie before this share of the end time.
UNLIKE = 100.0  # Past this ratio of two curves' peaks, a linear axis hides the lower one.
MOST_DECADES = 8
NARROW = 0.02  # Four digits do not tell the ticks apart on an axis that spans less of its values.


class Abscissa:
    """The places of increasing times on an axis, which is logarithmic if they crowd at zero.

    The places are plotted as they are, so areas mean the same on either axis.
    """

    def __init__(self, times: Array) -> None:
        self.in_decades = bool(times[0] >= 0 and np.median(times) < CROWDED * times[-1])
        self._earliest = times[0] or times[1] / 3  # On a logarithmic axis, this stands for zero.
        self.places = self.of(times)

    def of(self, times: Sequence[float] | Array) -> Array:
        return np.log10(np.maximum(times, self._earliest)) if self.in_decades else np.array(times)

    def label(self, axes: Axes, name: str) -> None:
        axes.set(xlabel=name, xlim=self.places[[0, -1]])
        if self.in_decades:
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.xaxis.set_major_formatter(lambda place, k: tick(10.0**place, k))


def show_every_curve(axes: Axes, curves: Iterable[Array]) -> None:
    """Make the y axis logarithmic beyond the lowest peak, if that would look like zero."""
    peaks = np.array([abs(curve).max() for curve in curves])
    peaks = peaks[np.isfinite(peaks) & (peaks > 10.0**-MOST_DECADES * peaks.max())]
    if len(peaks) and peaks.max() > UNLIKE * peaks.min():
        # The linear part is tall enough for a label at zero.
        linear, decades = 10 ** np.floor(np.log10(peaks.min())), np.ptp(np.log10(peaks))
        axes.set_yscale("symlog", linthresh=linear, linscale=max(1.0, decades / 4))
        axes.locator_params("y", numticks=6)
        axes.yaxis.set_major_formatter(tick)
        axes.yaxis.minorticks_off()


def show_small_changes(axes: Axes) -> None:
    """Give the labels of the y axis more digits if they would all look alike."""
    low, high = axes.get_ylim()
    if high - low < NARROW * max(abs(low), abs(high)):
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:.8g}".replace("-", "−"))


def logarithmic(axes: Axes, which: str, values: Sequence[float] | Array) -> None:
    """Make the "x" or the "y" axis logarithmic, with limits that show all positive values."""
    positive = [value for value in values if 0 < value < np.inf] or [1.0]
    low, high = min(positive) / 1.5, max(positive) * 1.5
    axes.set(**{f"{which}lim": (low, high), f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=6))
    axis.set_major_formatter(tick)
    axis.minorticks_off()
