"""The size of a space that has not been built."""

from math import comb

from gark_fem.fem.functions import FunctionSpace


def predicted_dofs(field: FunctionSpace, degree: int, growth: float) -> float:
    """Return roughly the unknowns of a field with another degree, on `growth` times the cells."""
    old, cell, dofs = field.ufl_element().degree(), field.ufl_cell(), field.dim() * growth
    if degree == old:
        return float(dofs)
    dimension = cell.topological_dimension
    if not field.finat_element.is_dg():
        gaps = (dofs / field.block_size) ** (1 / dimension) - 1  # between the nodes along an edge
        return float(field.block_size * (gaps * degree / old + 1) ** dimension)
    if cell.is_simplex:
        return float(dofs * comb(degree + dimension, dimension) / comb(old + dimension, dimension))
    return float(dofs * ((degree + 1) / (old + 1)) ** dimension)
