"""A form without arguments, with its gradients and each cell's share of it."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import ufl
from firedrake import FunctionSpace, TestFunction

from gark_fem.fem.domains import whole_mesh
from gark_fem.fem.forms.assembly import (
    Directions,
    NumberAssembler,
    VectorAssembler,
    Workspace,
)
from gark_fem.fem.meshes.submeshes import on_whole
from gark_fem.fem.symbolic import (
    differentiated,
)
from gark_fem.stepping import (
    Array,
    Parameters,
)


def form_derivative(form: ufl.Form, by: ufl.Coefficient, direction: object) -> ufl.Form:
    """Return a form's derivative in a direction, which is an empty form if it vanishes."""
    result = differentiated(ufl.derivative(form, by, direction))
    return result if isinstance(result, ufl.Form) else ufl.Form([])


class FormIntegral:
    """A form without arguments and its derivatives, at the workspace's current values."""

    def __init__(self, form: ufl.Form, work: Workspace) -> None:
        self.form, self._work = form, work

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self.form, self._work)

    @cached_property
    def value(self) -> NumberAssembler:
        return NumberAssembler(self.form)

    @cached_property
    def gradient(self) -> VectorAssembler:
        work = self._work
        return VectorAssembler(form_derivative(self.form, work.u, work.v), work.space)

    @property
    def has_parameters(self) -> bool:
        return bool(self._directions.parameters)

    def parameter_gradient(self) -> Parameters:
        directions = self._directions
        gradient: Parameters = {name: assemble() for name, assemble in self._by_fields.items()}
        for name in directions.constants:
            components = [self._by_constants() for _ in directions.units(name)]
            dual = np.reshape(components, directions.parameters[name].ufl_shape)
            gradient[name] = self._work.spread(name, dual)
        return gradient

    def by_cell(self) -> Array:
        """Return each cell's share of the value. An interior facet is shared by its two cells."""
        whole = whole_mesh(self._work.space)
        shares = (on_whole(whole, mesh, each().array_r) for mesh, each in self._by_cell.items())
        return sum(shares, np.zeros(whole.cell_set.size))

    @cached_property
    def _by_cell(self) -> dict[ufl.Mesh, VectorAssembler]:
        integrals = defaultdict(list)
        for each in self.form.integrals():
            share = TestFunction(FunctionSpace(each.ufl_domain(), "DG", 0))
            share = ufl.avg(share) if each.integral_type() == "interior_facet" else share
            integrals[each.ufl_domain()].append(each.reconstruct(each.integrand() * share))
        return {
            mesh: VectorAssembler(ufl.Form(group), FunctionSpace(mesh, "DG", 0))
            for mesh, group in integrals.items()
        }

    @cached_property
    def _by_constants(self) -> NumberAssembler:
        return NumberAssembler(self._directions.derivative)

    @cached_property
    def _by_fields(self) -> dict[str, VectorAssembler]:
        assemblers = {}
        for name in self._directions.fields:
            field = self._directions.parameters[name]
            space = field.function_space()
            form = form_derivative(self.form, field, TestFunction(space))
            assemblers[name] = VectorAssembler(form, space)
        return assemblers
