"""An image with its title and its scale of colours."""

from dataclasses import dataclass
from functools import cached_property
from io import BytesIO

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex
from numpy.typing import NDArray
from PIL import Image

from gark_fem.stepping import Array

LEVELS = 101  # The number of colours is odd, so that zero has one of its own.
OUTLYING = 2.0
EDGE, OUTSIDE, WHITE, CREASE = "#46505c", "#dfe3e8", "#ffffff", "#9aa5b1"
RING = 0.028  # This is the radius of a mark, as a share of the longer side.

# All of them keep their order for readers with any common kind of colour blindness.
COLOURS = {
    "error": colormaps["RdBu_r"],
    "state": colormaps["viridis"],
    "adjoint": colormaps["cividis"],
    "mesh": LinearSegmentedColormap.from_list("mesh", ["#5b7fa6", "#fafbfc"]),
}


@dataclass(frozen=True, eq=False)
class Picture:
    kind: str
    """A key of COLOURS."""
    title: str
    note: str
    values: Array
    """The value at each pixel, with the lowest row first. It is NaN outside the domain."""
    mark: Array | None = None
    """The place that gets a ring, from 0 to 1 across and up."""
    lines: NDArray[np.bool_] | None = None
    """The pixels that show an edge of the part."""

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The ends of the scale. A few outliers are cut off, or they would leave the rest blank."""
        values = self.values[np.isfinite(self.values)]
        if not len(values):
            return 0.0, 0.0
        if self.kind == "error":
            peak = abs(values).max()
            usual = np.quantile(abs(values[abs(values) >= 1e-3 * peak]), 0.99)
            return (-usual, usual) if OUTLYING * usual < peak else (-peak, peak)
        if self.kind == "mesh":
            return min(abs(values).min(), abs(values).max() / 4), abs(values).max()
        low, high = np.quantile(values, [0.003, 0.997])
        if self.kind == "adjoint" and 0 < OUTLYING * (high - low) < np.ptp(values):
            return low, high
        return values.min(), values.max()

    @property
    def ticks(self) -> list[str]:
        """The values at the start, the middle and the end of the scale."""
        low, high = self.limits
        centre = (low * high) ** 0.5 if self.kind == "mesh" else (low + high) / 2
        if self.kind == "mesh":
            return [f"{value:.2g}" for value in (low, centre, high)]
        decimals = 2 - int(np.floor(np.log10(max(high - low, 1e-5 * abs(high)) or 1.0)))
        first, middle, last = (
            f"{value + 0.0:.2g}" if self.kind == "error" else f"{round(value, decimals) + 0.0:.7g}"
            for value in (low, centre, high)
        )
        below, above = bool((self.values < low).any()), bool((self.values > high).any())
        return ["≤" * below + first, middle, "≥" * above + last]

    @property
    def stops(self) -> str:
        """The scale, for a CSS gradient."""
        return ",".join(to_hex(colour) for colour in COLOURS[self.kind](np.linspace(0, 1, 11)))

    def image(self) -> Image.Image:
        numbers = np.rint(np.nan_to_num(self._fractions()).clip(0, 1) * (LEVELS - 1)).astype(
            np.uint8
        )
        if self.kind == "mesh":
            numbers[self.values < 0] = LEVELS
        numbers[~np.isfinite(self.values)] = LEVELS + 1
        if self.lines is not None:
            numbers[self.lines] = LEVELS + 3
        if self.mark is not None:
            rows, columns = np.indices(numbers.shape) + 0.5
            across, up = self.mark * numbers.shape[::-1]
            distance = abs(np.hypot(columns - across, rows - up) / RING / max(numbers.shape) - 1)
            numbers[distance < 0.3], numbers[distance < 0.15] = LEVELS, LEVELS + 2
        scale = COLOURS[self.kind](np.linspace(0, 1, LEVELS), bytes=True)[:, :3]
        image = Image.fromarray(numbers[::-1])
        image.putpalette(
            scale.tobytes() + bytes.fromhex(EDGE[1:] + OUTSIDE[1:] + WHITE[1:] + CREASE[1:])
        )
        return image

    def png(self) -> bytes:
        self.image().save(file := BytesIO(), "png")
        return file.getvalue()

    def _fractions(self) -> Array:
        """Return each pixel's place on the scale, from 0 to 1.

        Errors go by their square root, or else a few cells would take all of the colour.
        """
        low, high = self.limits
        if high - low <= 1e-9 * abs(high):
            return np.full(self.values.shape, 0.5)
        if self.kind == "error":
            return 0.5 + np.sign(self.values) * np.sqrt(abs(self.values) / high) / 2
        if self.kind == "mesh":
            return np.log(abs(self.values) / low) / np.log(high / low)
        return (self.values - low) / (high - low)
