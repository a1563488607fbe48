"""The parts of a Jacobian with the most derivatives and with none.

On coarse cells either may outweigh the other, but on fine ones the first always leads.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import ufl
from firedrake import Constant, TrialFunction
from scipy.sparse import csr_array
from ufl.classes import Argument, Expr, Grad, Zero

from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.diffusivities import Diffusivities
from gark_fem.fem.forms.matrices import matrix_assembler
from gark_fem.fem.symbolic import differentiated, is_zero, nodes_of, substitute
from gark_fem.stepping import Array, Mat, Vec


class JacobianParts:
    """The principal part and the reaction of some physics. Each matrix is valid until the next."""

    def __init__(self, forms: Iterable[ufl.Form], work: Workspace) -> None:
        self._work, trial = work, TrialFunction(work.space)
        jacobians = (differentiated(ufl.derivative(form, work.u, trial)) for form in forms)
        integrals = [each for form in jacobians if not is_zero(form) for each in form.integrals()]
        self._cells = [each for each in integrals if each.integral_type() == "cell"]
        self._facets = [each for each in integrals if each.integral_type() == "interior_facet"]
        self._values, self._slopes = Constant(0.0), Constant(0.0)

    @property
    def has_principal_part(self) -> bool:
        return self._has_terms(Zero(), ufl.as_ufl(1))

    @property
    def has_reaction(self) -> bool:
        return self._has_terms(ufl.as_ufl(1), Zero())

    @cached_property
    def diffusivities(self) -> Diffusivities:
        return Diffusivities(self._cells, self._work)

    def principal_part(self, t: float, y: Vec) -> Mat:
        """Return the terms with a derivative of both arguments, and those between the cells."""
        return self._assembled(t, y, values=0.0, slopes=1.0)

    def reaction(self, t: float, y: Vec) -> Mat:
        """Return the terms inside the cells that have no derivative of either argument."""
        return self._assembled(t, y, values=1.0, slopes=0.0)

    def sizes_of_transport(self, t: float, y: Vec) -> Array:
        """Return each local row's sum of magnitudes in the terms with one derivative."""
        both, opposed = (
            csr_array(self._assembled(t, y, sign, 1.0).getValuesCSR()[::-1], shape=y.getSizes())
            for sign in (1.0, -1.0)
        )
        return np.array(abs(both - opposed).sum(axis=1)) / 2

    def _has_terms(self, values: Expr, slopes: Expr) -> bool:
        weighted = (_weighted(each.integrand(), values, slopes) for each in self._cells)
        return any(len(nodes_of(each, Argument)) > 1 for each in weighted)

    def _assembled(self, t: float, y: Vec, values: float, slopes: float) -> Mat:
        self._work.set(t, y)
        self._values.assign(values)
        self._slopes.assign(slopes)
        return self._assemble()

    @cached_property
    def _assemble(self) -> Callable[[], Mat]:
        values, slopes = self._values, self._slopes
        cells = [k.reconstruct(_weighted(k.integrand(), values, slopes)) for k in self._cells]
        facets = [k.reconstruct(slopes * k.integrand()) for k in self._facets]
        return matrix_assembler(ufl.Form(cells + facets))


def _weighted(integrand: Expr, values: Expr, slopes: Expr) -> Expr:
    """Return an integrand with a factor on its arguments, and another on their derivatives."""
    new = {each: values * each for each in nodes_of(integrand, Argument)}
    new |= {each: slopes * each for each in nodes_of(integrand, Grad) if nodes_of(each, Argument)}
    return substitute(integrand, new)
