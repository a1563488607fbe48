"""Where only a value is kept, an expression that would change is refused."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx
from users.heat import heat, parts

import gark_fem
from gark_fem import Crossing, Event, Goal, InputError, Profile


@pytest.mark.parametrize(
    "points",
    [
        lambda p: [[0.1], [0.2 + p.t / 2]],
        lambda p: [fd.Constant(0.4)],
        lambda p: np.array([0.1, 0.2]) * np.array([p.t + 1], dtype=object),
    ],
)
def test_the_points_of_a_profile_are_plain_numbers(points):
    p = parts()
    with pytest.raises(InputError, match="not plain numbers"):
        gark_fem.solve(heat(p, goal=Goal(final=Profile(p.u, points(p)))))


def test_the_window_of_a_peak_whose_time_is_asked_for_is_fixed():
    p = parts()
    with pytest.raises(InputError, match="`window` must hold fixed numbers"):
        gark_fem.solve(heat(p, goal=Goal(time_of=Goal(peak=p.u * dx, window=(p.t, 1)))))


def test_an_event_cannot_switch_a_time():
    p, rate = parts(), fd.Constant(0.5)
    event = Event(when=Crossing(p.u * dx, 1.6), set={rate: 0.75})
    with pytest.raises(InputError, match="`at` must hold fixed numbers, and no Constant"):
        gark_fem.solve(heat(p, rate * p.v * dx, events=[event], goal=Goal(value=p.u * dx, at=rate)))
