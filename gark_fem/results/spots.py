"""When and where each goal is read, which is what the pictures of a report show."""

from typing import NamedTuple

from gark_fem.discretization import RunRecord
from gark_fem.fem.forms.points import position
from gark_fem.fem.problem.definition import Problem
from gark_fem.fem.problem.readings import PointValue


class Spot(NamedTuple):
    """The time at which a goal is read, and its point if it has one."""

    time: float
    place: tuple[float, ...] = ()


def spots_of(run: RunRecord) -> dict[str, Spot]:
    """Return the spot of each simple goal on a mesh. That of a running goal is at the end."""
    problem, shown = run.discretization.model.problem, run.readout
    if not isinstance(problem, Problem):
        return {}
    spots, end = {}, float(run.discretization.grid.times[-1])
    for name, goal in problem.goals.items():
        if name in problem.named_events:
            continue
        times = shown.readings[name].read_at if name in shown.readings else goal.question.times
        curve, place = shown.curves.get(name), shown.locations.get(name, ())
        entry = curve.entry if curve and curve.times is not None else -1
        time = min(times[entry], end) if times else end
        if curve and curve.points is not None:
            place = tuple(curve.points[curve.entry].tolist())
        for part in goal.parts.values():
            if isinstance(part, PointValue) and not place:
                place = tuple(position(part, problem, time).tolist())
        spots[name] = Spot(time, place)
    return spots
