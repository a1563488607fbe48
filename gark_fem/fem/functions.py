"""Moving values between Firedrake's functions and plain PETSc vectors."""

from typing import TypeAlias

import firedrake
import numpy as np
from finat.finiteelementbase import FiniteElementBase
from firedrake import Cofunction, Constant, Function
from firedrake.functionspaceimpl import WithGeometry
from petsc4py import PETSc
from pyop2.types import Dat, Global

from gark_fem.stepping import Array, Indices, Vec

FunctionSpace: TypeAlias = WithGeometry

Field: TypeAlias = Function | Array
"""A state as the user sees it: a Function, or an array for an ODE."""

Coefficient: TypeAlias = Function | Constant

Presented: TypeAlias = tuple[Cofunction | Array, Field, float]
"""A derivative as the user sees it: its dual, its L2 representative, and the norm of that."""

FAMILIES = {"Lagrange", "Discontinuous Lagrange", "Q", "DQ"}
NODAL_VARIANTS = {None, "spectral", "equispaced", "gll", "gl"}


def load(target: Function | Cofunction, vector: Vec) -> Function | Cofunction:
    """Overwrite a function with a vector's values, and return it."""
    values, start = vector.array_r, 0
    for dat in target.dat:
        data, size = dat.data_wo, _owned_size(dat)
        if isinstance(dat, Global):
            data[...] = np.reshape(dat.comm.bcast(values[start : start + size]), data.shape)
        else:
            data[...] = values[start : start + size].reshape(data.shape)
        start += size
    return target


def dump(source: Function | Cofunction, like: Vec | None = None) -> Vec:
    """Return a new vector with a function's values.

    Passing a vector with the same layout as `like` saves communication.
    """
    parts = [dat.data_ro.reshape(-1)[: _owned_size(dat)] for dat in source.dat]
    if like is None:
        size = sum(len(part) for part in parts)
        vector = PETSc.Vec().createMPI((size, None), comm=source.comm)
    else:
        vector = like.duplicate()
    np.concatenate(parts, out=vector.array_w)
    return vector


def _owned_size(dat: Dat | Global) -> int:
    """Return how many entries of a vector this rank holds for a field.

    Every rank knows the value of a field in "R", but in a vector it belongs to rank 0.
    """
    return int(dat.cdim * (dat.comm.rank == 0 if isinstance(dat, Global) else dat.dataset.size))


def values_by_cell(function: Function) -> Array:
    """Return a field's values on this rank's own cells, by cell, node and component."""
    space = function.function_space()
    values = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
    return values[space.cell_node_map().values]


def numbering(space: FunctionSpace, start: int = 0) -> Function:
    """Return the function whose values are their own rows in a vector, counted from `start`."""
    function = Function(space)
    rows = dump(function)
    rows.array_w[:] = start + np.arange(rows.getLocalSize())
    return load(function, rows)


def owned_rows(numbered: Function) -> Indices:
    """Return the rows that a part of a `numbering` holds on this rank, node by node."""
    rows = numbered.dat.data_ro.astype(PETSc.IntType)
    return rows[:0] if is_uniform(numbered) and numbered.comm.rank else rows


def path_to(subspace: FunctionSpace) -> list[int]:
    """Return the arguments of the calls to `sub` that lead from the whole space to a subspace."""
    path: list[int] = []
    while subspace.parent is not None:
        path.insert(0, subspace.index if subspace.component is None else subspace.component)
        subspace = subspace.parent
    return path


def follow(whole: FunctionSpace | Function, path: list[int]) -> FunctionSpace | Function:
    """Return the part of a space or function at the end of a path from `path_to`."""
    for index in path:
        whole = whole.sub(index)
    return whole


def degrees_of(space: FunctionSpace) -> tuple[int, ...]:
    """Return the degree of each field of a space, except those in the space "R" of constants."""
    return tuple(field.ufl_element().degree() for field in varying_fields(space))


def varying_fields(space: FunctionSpace) -> list[FunctionSpace]:
    return [field for field in space.subspaces if not is_real(field)]


def is_real(field: FunctionSpace) -> bool:
    return bool(field.ufl_element().family() == "Real")


def interpolate_fields(source: Function, target: Function, **options: bool) -> Function:
    """Interpolate field by field, as Firedrake cannot into "R", and return the target."""
    for old, new in zip(source.subfunctions, target.subfunctions, strict=True):
        if is_uniform(old):
            new.dat.data[...] = old.dat.data_ro
        else:
            new.interpolate(old, **options)
    return target


def is_uniform(coefficient: Coefficient) -> bool:
    """Return whether a coefficient is a Constant or a Function in "R", and so has one value."""
    return not isinstance(coefficient, Function) or is_real(coefficient.function_space())


def parts_of(u: Function) -> list[Function]:
    """Return the Functions that share the values of a field of u, or of one of its components."""
    fields = list(u.subfunctions)
    vectors = [f for f in fields if f.ufl_shape]
    return fields + [f.sub(k) for f in vectors for k in range(f.function_space().block_size)]


def is_lagrange(field: FunctionSpace) -> bool:
    element = field.ufl_element()
    return element.family() in FAMILIES and element.variant() in NODAL_VARIANTS


def finat_element(field: FunctionSpace) -> FiniteElementBase:
    """Return a field's reference element. Within a cell, "R" is like DG of degree 0."""
    return (
        firedrake.FunctionSpace(field.mesh(), "DG", 0) if is_real(field) else field
    ).finat_element
