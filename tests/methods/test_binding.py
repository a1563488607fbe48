"""How methods assign a problem's physics to partitions."""

import numpy as np
import pytest

from gark_fem.errors import InputError
from gark_fem.methods import Method, Tableau, get_method

PHYSICS = ["diffusion", "advection", "reaction"]
THREE = Tableau(np.full((3, 3, 1, 1), 0.5), np.ones((3, 1)), name="midpoints")


def implicit_flags(scheme):
    return [scheme.tableau.is_implicit(q) for q in range(len(scheme.physics))]


@pytest.mark.parametrize("name", ["imex-euler", "imex-gark2", "ars222", "ars443", "ark3", "ark4"])
def test_imex_methods_follow_the_problem_and_drop_empty_partitions(name):
    method = get_method(name)
    both = method.bind(PHYSICS, {"reaction", "diffusion"})
    assert both.physics == (("advection",), ("diffusion", "reaction"))
    assert implicit_flags(both) == [False, True]
    for implicit in ([], PHYSICS):
        scheme = method.bind(PHYSICS, implicit)
        assert scheme.physics == (tuple(PHYSICS),)
        assert implicit_flags(scheme) == [bool(implicit)]
        assert scheme.tableau.order == both.tableau.order
        assert scheme.tableau.embedded_order == both.tableau.embedded_order


@pytest.mark.parametrize(("name", "order"), [("lie", 1), ("strang", 2)])
@pytest.mark.parametrize("count", [1, 2, 10])
def test_splitting_gives_each_physics_a_partition(name, order, count):
    physics = [f"term {k}" for k in range(count)]
    scheme = get_method(name).bind(physics, physics[::2])
    assert scheme.physics == tuple((term,) for term in physics)
    assert implicit_flags(scheme) == [k % 2 == 0 for k in range(count)]
    assert all(scheme.tableau.r_infinity(q) == 0 for q in range(0, count, 2))
    assert scheme.tableau.order == order


def test_one_tableau_serves_all_physics():
    for spec in ("radau3", Tableau([[0.5]], [1])):
        assert get_method(spec).bind(PHYSICS, ["diffusion"]).physics == (tuple(PHYSICS),)


def test_a_bare_tableau_takes_one_physics_per_partition():
    assert get_method(THREE).bind(PHYSICS).physics == tuple((name,) for name in PHYSICS)
    with pytest.raises(InputError, match="3 partitions, but the problem has 2 physics"):
        get_method(THREE).bind(PHYSICS[:2])


def test_partitions_assigned_by_name():
    method = Method.from_tableau(THREE, [["reaction", "source"], "diffusion", ["advection"]])
    scheme = method.bind([*PHYSICS, "source"])
    assert scheme.physics == (("reaction", "source"), ("diffusion",), ("advection",))
    assert scheme.tableau is THREE


@pytest.mark.parametrize(
    ("partitions", "message"),
    [
        ([["diffusion"], ["advection"], ["reaction"]], "'source' is in no partition"),
        ([["difusion"], ["advection"], ["reaction", "source"]], "Did you mean 'diffusion'"),
        ([["diffusion"], ["advection", "source"], ["reaction", "source"]], "listed twice"),
        ([["diffusion"], [], ["advection", "reaction", "source"]], "Partition 1 .* no physics"),
        ([["diffusion"], ["advection", "reaction", "source"]], "one list per partition"),
        ([0, 1, 2], "must be a list of names"),
        ({"diffusion": 0}, "partitions must be a list"),
    ],
)
def test_bad_assignments_are_refused(partitions, message):
    with pytest.raises(InputError, match=message):
        Method.from_tableau(THREE, partitions).bind([*PHYSICS, "source"])


def test_bad_physics_are_refused():
    with pytest.raises(InputError, match="at least one physics"):
        get_method("lie").bind([])
    with pytest.raises(InputError, match="Unknown implicit physics 'heat'"):
        get_method("lie").bind(PHYSICS, ["heat"])


@pytest.mark.parametrize("name", ["ars443:", "imex-gark2:alpha=0.5,"])
def test_an_imex_method_overrules_the_problem_either_way(name):
    method = get_method(f"{name}implicit=reaction,explicit=advection")
    scheme = method.bind(PHYSICS, ["diffusion", "advection"])
    assert list(scheme.physics) == [("advection",), ("diffusion", "reaction")]
    assert method.name == f"{name}implicit=reaction,explicit=advection"
    with pytest.raises(InputError, match="both implicit and explicit"):
        get_method(f"{name}implicit=reaction,explicit=reaction")
    with pytest.raises(InputError, match="Unknown explicit physics 'heat'"):
        get_method(f"{name}explicit=heat").bind(PHYSICS)
