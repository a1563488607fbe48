"""The methods that the next cycle may take, chosen by the budget and the stiffness."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf
from shlex import quote

import numpy as np

from gark_fem.adaptivity.multirate import balanced_method
from gark_fem.adaptivity.state import State
from gark_fem.adaptivity.work import work_of
from gark_fem.discretization import Change, Discretization
from gark_fem.methods import Method, MultirateMethod, get_method, multirate
from gark_fem.methods.imex import ImexMethod
from gark_fem.reliability.richardson import Levels, tail_of
from gark_fem.stepping import Array, obstacle_to_method
from gark_fem.text import rounded
from gark_fem.tuning import Tuning

WIDER_REGION = 2.0  # The explicit half of ark4 is stable on twice the steps of a second-order one.


@dataclass(frozen=True)
class MethodOption:
    """A method, with what is predicted for it."""

    method: Method
    indicators: Mapping[str, Array]
    """Each goal's signed step errors, for the same steps."""
    order: float
    stability: float = 1.0
    """The factor on the longest stable step."""
    change: Change | None = None


def method_options(state: State) -> Iterator[MethodOption]:
    """Yield the present method, and then any others that address what the last cycle has shown.

    No method is taken twice, so a run cannot go round in circles.
    """
    yield MethodOption(*balanced_method(state), _order(state))
    if "method" in state.freedoms:
        tried = {cycle.discretization.method.name for cycle in state.cycles}
        for options in (_imex_options, _advection_options, _coupled_options, _multirate_options):
            yield from (option for option in options(state) if option.method.name not in tried)


def with_suitable_method(first: Discretization) -> Discretization:
    """Return the first discretization, with all physics implicit if its constraints need that."""
    if not (obstacle := _obstacle(first)):
        return first
    chosen = get_method("sdirk2")
    change = _change(first, chosen, "before cycle 1", obstacle)
    return replace(first, method=chosen, changes=(*first.changes, change))


def made_implicit(state: State, unstable: Discretization, excess: float) -> Discretization | None:
    """Return the run with all physics implicit, if that is cheaper than stable steps.

    The steps of the `unstable` run were `excess` times too long for its explicit physics.
    """
    method, tuning = unstable.method, state.policy.tuning
    if "method" not in state.freedoms or not isinstance(method, ImexMethod) or excess <= 1:
        return None
    chosen = _with_explicit(method, unstable, [])
    why = f"The steps were {rounded(excess)} times too long for the explicit physics."
    change = _change(unstable, chosen, f"in cycle {len(state.cycles) + 1}", why)
    implicit = replace(unstable, method=chosen, changes=(*unstable.changes, change))
    explicit_cost, implicit_cost = (
        work_of(each, state.choice.enrich, tuning).on(unstable.cells or 1)
        for each in (unstable, implicit)
    )
    return (
        implicit
        if implicit_cost < tuning.change_margin * explicit_cost * excess / tuning.stable_share
        else None
    )


def explicit_physics(discretization: Discretization) -> list[str]:
    """Return the physics that no stage solves for."""
    plan = discretization.integrator.plans(discretization.grid)[-1]
    solved = (node for block in plan.blocks if block.coupling is not None for node in block.nodes)
    implicit = {name for node in solved for name in plan.physics[node]}
    return [name for name in discretization.model.problem.physics if name not in implicit]


def _obstacle(discretization: Discretization) -> str | None:
    """Return why a run's method would not keep its constraints, if it would not."""
    if not discretization.model.traits.constrained:
        return None
    system = discretization.spaces().solvers(0).system
    return obstacle_to_method(system, discretization.integrator, discretization.grid)


def _with_explicit(method: ImexMethod, present: Discretization, names: list[str]) -> ImexMethod:
    """Return the method for which the named physics are explicit, and all others implicit."""
    problem = present.model.problem
    implicit = [name for name in problem.physics if name not in {*names, *problem.implicit}]
    return method.with_sides(implicit, [name for name in names if name in problem.implicit])


def _higher_order(present: Discretization) -> ImexMethod:
    """Return the IMEX method of the highest order that keeps any constraints."""
    method = get_method("ars443" if present.model.traits.constrained else "ark4")
    assert isinstance(method, ImexMethod)
    return method


def _order(state: State) -> float:
    """Return the order to count on with the present method."""
    nominal, observed = state.last.discretization.integrator.order, _observed_order(state)
    # A reduced order often recovers on shorter steps. To count on it at once would overshoot far,
    # while to be wrong about the nominal one costs a cycle.
    return nominal if len(state.cycles) == 1 and _has_lost_order(state) else round(observed, 2)


def _observed_order(state: State) -> float:
    """Return the lowest order in time that any goal has shown, between 1 and the method's own."""
    nominal = float(state.last.discretization.integrator.order)
    orders = (budget.verdict.time_order or nominal for budget in state.last.budgets.values())
    return min(max(min(orders), 1.0), nominal)


def _has_lost_order(state: State) -> bool:
    nominal = state.last.discretization.integrator.order
    return _observed_order(state) < state.policy.tuning.reduced_order * nominal


def _is_erratic(state: State) -> bool:
    """Return whether a jump limits the order, as it would that of any method."""
    model, minor = state.last.discretization.model, state.policy.tuning.minor
    return model.traits.jumps_along("time") or any(
        (budget.verdict.oscillation("time") or 0.0) > minor * max(abs(budget.temporal), allowed)
        for budget, allowed in zip(state.last.budgets.values(), state.allowed.values(), strict=True)
    )


def _imex_options(state: State) -> Iterator[MethodOption]:
    """Yield IMEX methods with a higher order, with more implicit physics, and with both."""
    present, tuning = state.last.discretization, state.policy.tuning
    traits, nominal = present.model.traits, present.integrator.order
    explicit = explicit_physics(present)
    if not isinstance(present.method, ImexMethod | MultirateMethod):
        return
    limited = any(budget.verdict.stable_steps for budget in state.last.budgets.values())
    coupled = _balances(state, explicit) or (_has_lost_order(state) and not _is_erratic(state))
    moves = [[], [name for name in explicit if name in traits.linear], explicit]
    same = [present.method] if isinstance(present.method, ImexMethod) else []
    for base in {k.tableau.name: k for k in (*same, _higher_order(present))}.values():
        for moved in dict.fromkeys(map(tuple, moves if limited or coupled else moves[:1])):
            still_explicit = [name for name in explicit if name not in moved]
            extra_order = base.tableau.order - nominal
            order = base.tableau.order if moved or not _has_lost_order(state) else _order(state)
            why = _why_higher_order(state) if extra_order else ""
            if moved:
                why += _why_implicit(moved, limited and not traits.sources.issuperset(moved))
            stability = (
                inf
                if traits.sources.issuperset(still_explicit)
                else WIDER_REGION ** (extra_order > 1)
            )
            gain = tuning.order_gain ** (extra_order + bool(moved and coupled))
            method = _with_explicit(base, present, still_explicit)
            yield _option(state, method, gain, order, stability, why)


def _advection_options(state: State) -> Iterator[MethodOption]:
    """Yield an IMEX method with explicit advection, if nothing else changes the stages' matrices.

    Its stable step is not known before it has run. But an unstable run costs little, and is taken
    again with shorter steps or with implicit advection. So it is only ever the first change.
    """
    present = state.last.discretization
    model, explicit = present.model, explicit_physics(present)
    moved = [
        name for name in model.problem.physics if name not in {*explicit, *model.traits.linear}
    ]
    is_advection = {model.derivatives(name) for name in moved} == {1}
    is_first = all(change.kind != "method" for change in present.changes)
    if not (is_advection and is_first and isinstance(present.method, ImexMethod)):
        return
    method = _with_explicit(_higher_order(present), present, [*explicit, *moved])
    if not _obstacle(replace(present, method=method)):
        order = method.tableau.order
        gain = state.policy.tuning.order_gain ** (order - present.integrator.order)
        why = f"With {', '.join(map(repr, moved))} explicit, the steps share their factorisations."
        yield _option(state, method, gain, order, 1.0, why)


def _coupled_options(state: State) -> Iterator[MethodOption]:
    """Yield Radau IIA, whose stage order of 3 lets it keep its order on stiff problems."""
    present, lost = state.last.discretization, _has_lost_order(state)
    why = _why_higher_order(state)
    if lost:
        why = (
            f"The order in time was {_observed_order(state):.1f}, not {present.integrator.order}. "
        )
    gain = state.policy.tuning.order_gain ** (5 - _observed_order(state))
    yield _option(state, get_method("radau5"), gain, 5, inf, why)


def _multirate_options(state: State) -> Iterator[MethodOption]:
    """Yield a multirate method if one explicit physics carries most of the error in time."""
    present, budgets = state.last.discretization, state.last.budgets
    explicit, traits = explicit_physics(present), present.model.traits
    if present.method.name != "imex-gark2" or traits.constrained or not explicit:
        return
    fast = max(explicit, key=lambda name: _time_error(state, [name]))
    share = _time_error(state, [fast]) / (
        sum(_time_error(state, [k]) for k in present.model.problem.physics) or 1
    )
    if share > 1 / 2 and len(present.model.problem.physics) > 1:
        method = multirate(fast)
        alone = traits.sources.issuperset(set(explicit) - {fast})
        why = f"The explicit physics {fast!r} carried {share:.0%} of the error in time. "
        option = _option(state, method, 1.0, 2, method.ratio if alone else 1.0, why)
        indicators = {
            k: b.steps() - (1 - method.ratio**-2) * b.steps(fast) for k, b in budgets.items()
        }
        yield replace(option, indicators=indicators)


def _option(
    state: State, method: Method, gain: float, order: float, stability: float, why: str
) -> MethodOption:
    """Return the option of a method that multiplies the errors of the present steps by `gain`."""
    if _is_erratic(state):
        gain, order = 1.0, min(order, _order(state))
    if state.policy.promise != "goal":
        tuning = state.policy.tuning
        gain *= _bar_share(order, tuning) / _bar_share(_order(state), tuning)
    indicators = {name: gain * budget.steps() for name, budget in state.last.budgets.items()}
    change = _change(
        state.last.discretization, method, f"after cycle {len(state.cycles)}", why.strip()
    )
    return MethodOption(method, indicators, order, stability, change)


def _bar_share(order: float, tuning: Tuning) -> float:
    """Return the share of the error in time that the bar of a third level holds."""
    tail = tail_of(Levels(1.0, 1.0, 2.0**-order).as_expected(), tuning)
    return tail.bar / (1 + tail.value)


def _time_error(state: State, names: list[str]) -> float:
    """Return the time error of some physics together, summed over the goals in tolerances."""
    return sum(
        float(np.abs(sum(budget.steps(name) for name in names)).sum()) / state.allowed[goal]
        for goal, budget in state.last.budgets.items()
    )


def _balances(state: State, explicit: list[str]) -> bool:
    """Return whether the time errors of the explicit and the implicit physics cancel."""
    names = list(state.last.discretization.model.problem.physics)
    apart = _time_error(state, explicit) + _time_error(
        state, [k for k in names if k not in explicit]
    )
    return apart > state.policy.tuning.cancelling * _time_error(state, names)


def _why_higher_order(state: State) -> str:
    multiple = _time_error(state, list(state.last.discretization.model.problem.physics))
    return f"The errors of the steps added up to {rounded(multiple)} times the tolerance. "


def _why_implicit(moved: tuple[str, ...], limited: bool) -> str:
    names = ", ".join(map(repr, moved))
    if limited:
        return f"Stability limited the steps while {names} was explicit. "
    return f"The coupling of the explicit {names} with the implicit physics lost accuracy. "


def _change(present: Discretization, method: Method, when: str, why: str) -> Change:
    how = f"Give --method {quote(method.name)}."
    overrule = (
        k.implicit or k.explicit for k in (present.method, method) if isinstance(k, ImexMethod)
    )
    if isinstance(method, ImexMethod) and any(overrule):
        listed = (*present.model.problem.implicit, *method.implicit)
        names = [name for name in listed if name not in method.explicit]
        how = f"Write implicit={names} in the problem, and give --method {method.tableau.name}."
    what = f"The method went from {present.method.name} to {method.name} {when}."
    return Change("method", what, why, how)
