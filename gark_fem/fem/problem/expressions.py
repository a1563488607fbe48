"""Numbers and lists that a user gives as data, turned into UFL."""

from collections.abc import Iterator, Sequence
from numbers import Real

import numpy as np
import ufl
from ufl.classes import Expr

from gark_fem.errors import InputError
from gark_fem.fem.problem.residuals import refuse_time_derivatives
from gark_fem.fem.symbolic import terminals


def as_expression(value: object, shape: tuple[int, ...], label: str, tested: bool = False) -> Expr:
    """Return a number, a list or an expression as a UFL expression of the given shape.

    A lone number stands for all components, and a scalar may come as a list of one. Only a `tested`
    expression may hold a test function.
    """
    if not shape and isinstance(value, list | tuple) and len(value) == 1:
        (value,) = value
    try:
        if isinstance(value, Real):
            value = np.full(shape, float(value)).tolist()
        if isinstance(value, list | tuple | np.ndarray):
            value = _flattened(value) if len(shape) == 1 else ufl.as_tensor(list(value))
        expression = ufl.as_ufl(value)
    except (TypeError, ValueError):
        expression = None
    if not isinstance(expression, Expr):
        raise InputError(f"{label} must be a UFL expression, not a {type(value).__name__}.")
    refuse_time_derivatives(expression, label)
    if expression.ufl_shape != shape:
        raise InputError(
            f"{label} has the shape {expression.ufl_shape}, but {shape} is needed. "
            "Use as_vector([...]) for several fields."
        )
    if not tested and any(isinstance(leaf, ufl.Argument) for leaf in terminals(expression)):
        raise InputError(f"{label} must not contain a test or trial function.")
    return expression


def entries_of(given: object) -> Iterator[object]:
    """Yield what some nested lists or arrays hold, or the thing itself if it is no list."""
    if hasattr(given, "__array__") and not isinstance(given, Expr):
        yield from np.asarray(given).flat
    elif isinstance(given, Sequence) and not isinstance(given, str):
        for each in given:
            yield from entries_of(each)
    else:
        yield given


def _flattened(parts: Sequence[Expr] | np.ndarray) -> Expr:
    """Return one vector with all the components of some scalars, vectors and tensors."""
    tensors = [ufl.as_vector(p) if isinstance(p, list | tuple) else ufl.as_ufl(p) for p in parts]
    return ufl.as_vector([t[i] if i else t for t in tensors for i in np.ndindex(t.ufl_shape)])
