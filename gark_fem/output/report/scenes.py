"""Which states the pictures show: those at which the goals are read."""

from typing import NamedTuple

from firedrake import Function

from gark_fem.output.report.labels import frames_of
from gark_fem.results import Solution

MOST_SCENES = 4


class Scene(NamedTuple):
    """A state, with the simple goal that is read in it and the place at which that is read."""

    time: float
    slab: int
    state: Function
    goal: str = ""
    place: tuple[float, ...] = ()


def scenes(result: Solution) -> list[Scene]:
    """Return the kept state that is nearest to each goal's moment, for the first few that differ.

    A job without an estimate has kept only the last state.
    """
    found: dict[tuple[float, tuple[float, ...]], Scene] = {}
    kept = _kept(result)
    for goal, (time, place) in result.spots.items():
        nearest = min(kept, key=lambda scene: abs(scene.time - time))
        found.setdefault((nearest.time, place), nearest._replace(goal=goal, place=place))
    marked = {time for time, place in found if place}
    return [each for each in found.values() if each.place or each.time not in marked][:MOST_SCENES]


def slab_scenes(result: Solution, slab: int) -> list[Scene]:
    """Return the scenes in a slab or, if it has none, the last state that is kept of it."""
    read = [scene for scene in scenes(result) if scene.slab == slab]
    return read or [scene for scene in _kept(result) if scene.slab == slab][-1:]


def _kept(result: Solution) -> list[Scene]:
    earlier = [Scene(frame.time, frame.slab, frame.state) for frame in frames_of(result)[:-1]]
    return [*earlier, Scene(result.end_time, len(result.meshes) - 1, result.state)]
