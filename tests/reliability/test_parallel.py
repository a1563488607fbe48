"""The verdict on rough data and thresholds does not depend on the number of ranks."""

import firedrake as fd
import pytest
from users.heat import heat, parts

import gark_fem
from gark_fem import Goal


def heated_on_the_left(comm):
    p = parts(fd.UnitIntervalMesh(10, comm=comm))
    source = fd.conditional(p.x < fd.Constant(0.324), 1, 0) * p.v * fd.dx
    goal = Goal(final=fd.conditional(p.u > fd.Constant(0.33), 1, 0) * fd.dx)
    return gark_fem.estimate(heat(p, source, initial=0, goal=goal))


@pytest.mark.parallel(2)
def test_a_step_and_a_threshold():
    shared, alone = (heated_on_the_left(comm) for comm in (fd.COMM_WORLD, fd.COMM_SELF))
    assert 0 < alone.goal < 1 and alone.error.verdict.unseen_cells
    assert shared.error.trusted and alone.error.trusted
    assert shared.corrected_goal == pytest.approx(alone.corrected_goal, rel=1e-6)
    assert shared.error.error_bar == pytest.approx(alone.error.error_bar, rel=1e-4)
