"""A problem's physics and goals as the terms and objectives of a `System`."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import ufl
from firedrake import Constant

from gark_fem.arguments import Interval
from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.cellwise import FormMaximum, FormProfile
from gark_fem.fem.forms.points import as_form, present_value
from gark_fem.fem.forms.terms import FormFunctional, FormTerm
from gark_fem.fem.problem.definition import Goal, Problem
from gark_fem.fem.problem.form_checks import compiling
from gark_fem.fem.problem.readings import Maximum, PointValue, Profile, plus
from gark_fem.fem.symbolic import terminals
from gark_fem.questions import Crossing, question_of
from gark_fem.stepping import Functional, Objective

FormPart = TypeVar("FormPart", FormTerm, FormFunctional)
Evaluated = TypeVar("Evaluated", FormTerm, FormFunctional, FormMaximum)


def prepared(
    problem: Problem,
    work: Workspace,
    part: ufl.Form | PointValue,
    label: str,
    kind: type[FormPart],
    span: Interval | None = None,
) -> FormPart:
    """Return a form as a term or a functional, whose kernels have begun to compile.

    `span` holds the times at which it counts, if those are not all of the run.
    """
    form = as_form(part, problem, work, label, span or problem.t_span)
    with compiling(label):
        term = kind(form, work)
        term.assemblers()
    return term


def tried(problem: Problem, work: Workspace, term: Evaluated, label: str) -> Evaluated:
    """Evaluate a term once, so that one that cannot be compiled is reported with its label."""
    with compiling(label):
        term.value(problem.t_span[0], work.zeros())
    return term


def objective(problem: Problem, work: Workspace, name: str) -> Objective:
    """Return one of a checked problem's simple goals."""
    goal, (start, end) = _with_plain_level(problem.goals[name], problem), problem.t_span
    question, is_guard = question_of(name, goal, problem.named_events), name in problem.named_events
    label = f"The reading of `{name}`" if is_guard else "The goal"
    if question.kind == "value" and not question.follows:
        start, end = min(question.times, default=end), max(question.times, default=end)
    spans = {"final": (end, end), "running": goal.window, "reading": goal.window or (start, end)}
    found = Objective(window=goal.window or (-np.inf, np.inf), question=question)
    parts: dict[str, Functional] = {}
    for kind, part in goal.parts.items():
        if isinstance(part, Profile):
            with compiling(label):
                profile = FormProfile(part, problem, work, label)
            found, parts[kind] = replace(found, profile=profile), profile.functional
        elif isinstance(part, Maximum):
            with compiling(label):
                maximum = FormMaximum(part, problem, work)
            found, parts[kind] = (
                replace(found, maximum=maximum),
                tried(problem, work, maximum, label),
            )
        else:
            form = prepared(problem, work, part, label, FormFunctional, spans[kind])
            parts[kind] = tried(problem, work, form, label)
    final, running, reading = map(parts.get, spans)
    return replace(found, final=final, running=running, reading=reading)


def _with_plain_level(goal: Goal, problem: Problem) -> Goal:
    """Return a goal with a number for the level of its crossing.

    If the level holds a parameter, the reading gains a term that is zero and gives the derivative.
    """
    crossing = goal.time_of
    if not isinstance(crossing, Crossing):
        return goal
    level, reading = ufl.as_ufl(crossing.level), crossing.reading
    (number,) = present_value(ufl.as_vector([level]))
    if terminals(level) & set(problem.parameters.values()):
        reading = plus(reading, Constant(number) - level)
    return replace(goal, time_of=replace(crossing, reading=reading, level=float(number)))
