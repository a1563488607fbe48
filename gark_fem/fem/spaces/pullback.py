"""Parameters that are fields live on the base mesh, whatever mesh a slab has.

With P the interpolation from the base mesh, a direction δp moves a slab's field by P δp, and a
derivative g by that field is Pᵀ g on the base mesh.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from firedrake import TrialFunction, assemble, interpolate

from gark_fem.errors import InputError
from gark_fem.fem.functions import FAMILIES, Coefficient, FunctionSpace, is_uniform
from gark_fem.fem.meshes.charts import Chart
from gark_fem.stepping import Mat, Parameters, System, Vec, multiply, multiply_transpose


def pulled_back(
    system: System,
    base: Mapping[str, Coefficient],
    refined: Mapping[str, Coefficient],
    nested: bool,
) -> System:
    """Return the system, differentiated by the `base` parameters instead of the `refined` ones."""
    spaces = {
        name: (field.function_space(), refined[name].function_space())
        for name, field in base.items()
        if not is_uniform(field)
    }
    if not spaces:
        return system
    maps = _Maps(spaces, nested)

    def wrapped(part: Any) -> Any:
        return None if part is None else _PulledBack(part, maps)

    return replace(
        system,
        physics={name: wrapped(term) for name, term in system.physics.items()},
        mass=wrapped(system.mass),
        initial=wrapped(system.initial),
        boundary=wrapped(system.boundary),
        goals={name: goal.with_parts(wrapped) for name, goal in system.goals.items()},
        events={name: wrapped(reset) for name, reset in system.events.items()},
    )


class _Maps:
    """Each field's P, built when a derivative first needs it."""

    def __init__(
        self, spaces: Mapping[str, tuple[FunctionSpace, FunctionSpace]], nested: bool
    ) -> None:
        self._spaces, self._nested = spaces, nested
        self._matrices: dict[str, Mat] = {}

    def apply(self, values: Parameters, transpose: bool) -> Parameters:
        product = multiply_transpose if transpose else multiply
        return {
            name: product(self._matrix(name), value) if name in self._spaces else value
            for name, value in values.items()
        }

    def _matrix(self, name: str) -> Mat:
        if name not in self._matrices:
            self._matrices[name] = _interpolation(*self._spaces[name], self._nested)
        return self._matrices[name]


def _interpolation(source: FunctionSpace, target: FunctionSpace, nested: bool) -> Mat:
    if len(set(source.mesh())) > 1:
        raise InputError(
            "A parameter on several meshes cannot be carried to a finer mesh. Split it."
        )
    if nested and all(field.ufl_element().family() in FAMILIES for field in source.subspaces):
        return Chart(target.mesh().unique(), source.mesh().unique()).prolongation(source, target)
    return assemble(interpolate(TrialFunction(source), target), mat_type="aij").petscmat


class _PulledBack:
    """A `Term`, `Functional` or `Data` whose derivatives are by the base mesh's parameters.

    In each of the three, the direction is the last argument of `parameter_tangent`.
    """

    def __init__(self, part: Any, maps: _Maps) -> None:
        self._part, self._maps = part, maps

    def __getattr__(self, name: str) -> object:
        return getattr(self._part, name)

    def over(self, *ends: tuple[float, Vec]) -> object:
        return _PulledBack(self._part.over(*ends), self._maps)

    def parameter_tangent(self, *arguments: Any) -> Vec:
        *point, direction = arguments
        return self._part.parameter_tangent(*point, self._maps.apply(direction, transpose=False))

    def parameter_adjoint(self, *arguments: float | Vec) -> Parameters:
        return self._maps.apply(self._part.parameter_adjoint(*arguments), transpose=True)

    def parameter_gradient(self, *arguments: float | Vec) -> Parameters:
        return self._maps.apply(self._part.parameter_gradient(*arguments), transpose=True)
