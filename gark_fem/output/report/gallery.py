"""The maps of all cycles, at a resolution that keeps the page small."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

import numpy as np
from mpi4py.MPI import Comm

from gark_fem.output.report.canvas import View
from gark_fem.output.report.maps import Sheet, count_pictures, sheets
from gark_fem.results import Solution
from gark_fem.text import Json

MOST_BYTES = 6_000_000  # This limits the PNG images, which grow by a third in the page.
# These are the pixels along an image's longer side, for the last cycle and for earlier ones.
SHARPEST, SHARPEST_EARLIER, ROUGHEST_EARLIER = 480, 320, 120
TYPICAL_COMPRESSION = 4


@dataclass
class Gallery:
    last: list[Sheet] = field(default_factory=list)
    """The sheets of the last cycle."""
    views: list[Json] = field(default_factory=list)
    """Every sheet that fits, as the page shows it."""


def gallery(cycles: Sequence[Solution], view: View, comm: Comm) -> Gallery:
    """Return the maps of as many cycles as fit into the page. Collective.

    The last cycle fits even at a byte for each pixel. The earlier ones get the room that is left.
    """
    counts = [count_pictures(cycle) for cycle in cycles]
    sharp = int(min(np.sqrt(MOST_BYTES / counts[-1]), SHARPEST))
    rough = np.sqrt(TYPICAL_COMPRESSION * MOST_BYTES / sum(counts))
    rough = int(np.clip(rough, ROUGHEST_EARLIER, SHARPEST_EARLIER))
    maps, used_bytes = Gallery(list(sheets(cycles[-1], view, sharp))), 0
    for number, cycle in reversed(list(enumerate(cycles, 1))):
        drawn = maps.last if cycle is cycles[-1] else sheets(cycle, view, rough)
        views = [_shown(sheet, number, slab) for slab, sheet in enumerate(drawn, 1)]
        used_bytes += sum(len(picture["png"]) for each in views for picture in each["pictures"])
        if maps.views and comm.bcast(used_bytes > MOST_BYTES):
            break
        maps.views[:0] = views
    return maps


def _shown(sheet: Sheet, cycle: int, slab: int) -> Json:
    """Return a sheet as the page's template reads it."""
    members = ("title", "note", "ticks", "stops")
    pictures = [
        {"png": picture.png(), **{key: getattr(picture, key) for key in members}}
        for picture in sheet.pictures
    ]
    tall, wide = sheet.pictures[0].values.shape
    rows = ceil(len(pictures) / 6)
    columns = 3 if wide > 1.5 * tall else max(ceil(len(pictures) / rows), 4)
    is_marked = any(picture.mark is not None for picture in sheet.pictures)
    shown = {"pictures": pictures, "columns": columns, "is_marked": is_marked}
    return {**vars(sheet), **shown, "cycle": cycle, "slab": slab}
