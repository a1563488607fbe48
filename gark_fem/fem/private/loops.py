"""Firedrake's loops over the cells, bound to their arguments once for many calls."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    Function,
    interpolate,
)
from firedrake.assemble import (
    OneFormAssembler,
    get_assembler,
)
from firedrake.interpolation import get_interpolator
from mpi4py.MPI import Comm
from numpy.typing import NDArray
from pyop2 import op2
from pyop2.global_kernel import GlobalKernel, compile_global_kernel
from ufl.classes import Expr

from gark_fem.deadline import check_deadline
from gark_fem.fem.private.compilers import start_compiling

PORTIONS = 16


def bound_assembly(forms: Sequence[ufl.Form], result: Cofunction) -> Callable[[], object]:
    """Return a function that assembles a sum of 1-forms into `result`.

    The kernels' arguments are found once, because Firedrake spends more time on that than a small
    mesh spends in its kernel.
    """
    assemblers = list(map(get_assembler, forms))
    has_loops = all(hasattr(assembler, "parloops") for assembler in assemblers)
    if has_loops and all(isinstance(dat, op2.Dat) for dat in result.dat):
        return _Kernels(assemblers, result)
    return partial(get_assembler(sum(forms[1:], forms[0])).assemble, tensor=result)


class _Kernels:
    """The compiled kernels of some 1-forms, called directly, with the halo exchanges they need."""

    def __init__(self, assemblers: Sequence[OneFormAssembler], result: Cofunction) -> None:
        for assembler in assemblers:
            start_compiling(assembler, result)
        # The loops own the arrays that the calls point into.
        self._loops = [loop for assembler in assemblers for loop in assembler.parloops(result)]
        self._arguments = [(loop.iterset.size, loop.arglist) for loop in self._loops]
        self._outputs = list(result.dat)
        self._parallel = result.comm.size > 1
        inputs = (argument.data for loop in self._loops for argument in loop.arguments[1:])
        with_halos = [data for data in inputs if isinstance(data, op2.Dat | op2.MixedDat)]
        self._inputs = with_halos if self._parallel else []

    @cached_property
    def _kernels(self) -> list[Callable[..., object]]:
        return [compile_global_kernel(loop.global_kernel, loop.comm) for loop in self._loops]

    def __call__(self) -> None:
        for data in self._inputs:
            data.global_to_local_begin(op2.READ)
            data.global_to_local_end(op2.READ)
        for output in self._outputs:
            output._data.fill(0.0)
        for kernel, (size, arguments) in zip(self._kernels, self._arguments, strict=True):
            kernel(0, size, *arguments)
        for output in self._outputs if self._parallel else ():
            output.local_to_global_begin(op2.INC)
            output.local_to_global_end(op2.INC)


@contextmanager
def in_portions() -> Iterator[None]:
    """Make each loop over the cells look at the deadline a few times on its way."""
    whole = GlobalKernel.__call__

    def call(kernel: GlobalKernel, comm: Comm, start: int, end: int, *arguments: object) -> None:
        for first, last in pairwise(
            np.linspace(start, end, PORTIONS + 1).round().astype(int).tolist()
        ):
            check_deadline(comm.size)
            whole(kernel, comm, first, last, *arguments)

    with patch.object(GlobalKernel, "__call__", call):
        yield


def bound_interpolation(
    expression: Expr, target: Function, cells: NDArray[np.intp] | None = None
) -> Callable[[], object]:
    """Return a function that does `target.interpolate(expression)`.

    Its loop is built only once, because building it is most of the cost. If some of this rank's
    `cells` are given, the others are left out.
    """
    space = target.function_space()
    subset = None if cells is None else op2.Subset(space.mesh().unique().cell_set, cells)
    return get_interpolator(interpolate(expression, space, subset=subset))._get_callable(target)
