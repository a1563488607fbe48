"""Every use of Firedrake's private interface. `tests/fem/test_private.py` covers each."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from firedrake import Cofunction, Constant, DirichletBC, Function, MeshGeometry, interpolate
from firedrake.assemble import OneFormAssembler
from firedrake.interpolation import get_interpolator
from firedrake.mesh import make_mesh_from_mesh_topology
from firedrake.mg.mesh import make_unoverlapped_dm
from petsc4py import PETSc
from pyop2 import op2
from pyop2.global_kernel import compile_global_kernel
from ufl.classes import Expr

from gark_fem.fem.functions import FunctionSpace

_LEVEL = "__level_info__"


def boundary_expression(bc: DirichletBC) -> Expr:
    """The data as the user gave it. The public `function_arg` is already interpolated."""
    return bc._original_arg


def boundary_condition(space: FunctionSpace, expression: Expr, sub_domain: object) -> DirichletBC:
    """A condition for `boundary_expression` to read, which may hold a Function of any space."""
    bc = DirichletBC(space, 0, sub_domain)
    bc._original_arg = expression
    return bc


@contextmanager
def borrowed(mesh: MeshGeometry) -> Iterator[None]:
    """Use a mesh in a hierarchy without leaving it tied to that hierarchy.

    The tie would replace the user's own hierarchy, and keep every finer mesh alive.
    """
    attributes = vars(mesh.topological)
    before = attributes.get(_LEVEL)
    try:
        yield
    finally:
        attributes.pop(_LEVEL, None)
        if before is not None:
            attributes[_LEVEL] = before


@contextmanager
def evaluated_constants() -> Iterator[list[Constant]]:
    """The Constants that are turned into numbers inside the block, alone or in an expression.

    The forms keep no trace of that, so it can only be seen as it happens.
    """
    seen, evaluate = [], Constant.evaluate

    def watched(self: Constant, *arguments: object) -> object:
        seen.append(self)
        return evaluate(self, *arguments)

    Constant.evaluate = watched
    try:
        yield seen
    finally:
        Constant.evaluate = evaluate


def forget_parent(mesh: MeshGeometry) -> None:
    """Let the meshes that this one was refined from be freed."""
    vars(mesh.topological).pop(_LEVEL, None)
    mesh._adaptive_parent = None


def distribution_of(mesh: MeshGeometry) -> dict[str, Any]:
    """The `distribution_parameters` that the mesh was made with."""
    return dict(mesh._distribution_parameters)


def without_overlap(mesh: MeshGeometry) -> PETSc.DMPlex:
    """A new DMPlex with only the cells that each rank owns."""
    return make_unoverlapped_dm(mesh.topology_dm)


def unmoved(mesh: MeshGeometry) -> MeshGeometry:
    """The same topology with the coordinates that its DMPlex holds."""
    return make_mesh_from_mesh_topology(mesh.topology, f"{mesh.name}_unmoved")


def bound_assembly(assembler: OneFormAssembler, result: Cofunction) -> Callable[[], object]:
    """`assembler.assemble(tensor=result)` for a 1-form, with the arguments looked up once.

    Firedrake spends more time on the look-up than a small mesh spends in its kernel.
    """
    if hasattr(assembler, "parloops") and all(isinstance(dat, op2.Dat) for dat in result.dat):
        return _Kernels(assembler, result)
    return lambda: assembler.assemble(tensor=result)


class _Kernels:
    def __init__(self, assembler: OneFormAssembler, result: Cofunction) -> None:
        self._loops = assembler.parloops(result)  # these own the arrays that the calls point into
        self._calls = [
            (compile_global_kernel(loop.global_kernel, loop.comm), loop.iterset.size, loop.arglist)
            for loop in self._loops
        ]
        self._outputs = list(result.dat)
        self._parallel = result.comm.size > 1
        inputs = (argument.data for loop in self._loops for argument in loop.arguments[1:])
        with_halos = [data for data in inputs if isinstance(data, op2.Dat | op2.MixedDat)]
        self._inputs = with_halos if self._parallel else []

    def __call__(self) -> None:
        for data in self._inputs:
            data.global_to_local_begin(op2.READ)
            data.global_to_local_end(op2.READ)
        for output in self._outputs:
            output._data.fill(0.0)
        for kernel, size, arguments in self._calls:
            kernel(0, size, *arguments)
        for output in self._outputs if self._parallel else ():
            output.local_to_global_begin(op2.INC)
            output.local_to_global_end(op2.INC)


def bound_interpolation(expression: Expr, target: Function) -> Callable[[], object]:
    """`target.interpolate(expression)` with its loop built once, which is most of the cost."""
    return get_interpolator(interpolate(expression, target.function_space()))._get_callable(target)
