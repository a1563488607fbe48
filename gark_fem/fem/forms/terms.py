"""Forms as the terms and functionals of a `System`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from math import inf
from typing import Self

import ufl
from firedrake import Constant, Function, TrialFunction
from ufl.classes import Conditional

from gark_fem.fem.forms.assembly import (
    Directions,
    NumberAssembler,
    VectorAssembler,
    Workspace,
)
from gark_fem.fem.forms.cut_cells import decided_at_corners
from gark_fem.fem.forms.integrals import FormIntegral, form_derivative
from gark_fem.fem.forms.matrices import matrix_assembler
from gark_fem.fem.forms.switches import Switches
from gark_fem.fem.functions import load
from gark_fem.fem.quadrature import with_fixed_quadrature
from gark_fem.fem.symbolic import (
    degrees,
    l2_product,
    nodes_of,
    with_restricted_fields,
)
from gark_fem.stepping import (
    Array,
    Mat,
    Parameters,
    Vec,
    multiply,
    multiply_transpose,
    note_symmetry,
    without_zeros,
    zero_diagonal,
)


class _Form(ABC):
    """What physics and goals have in common."""

    def __init__(self, form: ufl.Form, work: Workspace, resolve_jumps: bool = True) -> None:
        self._work = work
        self.form = self._written = with_fixed_quadrature(with_restricted_fields(work.adopt(form)))
        self._lowest, highest = degrees(self.form, work.u)
        self.degree = None if highest == inf else int(highest)
        self.jumps: bool | None = False
        self.kinks = False
        if resolve_jumps and self.degree is None:
            self._switches = Switches(self.form, work.u, work.t, set(work.signals))
            self.jumps = self._switches.found
            self.kinks = self._switches.reads_state and not self.jumps
        if self.jumps:
            self.form = self._switches.resolved()

    def between(self, t: float, start: Vec, end: Vec | None) -> Self:
        if not self.jumps:
            return self
        start_state, end_state, moving, secant = self._secant
        load(start_state, start)
        load(end_state, start if end is None else end)
        moving.assign(end is not None)
        return secant

    @cached_property
    def _secant(self) -> tuple[Function, Function, Constant, Self]:
        inputs = Function(self._work.space), Function(self._work.space), Constant(0.0)
        return *inputs, type(self)(self._switches.between(*inputs), self._work, False)

    @cached_property
    def at_corners(self) -> Self:
        """The form with its conditions in x decided at the corners of the cells, if it has any."""
        form = None if self.jumps else decided_at_corners(self.form)
        return self if form is None else type(self)(form, self._work, False)

    @cached_property
    def constant_jacobian(self) -> bool:
        if self.degree not in (0, 1):
            return False
        work = self._work
        return work.t not in work.inputs(form_derivative(self.form, work.u, work.operand))

    @abstractmethod
    def assemblers(self) -> list[Callable[[], object]]:
        """Return the assemblers that `value` needs. Their kernels begin to compile."""

    @abstractmethod
    def value(self, t: float, y: Vec) -> Vec | float: ...

    def as_written(self, t: float, y: Vec) -> Vec | float:
        """Return the value that Firedrake should find too.

        A form with a conditional is assembled as it stands. We may have resolved its jump, or made
        its matrix with another kernel, which can round a point on the jump to the other side.
        """
        if not (self.jumps or nodes_of(self._written, Conditional)):
            return self.value(t, y)
        self._work.set(t, y)
        if self._written.arguments():
            return VectorAssembler(self._written, self._work.space)()
        return NumberAssembler(self._written)()


class FormFunctional(_Form):
    """A goal's form. See `Functional`."""

    def assemblers(self) -> list[Callable[[], object]]:
        return [self._integral.gradient if self._is_linear else self._integral.value]

    def value(self, t: float, y: Vec) -> float:
        if self._is_linear:
            return float(self._constant_gradient.dot(y))
        self._work.set(t, y)
        return self._integral.value()

    def gradient(self, t: float, y: Vec) -> Vec:
        if self.constant_jacobian:
            return self._constant_gradient
        self._work.set(t, y)
        return self._integral.gradient()

    def parameter_gradient(self, t: float, y: Vec) -> Parameters:
        self._work.set(t, y)
        return self._integral.parameter_gradient()

    def by_cell(self, t: float, y: Vec, weight: Vec | None) -> Array:
        self._work.set(t, y)
        return self._integral.by_cell()

    def over(self, start: tuple[float, Vec], end: tuple[float, Vec]) -> Self:
        if not self.jumps:
            return self
        for (t, state), (time, values) in zip(self._ends, (start, end), strict=True):
            t.assign(time)
            load(state, values)
        return self._mean

    def by_ends(self, t: float, y: Vec) -> list[Vec]:
        if not self.jumps:
            return []
        self._work.set(t, y)
        return [assemble() for assemble in self._by_ends]

    @property
    def _is_linear(self) -> bool:
        return self.constant_jacobian and self._lowest >= 1

    @cached_property
    def _ends(self) -> list[tuple[Constant, Function]]:
        return [(Constant(0.0), Function(self._work.space)) for _ in range(2)]

    @cached_property
    def _mean(self) -> Self:
        return type(self)(self._switches.over(*self._ends), self._work, False)

    @cached_property
    def _by_ends(self) -> list[VectorAssembler]:
        work = self._work
        return [
            VectorAssembler(form_derivative(self._mean.form, state, work.v), work.space)
            for _, state in self._ends
        ]

    @cached_property
    def _integral(self) -> FormIntegral:
        return FormIntegral(self.form, self._work)

    @cached_property
    def _constant_gradient(self) -> Vec:
        return self._integral.gradient()


class FormTerm(_Form):
    """A physics, or the mass form. See `Term`.

    What is constant is assembled once: K if the form is K y + f(t), and f if it is steady too.
    """

    def assemblers(self) -> list[Callable[[], object]]:
        if not self._has_matrix:
            return [self._value]
        has_source = self._lowest < 1 or self._source_varies
        return [self._jacobian, self._value] if has_source else [self._jacobian]

    def value(self, t: float, y: Vec) -> Vec:
        if self._matrix is None or self._source_varies:
            self._work.set(t, y)
            return self._value()
        result = multiply(self._compact, y)
        if self._source is not None:
            result.axpy(1.0, self._source)
        return result

    def jacobian(self, t: float, y: Vec) -> Mat:
        if self._matrix is not None:
            return self._matrix
        self._work.set(t, y)
        return self._jacobian()

    def tangent(self, t: float, y: Vec, direction: Vec) -> Vec:
        if self._matrix is not None:
            return multiply(self._compact, direction)
        self._work.set(t, y, direction)
        return self._tangent()

    def adjoint(self, t: float, y: Vec, weight: Vec) -> Vec:
        if self._matrix is not None:
            return multiply_transpose(self._compact, weight)
        self._work.set(t, y, weight)
        return self._weighted.gradient()

    def rounding(self, t: float, y: Vec) -> Vec:
        if self._matrix is None or self._source_varies:
            return self._work.zeros()
        self._work.set(t, y, y)
        return self._tangent() - multiply(self._compact, y)

    def parameter_tangent(self, t: float, y: Vec, direction: Parameters) -> Vec:
        if not direction.keys() & self._directions.parameters.keys():
            return self._work.zeros()
        self._work.set(t, y)
        self._directions.set(direction)
        return self._parameter_tangent()

    def parameter_adjoint(self, t: float, y: Vec, weight: Vec) -> Parameters:
        if not self._weighted.has_parameters:
            return {}
        self._work.set(t, y, weight)
        return self._weighted.parameter_gradient()

    def by_cell(self, t: float, y: Vec, weight: Vec | None) -> Array:
        """Return each cell's share of weight · F(t, y)."""
        self._work.set(t, y, weight)
        return self._weighted.by_cell()

    @property
    def _has_matrix(self) -> bool:
        return self.degree == 1 and self.constant_jacobian

    @cached_property
    def _matrix(self) -> Mat | None:
        fields = self._work.fields.values()
        return note_symmetry(self._jacobian(), fields) if self._has_matrix else None

    @cached_property
    def _compact(self) -> Mat:
        """The matrix for products. Only a form that misses some cells can be mostly zeros."""
        is_everywhere = any(
            each.integral_type() == "cell" and each.subdomain_id() == "everywhere"
            for each in self.form.integrals()
        )
        return self._matrix if is_everywhere else without_zeros(self._matrix)

    @cached_property
    def _source_varies(self) -> bool:
        return self._work.t in self._work.inputs(self.form)

    @cached_property
    def _source(self) -> Vec | None:
        if self._lowest >= 1:
            return None
        self._work.u.zero()
        return self._value()

    @cached_property
    def _value(self) -> VectorAssembler:
        return VectorAssembler(self.form, self._work.space)

    @cached_property
    def _jacobian(self) -> Callable[[], Mat]:
        trial = TrialFunction(self._work.space)
        form = form_derivative(self.form, self._work.u, trial)
        if form.empty():  # UFL drops a zero form's arguments, without which there is no matrix.
            form = Constant(0.0) * l2_product(trial, self._work.v)
        return matrix_assembler(form)

    @cached_property
    def _tangent(self) -> VectorAssembler:
        work = self._work
        return VectorAssembler(form_derivative(self.form, work.u, work.operand), work.space)

    @cached_property
    def _weighted(self) -> FormIntegral:
        (test,) = self.form.arguments()
        return FormIntegral(ufl.replace(self.form, {test: self._work.operand}), self._work)

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self.form, self._work)

    @cached_property
    def _parameter_tangent(self) -> VectorAssembler:
        return VectorAssembler(self._directions.derivative, self._work.space)


class NoMass(FormTerm):
    """The mass form of a steady problem, whose matrix of zeros needs no assembly."""

    @cached_property
    def _jacobian(self) -> Callable[[], Mat]:
        return partial(zero_diagonal, self._work.layout)
