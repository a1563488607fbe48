"""What the user writes: a problem and its goals."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from firedrake import Constant, DirichletBC, Function, MeshGeometry
from ufl import Form
from ufl.core.expr import Expr


@dataclass(frozen=True, eq=False)
class PointValue:
    """The value of a scalar expression of the state at a point, for use in a `Goal`."""

    expression: Expr
    point: Sequence[float] | float


@dataclass(frozen=True, eq=False)
class Goal:
    """The number that is wanted: `final` at the end time, plus `running` integrated over time.

    With `window=(a, b)`, `running` is integrated from a to b only.
    """

    final: Form | PointValue | None = None
    running: Form | PointValue | None = None
    window: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """d/dt mass(u, v) = the sum of the physics, for all test functions v.

    A run reads the problem and changes nothing in it, not even `u` or `t`.
    """

    u: Function
    t: Constant
    _: KW_ONLY
    physics: Mapping[str, Form]
    goal: Goal | Mapping[str, Goal]
    """One goal, or several by name, which share one forward run."""
    t_span: tuple[float, float]
    dt: float
    """The longest step of the first grid."""
    implicit: Collection[str] = ()
    initial: Any = None
    """An expression to interpolate, or one for each field. By default, the value of `u`."""
    bcs: Sequence[DirichletBC] | DirichletBC = ()
    mass: Form | None = None
    """Linear in `u`; by default `inner(u, v) * dx`. A field that it leaves out is algebraic."""
    parameters: Mapping[str, Constant | Function] = field(default_factory=dict)
    """What `gradient` differentiates by."""
    jumps: Sequence[float] = ()
    """Times at which the data jumps. They are always step boundaries."""
    fields: Sequence[str] | None = None
    """Names for the parts of a mixed space, or the components of a vector space."""
    solver_parameters: Mapping[str, Any] = field(default_factory=dict)
    """PETSc options for the equations of implicit stages."""

    @property
    def mesh(self) -> MeshGeometry:
        return self.u.function_space().mesh().unique()

    @property
    def goals(self) -> Mapping[str, Goal]:
        return self.goal if isinstance(self.goal, Mapping) else {"goal": self.goal}
