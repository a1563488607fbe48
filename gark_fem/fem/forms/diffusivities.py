"""The coefficients of a Jacobian's principal part, read at many points in each cell."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import ufl
from finat.element_factory import as_fiat_cell
from finat.point_set import PointSet
from finat.ufl import FiniteElement
from firedrake import Function, FunctionSpace, MeshGeometry, VectorFunctionSpace
from ufl.classes import Argument, Conditional, Expr, Grad, SpatialCoordinate

from gark_fem.fem.forms.assembly import Workspace
from gark_fem.fem.forms.cellwise import AtPoints
from gark_fem.fem.forms.resolution import NONLINEAR, shape_of
from gark_fem.fem.functions import load, values_by_cell
from gark_fem.fem.meshes.measures import cells_of_measure
from gark_fem.fem.private.loops import bound_interpolation
from gark_fem.fem.symbolic import degrees, nodes_of, substitute, terminals
from gark_fem.stepping import Array, Vec

POINTS_ALONG_EDGE = (1024, 16, 8)
"""These are for one, two and three dimensions."""
GRADED = 2.0 ** -np.arange(11, 25)  # In 1D, the points crowd towards the ends of a cell.


class Diffusivities:
    """For each component whose diffusivity k is no polynomial, that k and the product k ∇u·∇z.

    The product includes the flux that the gradients of other components drive.
    """

    def __init__(self, integrals: Sequence[ufl.Integral], work: Workspace) -> None:
        """Take the cell integrals of a Jacobian whose fields all live on one mesh."""
        self._work, self._mesh, self._integrals = work, work.space.mesh().unique(), integrals
        self.points, self.weights = _lattice(self._mesh)
        self._pairs: list[tuple[Expr, Expr]] = []
        shape, dimension = work.u.ufl_shape, self._mesh.geometric_dimension
        is_steep = any(self._is_steep(each.integrand()) for each in integrals)
        for index in np.ndindex(shape) if is_steep else ():
            units = np.zeros((dimension, *shape, dimension))
            units[(slice(None), *index)] = np.eye(dimension)
            k = sum(self._principal(unit, unit) for unit in map(ufl.as_tensor, units.tolist()))
            if self._is_steep(k):
                row = ufl.elem_mult(
                    ufl.as_tensor(units.sum(axis=0).tolist()), ufl.grad(work.operand)
                )
                self._pairs.append((k, self._principal(row, ufl.grad(work.u))))

    def __bool__(self) -> bool:
        return bool(self._pairs)

    @property
    def depend_on_state(self) -> bool:
        return any(degrees(k, self._work.u)[1] for k, _ in self._pairs)

    @property
    def may_jump(self) -> bool:
        return any(nodes_of(k, Conditional) for k, _ in self._pairs)

    def read(self, t: float, y: Vec, z: Vec) -> tuple[Array, Array]:
        """Return |k|, and k ∇u·∇z times the cell's volume, by component, cell and point."""
        self._work.set(t, y)
        load(self._work.operand, z)
        samples, update = self._samples
        update()
        values = np.nan_to_num(values_by_cell(samples).transpose(2, 0, 1), posinf=0, neginf=0)
        return abs(values[::2]), values[1::2]

    @cached_property
    def _samples(self) -> tuple[Function, Callable[[], object]]:
        mesh = self._mesh
        rule = AtPoints(PointSet(self.points), self.weights, as_fiat_cell(mesh.ufl_cell()))
        element = FiniteElement("Quadrature", mesh.ufl_cell(), 1, quad_scheme=rule)
        if mesh.ufl_cell() == ufl.hexahedron:  # Firedrake has no such element there.
            degree = POINTS_ALONG_EDGE[-1] - 1
            element = FiniteElement("DQ", ufl.hexahedron, degree, variant="equispaced_interior")
        samples = Function(VectorFunctionSpace(mesh, element, dim=2 * len(self._pairs)))
        volume = abs(ufl.JacobianDeterminant(mesh)) * ufl.classes.ReferenceCellVolume(mesh)
        expression = ufl.as_vector([each for k, e in self._pairs for each in (k, e * volume)])
        return samples, bound_interpolation(expression, samples)

    def _principal(self, test: Expr, trial: Expr) -> Expr:
        """Return the principal part's integrand with given gradients of both arguments."""
        total = ufl.zero()
        for integral, region in zip(self._integrals, self._regions, strict=True):
            integrand = integral.integrand()
            new = {
                node: ufl.zero(*node.ufl_shape)
                for node in nodes_of(integrand, (Argument, Grad))
                if nodes_of(node, Argument)
            }
            new |= {Grad(k): (test, trial)[k.number()] for k in nodes_of(integrand, Argument)}
            total += region * substitute(integrand, new)
        return total

    @cached_property
    def _regions(self) -> list[Expr]:
        """For each integral, a factor that is 1 in its cells and 0 in the others."""
        regions: dict[object, Expr] = {"everywhere": ufl.as_ufl(1)}
        for label in (each.subdomain_id() for each in self._integrals):
            if label not in regions:
                regions[label] = inside = Function(FunctionSpace(self._mesh, "DG", 0))
                inside.dat.data[cells_of_measure(self._mesh, ufl.dx(label))[None]] = 1.0
        return [regions[each.subdomain_id()] for each in self._integrals]

    def _is_steep(self, expression: Expr) -> bool:
        """Return whether an expression holds a function of x or u that is no polynomial."""
        return any(
            leaf is self._work.u or isinstance(leaf, SpatialCoordinate)
            for node in nodes_of(expression, NONLINEAR)
            if (shape := shape_of(node)) is not None
            for leaf in terminals(shape)
        )


def _lattice(mesh: MeshGeometry) -> tuple[Array, Array]:
    """Return the points of a composite midpoint rule, and weights that add up to one."""
    dimension = mesh.topological_dimension
    ends = np.linspace(0, 1, POINTS_ALONG_EDGE[dimension - 1] + 1)
    ends = np.union1d(ends, [*GRADED, *(1 - GRADED)]) if dimension == 1 else ends
    along = ends[:-1] + np.diff(ends) / 2, np.diff(ends)
    points, weights = (np.array([*product(each, repeat=dimension)]) for each in along)
    inside = points.sum(axis=1) < (1 if mesh.ufl_cell().is_simplex else dimension)
    weights = weights[inside].prod(axis=1)
    return points[inside], weights / weights.sum()
