"""The size of a space that has not been built."""

from math import comb

from gark_fem.fem.functions import FunctionSpace


def predicted_dofs(field: FunctionSpace, degree: int, growth: float) -> float:
    """Return roughly the unknowns of a field with another degree, on `growth` times the cells."""
    old, cell, dofs = field.ufl_element().degree(), field.ufl_cell(), field.dim() * growth
    if degree == old:
        return float(dofs)
    dimension = cell.topological_dimension
    if old and not field.finat_element.is_dg():
        gaps = (dofs / field.block_size) ** (1 / dimension) - 1  # between the nodes along an edge
        return float(field.block_size * (gaps * degree / old + 1) ** dimension)
    return float(dofs * dofs_per_cell(field, degree) / dofs_per_cell(field, old))


def dofs_per_cell(field: FunctionSpace, degree: int) -> int:
    """Return the unknowns on one cell of a field with another degree, if it were a Lagrange one."""
    cell = field.ufl_cell()
    dimension = cell.topological_dimension
    nodes = comb(degree + dimension, dimension) if cell.is_simplex else (degree + 1) ** dimension
    return int(field.block_size * nodes)
