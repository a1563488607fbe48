"""What the user writes for a system without a mesh."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from gark_fem.goals import AnyGoal, by_name, simple_goals
from gark_fem.questions import Crossing, Event, SimpleGoal, named_events
from gark_fem.stepping import SolverParameters

UserFunction: TypeAlias = Callable[..., ArrayLike]
"""f(t, y, ...). Each further argument is the name of one of the problem's parameters."""


@dataclass(frozen=True, eq=False)
class OdeGoal(SimpleGoal[UserFunction]):
    """The number that is wanted: `final` at the end time, plus `running` integrated over time,
    plus the largest value of `peak`. Or else it is a `value`, a curve of values, or a time.

    A job raises an `InputError` if all parts are missing.

    Parameters
    ----------
    final : function, optional
        A function of (t, y) and, by name, of any parameters. It is evaluated at the end time.
    running : function, optional
        The same, integrated over time.
    window : pair of float, optional
        The times between which `running` is integrated, and `peak` and `time_of` are looked for.
        The default is the whole run.
    peak : function, optional
        A function like `final`, whose largest value over time is added.
    value : function, optional
        A function like `final`, which is read at the time or the times `at`.
    at : float or sequence of float, optional
        One time, or the times of a curve. The result then has the goal among its `curves`.
    time_of : Crossing or OdeGoal, optional
        The goal is the first time of this crossing, or the time of this goal's `peak`.
    measured : float or sequence of float, optional
        What `fit` compares the goal with: a value for each entry. NaN or None is a gap.
    sigma : float or sequence of float, optional
        The standard deviation of the noise in `measured`. By default the misfit shows it.
    asks : optional
        This is for the package's own use. Leave it out.

    Examples
    --------
    >>> from gark_fem import OdeGoal
    >>> late_energy = OdeGoal(running=lambda t, y: y @ y, window=(0.5, 1.0))
    >>> course = OdeGoal(value=lambda t, y: y[0], at=[0.25, 0.5, 0.75])
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class OdeProblem:
    """The system M y' = the sum of the physics, without a mesh.

    The job that is given the problem checks it, and raises an `InputError` that names any mistake.

    Parameters
    ----------
    physics : dict of str to function
        The terms of the right side by name. Each takes (t, y) and, by name, the parameters that it
        needs, and returns a slope for each unknown.
    initial : sequence of float, or function
        The initial values, or a function of parameters that returns them. For an algebraic unknown
        the value is a first guess.
    goal : OdeGoal, CombinedGoal, Sensitivity, or dict of them
        One goal, or several by name.
    t_span : pair of float
        The start and the end time.
    dt : float
        The longest step of the first grid.
    implicit : collection of str, optional
        The names of the stiff physics. By default there are none.
    jacobians : dict of str to function, optional
        ∂F/∂y for any of the physics. The others are differentiated numerically.
    mass : array or function, optional
        M or its diagonal, by default the identity. It may be singular. A function like those of
        the physics gives the stored quantity m(t, y), whose time derivative is their sum.
    parameters : dict of str to number, array or TimeSeries, optional
        What `gradient` differentiates by. `Sensitivity`, `fit` and `optimize` take single numbers.
        A function is given a series' value at t.
    controls : dict of str to sequence of float, optional
        Times for the parameters that vary in time. A function is given the value at t: linear
        between the times, or constant between them if there is one more time than there are values.
    jumps : sequence of float, optional
        Times at which the data jumps. They are always step boundaries.
    fields : sequence of str, optional
        A name for each unknown.
    method : str, optional
        The method to use where a job names none.
    local_tol : float, optional
        Choose the steps by local error control with this tolerance, unless a job gives its own.
    solver_parameters : dict, optional
        PETSc options for the equations of implicit stages.
    until : Crossing, optional
        The run ends there, if that comes before the end of `t_span`.
    events : list of Event, optional
        What switches parameters or resets the state during the run.

    Examples
    --------
    >>> import gark_fem
    >>> problem = gark_fem.OdeProblem(
    ...     physics={"decay": lambda t, y: -y},
    ...     initial=[1.0],
    ...     goal=gark_fem.OdeGoal(final=lambda t, y: y[0]),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.01,
    ... )
    >>> round(gark_fem.solve(problem).goal, 3)
    0.368
    """

    physics: Mapping[str, UserFunction]
    initial: Any
    goal: AnyGoal[OdeGoal] | Mapping[str, AnyGoal[OdeGoal]]
    t_span: tuple[float, float]
    dt: float
    implicit: Collection[str] = ()
    jacobians: Mapping[str, UserFunction] = field(default_factory=dict)
    mass: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    controls: Mapping[str, Sequence[float]] = field(default_factory=dict)
    jumps: Sequence[float] = ()
    fields: Sequence[str] | None = None
    method: str | None = None
    local_tol: float | None = None
    solver_parameters: SolverParameters = field(default_factory=dict)
    until: Crossing[UserFunction] | None = None
    events: Sequence[Event[UserFunction]] = ()

    @property
    def named_events(self) -> Mapping[str, Event[UserFunction]]:
        return named_events(self.events, self.until)

    @property
    def named_goals(self) -> Mapping[str, AnyGoal[OdeGoal]]:
        return by_name(self.goal)

    @property
    def goals(self) -> Mapping[str, OdeGoal]:
        """The simple goals, with those that the combined ones are made of, and the guards."""
        guards = {name: OdeGoal(time_of=event.when) for name, event in self.named_events.items()}
        return simple_goals(self.named_goals) | guards
