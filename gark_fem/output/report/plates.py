"""The maps as a PDF, with a page for each slab. Call it inside `styled()`."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from gark_fem.output.report.maps import Sheet
from gark_fem.output.report.pictures import COLOURS
from gark_fem.output.report.style import short

COLUMNS, SIDE, GAP, ABOVE, BELOW = 3, 2.4, 0.3, 0.5, 0.5  # The lengths are in inches.
LONGEST_NOTE = 44
_ALIGN = ("left", "center", "right")


def plates(sheets: Sequence[Sheet]) -> bytes:
    """Return a PDF file with a page for each sheet."""
    with PdfPages(file := BytesIO()) as pages:
        for sheet in sheets:
            pages.savefig(_plate(sheet))
    return file.getvalue()


def axes_caption(axes: Sequence[tuple[str, float, float]]) -> str:
    named = zip(("Across", "Up"), axes, strict=False)
    return " ".join(
        f"{way}: {name} from {low:.4g} to {high:.4g}." for way, (name, low, high) in named
    )


def _plate(sheet: Sheet) -> Figure:
    """Return the page of one sheet.

    All pictures share one set of axes in inches, since axes of their own would be ten times slower.
    """
    shapes = np.array([picture.values.shape for picture in sheet.pictures])
    sizes = SIDE * shapes / shapes.max(axis=1, keepdims=True)
    pitches = ABOVE + np.maximum.reduceat(sizes[:, 0], range(0, len(sizes), COLUMNS)) + BELOW
    width, height = min(COLUMNS, len(sheet.pictures)) * (SIDE + GAP) + GAP, pitches.sum() + 0.5
    figure = Figure(figsize=(width, height))
    page = figure.add_axes((0, 0, 1, 1))
    page.set_axis_off()
    for k, picture in enumerate(sheet.pictures):
        row, column = divmod(k, COLUMNS)
        left, top = GAP + column * (SIDE + GAP), height - pitches[:row].sum() - ABOVE
        tall, wide = sizes[k]
        page.text(left, top + 0.24, short(picture.title), weight="bold")
        page.text(left, top + 0.07, short(picture.note, LONGEST_NOTE), size=8)
        image, bottom = np.asarray(picture.image().convert("RGB")), top - tall
        page.imshow(image, extent=(left, left + wide, bottom, top), interpolation="none")
        scale = COLOURS[picture.kind](np.linspace(0, 1, 64))[None]
        place = (left, left + SIDE, bottom - 0.16, bottom - 0.07)
        page.imshow(scale, extent=place, interpolation="none")
        for n, (tick, align) in enumerate(zip(picture.ticks, _ALIGN, strict=True)):
            page.text(left + n * SIDE / 2, bottom - 0.32, tick, ha=align, size=8)
    page.text(GAP, 0.15, f"{sheet.caption}\n{axes_caption(sheet.axes)}".strip(), size=8)
    page.set(xlim=(0, width), ylim=(0, height))
    return figure
