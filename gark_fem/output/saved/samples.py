"""Fields with a Piola map on cells that are not affine, as their values at points.

A CheckpointFile projects such a field into polynomials, which do not hold it. Its values at enough
points of each cell do determine it.
"""

from functools import partial

from firedrake import (
    Function,
    FunctionSpace,
    TensorFunctionSpace,
    TrialFunction,
    assemble,
    interpolate,
)
from petsc4py import PETSc

from gark_fem.errors import NumericalError
from gark_fem.fem.functions import dump, load
from gark_fem.stepping import multiply_transpose


def needs_samples(field: Function) -> bool:
    is_mapped = not field.ufl_element().pullback.is_identity
    return is_mapped and not field.function_space().mesh().is_piecewise_linear_simplex_domain()


def sampled(field: Function) -> Function:
    """Return a field's values at the nodes of a broken space that holds its reference shapes."""
    mesh, shape = field.function_space().mesh(), field.ufl_shape
    degree = field.ufl_element().embedded_superdegree
    family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
    broken = partial(TensorFunctionSpace, shape=shape) if shape else FunctionSpace
    return Function(broken(mesh, family, degree)).interpolate(field)


def restore(field: Function, samples: Function) -> None:
    """Give a field the values for which `sampled` returns the samples. Collective."""
    space = field.function_space().collapse()
    sampling = assemble(
        interpolate(TrialFunction(space), samples.function_space()), mat_type="aij"
    ).petscmat
    solver, found = PETSc.KSP().create(sampling.comm), Function(space)
    solver.setOperators(sampling.transposeMatMult(sampling))
    solver.setType("cg")
    solver.pc.setType("jacobi")
    solver.setTolerances(rtol=1e-15, atol=0.0)
    solver.solve(multiply_transpose(sampling, dump(samples)), values := dump(found))
    if (reason := solver.getConvergedReason()) <= 0:
        raise NumericalError(
            f"The saved field {field.name()!r} could not be restored from its values at points: "
            f"the linear solver stopped with PETSc's reason {reason}."
        )
    field.dat.data[...] = load(found, values).dat.data_ro
