"""Why a step failed, in the user's terms."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isfinite

from gark_fem.errors import InputError, NumericalError
from gark_fem.stepping.forward.finiteness import LATER, is_never_finite
from gark_fem.stepping.grid import TimeGrid
from gark_fem.stepping.parts import Term
from gark_fem.stepping.plans.plan import Block
from gark_fem.stepping.plans.step import Step
from gark_fem.stepping.vectors import Vec, is_finite

_STIFF = "or list stiff physics in `implicit`"
NO_MEMORY = (
    "An iterative solver has failed, and no factorisation fits into the memory. Raise "
    "--limit-memory, or use more ranks"
)
_GUESS = (
    "Put a closer guess in `initial`, such as the state of an easier case, or check that the "
    "equations have a solution"
)
_SMOOTH = (
    "A root, a norm or a power has no derivative at zero. Add a tiny number under it, as in "
    "sqrt(dot(u, u) + 1e-20)"
)


def explain_failure(step: Step, grid: TimeGrid, n: int, block: Block, cause: str) -> Exception:
    """Return the error for a failed block, traced back to the first value that is not finite."""
    if not_finite := _without_jacobian(step, block):
        cause = f"the Jacobian of {not_finite} is not finite, though its value is"
    if step.system.structure.steady:
        advice = f" {_SMOOTH}." * bool(not_finite)
        remedy = NO_MEMORY if step.system.iterations.lack_memory else _GUESS
        return NumericalError(f"No steady state was found: {cause}. {remedy}.{advice}")
    end = float(grid.times[-1])
    remedy = _SMOOTH if not_finite else _remedy(step, block, cause)
    node, is_lasting = block.nodes[0], bool(not_finite) and n == 0
    for suspect, label, term, evaluate in _evaluations(step, block):
        t = step.times[suspect]
        if is_finite(evaluate(t)):
            continue
        if t > end and is_finite(evaluate(end)):
            return InputError(
                f"{label} is undefined past the end time {end:g}, and {_node_name(step, suspect)} "
                f"of step {n + 1} reads it at t = {t:g}. Use a method whose stages stay inside the "
                "step, such as ars222, or define the data a little further."
            )
        node, cause = suspect, f"{label[0].lower()}{label[1:]} is not finite there"
        remedy = f"Check that it is defined for such states and times, use a smaller dt, {_STIFF}"
        if term is not None and t < end:
            initial = step.system.initial.value(float(grid.times[0]))
            times = t, min(t + LATER * step.h, end)
            is_lasting = is_never_finite(step.system, term, times, initial)
        if is_lasting:
            remedy = "No other state makes it finite, so check its data at that time"
        break
    error = NumericalError(
        f"Step {n + 1} of {len(grid)}, from t = {grid.times[n]:g} with dt = {step.h:g}, failed in "
        f"{_node_name(step, node)} at t = {step.times[node]:g}: {cause}. "
        f"{remedy}."
    )
    error.time, error.is_lasting = float(grid.times[n]), is_lasting
    return error


def _without_jacobian(step: Step, block: Block) -> str | None:
    """Return an implicit physics that has a value but no Jacobian where the step starts."""
    system, y = step.system, step.values[0]
    if block.coupling is None or not is_finite(y):
        return None
    for node in block.nodes:
        for name in step.plan.physics[node]:
            term, t = system.physics[name], step.times[node]
            has_value = term.degree != 0 and is_finite(term.value(t, y))
            if has_value and not isfinite(term.jacobian(t, y).norm()):
                return f"the physics {name!r}"
    return None


def _remedy(step: Step, block: Block, cause: str) -> str:
    if step.system.iterations.lack_memory:
        return NO_MEMORY
    if block.coupling is None and step.stores(block):
        return "The mass form may have become singular. Use a smaller dt, sdirk2 or radau5"
    if block.coupling is None and "PCSETUP" in cause:
        return "The mass matrix is singular: check its coefficient and its quadrature degree"
    if block.coupling is not None and step.system.solver_parameters and "finite" not in cause:
        return "Use a smaller dt, or check the solver_parameters"
    if block.coupling is not None and "DIVERGED_MAX_IT" in cause and "linear solver" in cause:
        return "Use a smaller dt, or ask for a direct solver with --solver ksp_type=preonly"
    solved = {name for node in block.nodes for name in step.plan.physics[node]}
    is_implicit = block.coupling is not None and solved == step.system.physics.keys()
    return "Use a smaller dt" if is_implicit else f"Use a smaller dt, {_STIFF}"


def _evaluations(
    step: Step, last: Block
) -> Iterator[tuple[int, str, Term | None, Callable[[float], Vec]]]:
    """Yield all that the step read up to a block: its node, label, term and value at a time."""
    system, blocks = step.system, step.plan.blocks
    state = step.values[0]
    for block in blocks[: blocks.index(last) + 1]:
        for node in block.nodes:
            if system.boundary is not None:
                yield node, "The boundary data", None, system.boundary.value
            if node in step.values and is_finite(step.values[node]):
                state = step.values[node]
            if system.structure.general_mass:
                yield node, "The mass form", system.mass, partial(system.mass.value, y=state)
            for name in step.plan.physics[node]:
                term = system.physics[name]
                yield node, f"The physics {name!r}", term, partial(term.value, y=state)


def _node_name(step: Step, node: int) -> str:
    if node <= step.plan.start:
        return "meeting the constraints"
    stage = node - step.plan.inputs - step.plan.start + 1
    return "the final update" if node == step.last else f"stage {stage}"
