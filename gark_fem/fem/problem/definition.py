"""What the user writes: a problem and its goals."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

from firedrake import (
    Constant,
    DirichletBC,
    Function,
    MeshGeometry,
    MixedVectorSpaceBasis,
    VectorSpaceBasis,
)
from ufl import Form
from ufl.core.expr import Expr

from gark_fem.arguments import named, physics_names
from gark_fem.errors import InputError
from gark_fem.fem.domains import meshes_of
from gark_fem.fem.problem.readings import Part, PointValue
from gark_fem.fem.problem.residuals import mass_and_rest
from gark_fem.goals import AnyGoal, by_name, simple_goals
from gark_fem.questions import Crossing, Event, SimpleGoal, named_events
from gark_fem.stepping import SolverParameters

Modes: TypeAlias = VectorSpaceBasis | MixedVectorSpaceBasis | Sequence[Expr]
NO_MASS = Form([])
"""The mass form of a steady problem."""


@dataclass(frozen=True, eq=False)
class Goal(SimpleGoal[Part]):
    """The number that is wanted: `final` at the end time, plus `running` integrated over time,
    plus the largest value of `peak`. Or else it is a `value`, a curve of values, or a time.

    A job raises an `InputError` if no part depends on the state.

    Parameters
    ----------
    final : form, PointValue, Maximum or Profile, optional
        A reading, such as a form without a test function, which is evaluated at the end time.
    running : form or PointValue, optional
        The same, integrated over time.
    window : pair of float, optional
        The times between which `running` is integrated, and `peak` and `time_of` are looked for.
        The default is the whole run.
    peak : form, PointValue or Maximum, optional
        Like `final`, but at the time when it is largest, which is found between the steps. The
        result's `peak_time` says when.
    value : form, PointValue, Maximum or Profile, optional
        Like `final`, but at the time or the times `at`.
    at : float or sequence of float, optional
        One time, or the times of a curve. The result then has the goal among its `curves`.
    time_of : Crossing or Goal, optional
        The goal is the first time of this crossing, or the time of this goal's `peak`.
    measured : float or sequence of float, optional
        What `fit` compares the goal with: a value for each entry. NaN or None is a gap.
    sigma : float or sequence of float, optional
        The standard deviation of the noise in `measured`. By default the misfit shows it.
    asks : optional
        This is for the package's own use. Leave it out.

    Examples
    --------
    >>> from firedrake import *
    >>> from gark_fem import Goal
    >>> V = FunctionSpace(UnitIntervalMesh(8), "CG", 1)
    >>> u = Function(V)
    >>> energy = Goal(final=u**2 * dx)
    >>> late_outflow = Goal(running=u * ds(2), window=(0.5, 1.0))
    >>> course = Goal(value=u * dx, at=[0.25, 0.5, 0.75])
    """


Goals: TypeAlias = AnyGoal[Goal] | Mapping[str, AnyGoal[Goal]]


@dataclass(frozen=True, eq=False)
class Problem:
    """The equation d/dt mass(u, v) = the sum of the physics, for all test functions v.

    A run changes nothing in the problem, not even `u` or `t`. The job that is given the problem
    checks it, and raises an `InputError` that names any mistake.

    Parameters
    ----------
    u : Function
        The state.
    t : Constant
        The time. Data that varies must be an expression in it.
    physics : dict of str to form or PointValue
        The terms of the right side by name, written with `u` and its test function.
    goal : Goal, CombinedGoal, Sensitivity, or dict of them
        One goal, or several by name, which share one forward run.
    t_span : pair of float
        The start and the end time.
    dt : float
        The longest step of the first grid.
    implicit : collection of str, optional
        The names of the stiff physics. By default there are none.
    initial : expression, number or list, optional
        The initial data, or a list with that of each field. The default is the value of `u`.
    bcs : DirichletBC or list of them, optional
        Conditions on the space of `u`, a field or a component. They may depend on `t`.
    mass : form, optional
        The stored quantity, by default ``inner(u, v) * dx``. It may be nonlinear in `u`, depend on
        `t`, and be singular. A field that it leaves out is algebraic.
    nullspace : VectorSpaceBasis, MixedVectorSpaceBasis or list of expressions, optional
        What can be added to the state without any effect. The state is kept orthogonal to it in
        L2. A constant pressure is found without this.
    parameters : dict of str to Constant, Function or TimeSeries, optional
        What `gradient` differentiates by. `Sensitivity`, `fit` and `optimize` take single numbers.
    jumps : sequence of float, optional
        Times at which the data jumps. They are always step boundaries.
    fields : sequence of str, optional
        Names for the parts of a mixed space, or for the components of a vector space.
    solver_parameters : dict, optional
        PETSc options for the equations of implicit stages.
    until : Crossing, optional
        The run ends there, if that comes before the end of `t_span`.
    events : list of Event, optional
        What switches Constants or resets the state during the run.
    appctx : dict, optional
        What Firedrake's Python preconditioners are given. Expressions may hold `u` and `t`.
    near_nullspace : VectorSpaceBasis, MixedVectorSpaceBasis or list of expressions, optional
        States of little energy, such as rigid motions, for a multigrid that you have chosen.

    Examples
    --------
    >>> import gark_fem
    >>> from firedrake import *
    >>> V = FunctionSpace(UnitIntervalMesh(8), "CG", 1)
    >>> u, v, t = Function(V), TestFunction(V), Constant(0.0)
    >>> problem = gark_fem.Problem(
    ...     u,
    ...     t,
    ...     physics={"diffusion": -inner(grad(u), grad(v)) * dx, "source": 2 * t * v * dx},
    ...     implicit=["diffusion"],
    ...     initial=0,
    ...     goal=gark_fem.Goal(final=u * dx),
    ...     t_span=(0.0, 1.0),
    ...     dt=0.1,
    ... )
    >>> round(gark_fem.solve(problem).goal, 10)
    1.0
    """

    u: Function
    t: Constant
    _: KW_ONLY
    physics: Mapping[str, Form | PointValue]
    goal: Goals
    t_span: tuple[float, float]
    dt: float
    implicit: Collection[str] = ()
    initial: Expr | float | Sequence[Expr | float] | None = None
    bcs: Sequence[DirichletBC] | DirichletBC = ()
    mass: Form | None = None
    nullspace: Modes | None = None
    parameters: Mapping[str, Constant | Function] = field(default_factory=dict)
    jumps: Sequence[float] = ()
    fields: Sequence[str] | None = None
    solver_parameters: SolverParameters = field(default_factory=dict)
    until: Crossing[Part] | None = None
    events: Sequence[Event[Part]] = ()
    appctx: Mapping[str, object] = field(default_factory=dict)
    near_nullspace: Modes | None = None

    @classmethod
    def from_residual(
        cls,
        F: Form | Mapping[str, Form | PointValue],
        u: Function,
        t: Constant,
        **arguments: Any,
    ) -> Problem:
        """Return the problem of an equation F = 0 that is written with time derivatives.

        Parameters
        ----------
        F : form, or dict of str to form or PointValue
            The residual, or its terms by name. It is written with `Dt`, or with that of Irksome.
        u : Function
            The state.
        t : Constant
            The time.
        **arguments
            Those of `Problem` other than `physics` and `mass`. By default all terms are implicit.

        Returns
        -------
        Problem
            What `Dt` acts on is its mass. The rest of each term, with the opposite sign, is a
            physics. That of a lone form is called "residual".

        Raises
        ------
        InputError
            If there is no `Dt`, or if its factor depends on the state or switches in time.

        Examples
        --------
        >>> import gark_fem
        >>> from firedrake import *
        >>> V = FunctionSpace(UnitIntervalMesh(8), "CG", 1)
        >>> u, v, t = Function(V), TestFunction(V), Constant(0.0)
        >>> F = gark_fem.Dt(u) * v * dx + inner(grad(u), grad(v)) * dx - 2 * t * v * dx
        >>> problem = gark_fem.Problem.from_residual(
        ...     F, u, t, goal=gark_fem.Goal(final=u * dx), t_span=(0.0, 1.0), dt=0.1
        ... )
        >>> round(gark_fem.solve(problem).goal, 10)
        1.0
        """
        terms = named(F if isinstance(F, Mapping) else {"residual": F}, "F")
        mass, physics = Form([]), dict[str, Form | PointValue]()
        for name, term in terms.items():
            if isinstance(term, PointValue):
                physics[name] = PointValue(-term.expression, term.point)
            elif isinstance(term, Form):
                stored, rest = mass_and_rest(term, u, t, f"The term {name!r}")
                mass += stored
                physics |= {} if rest.empty() else {name: -rest}
            else:
                raise InputError(f"The term {name!r} must be a form, not a {type(term).__name__}.")
        if mass.empty():
            raise InputError(
                "The residual has no Dt of the state `u`. Write `u` in place of a trial function. "
                "Without a time derivative, write a SteadyProblem."
            )
        physics = physics or {next(iter(terms)): Constant(0.0) * mass}
        stiff = physics_names(arguments.pop("implicit", list(terms)), "implicit", terms)
        implicit = [name for name in stiff if name in physics]
        return cls(u, t, physics=physics, mass=mass, implicit=implicit, **arguments)

    @property
    def mesh(self) -> MeshGeometry:
        """The whole mesh. Some fields may live on submeshes of it."""
        return self.meshes[0]

    @property
    def meshes(self) -> list[MeshGeometry]:
        return meshes_of(self.u.function_space())

    @property
    def named_goals(self) -> Mapping[str, AnyGoal[Goal]]:
        return by_name(self.goal)

    @property
    def goals(self) -> Mapping[str, Goal]:
        """The simple goals, with those that the combined ones are made of, and the guards."""
        guards = {name: Goal(time_of=event.when) for name, event in self.named_events.items()}
        return simple_goals(self.named_goals) | guards

    @property
    def named_events(self) -> Mapping[str, Event[Part]]:
        return named_events(self.events, self.until)

    @property
    def is_steady(self) -> bool:
        return self.mass is NO_MASS


@dataclass(frozen=True, eq=False)
class SteadyProblem:
    """The equation 0 = the sum of the physics, for all test functions v.

    Newton's method solves it. If that fails, a descent is tried, and then steps in pseudo-time.
    The job that is given the problem checks it, and raises an `InputError` that names any mistake.

    Parameters
    ----------
    u : Function
        The state.
    physics : dict of str to form or PointValue
        The terms of the equation by name, written with `u` and its test function.
    goal : Goal, CombinedGoal, Sensitivity, or dict of them
        One goal, or several by name. Each has a `final` part only.
    initial : expression, number or list, optional
        The first guess, or a list with that of each field. The default is the value of `u`.
    bcs : DirichletBC or list of them, optional
        Conditions on the space of `u`, a field or a component.
    nullspace : VectorSpaceBasis, MixedVectorSpaceBasis or list of expressions, optional
        What can be added to the state without any effect. The state is kept orthogonal to it in
        L2. A constant pressure is found without this.
    parameters : dict of str to Constant or Function, optional
        What `gradient` differentiates by. `Sensitivity`, `fit` and `optimize` take single numbers.
    fields : sequence of str, optional
        Names for the parts of a mixed space, or for the components of a vector space.
    solver_parameters : dict, optional
        PETSc options.
    appctx : dict, optional
        What Firedrake's Python preconditioners are given. Expressions may hold `u` and `t`.
    near_nullspace : VectorSpaceBasis, MixedVectorSpaceBasis or list of expressions, optional
        States of little energy, such as rigid motions, for a multigrid that you have chosen.

    Examples
    --------
    >>> import gark_fem
    >>> from firedrake import *
    >>> V = FunctionSpace(UnitIntervalMesh(8), "CG", 2)
    >>> u, v = Function(V), TestFunction(V)
    >>> problem = gark_fem.SteadyProblem(
    ...     u,
    ...     physics={"diffusion": -inner(grad(u), grad(v)) * dx, "source": 12 * v * dx},
    ...     bcs=DirichletBC(V, 0, "on_boundary"),
    ...     goal=gark_fem.Goal(final=u * dx),
    ... )
    >>> round(gark_fem.solve(problem).goal, 10)
    1.0
    """

    u: Function
    _: KW_ONLY
    physics: Mapping[str, Form | PointValue]
    goal: Goals
    initial: Expr | float | Sequence[Expr | float] | None = None
    bcs: Sequence[DirichletBC] | DirichletBC = ()
    nullspace: Modes | None = None
    parameters: Mapping[str, Constant | Function] = field(default_factory=dict)
    fields: Sequence[str] | None = None
    solver_parameters: SolverParameters = field(default_factory=dict)
    appctx: Mapping[str, object] = field(default_factory=dict)
    near_nullspace: Modes | None = None


def as_problem(given: object) -> object:
    """Return a steady problem as one step of a `Problem` without mass, and others as they are."""
    if not isinstance(given, SteadyProblem):
        return given
    return Problem(**vars(given), t=Constant(0.0), t_span=(0.0, 1.0), dt=1.0, mass=NO_MASS)
