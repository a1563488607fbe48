"""Reading and patching what Firedrake keeps to itself of meshes, Functions and conditions."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import reduce
from pathlib import Path
from typing import Any
from unittest.mock import patch

import firedrake
import ufl
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    MeshGeometry,
    NonlinearVariationalSolver,
    PointEvaluator,
    VectorSpaceBasis,
    pointquery_utils,
)
from firedrake.adjoint_utils.blocks import AssembleBlock, FunctionAssignBlock, ProjectBlock
from firedrake.assemble import (
    BaseFormAssembler,
    ExprAssembler,
    ParloopFormAssembler,
)
from firedrake.bcs import BCBase
from firedrake.mesh import AbstractMeshTopology, make_mesh_from_mesh_topology
from firedrake.mg.mesh import make_unoverlapped_dm
from firedrake.projection import ProjectorBase
from mpi4py.MPI import Comm
from petsc4py import PETSc
from pyadjoint import AdjFloat, Block, annotate_tape
from ufl.classes import Expr, FloatValue

from gark_fem.fem.functions import FunctionSpace

_LEVEL = "__level_info__"
_POINT_LOCATION: dict[object, str] = {}

# Each method that evaluates something, with a function from its arguments to what it reads. That
# function returns a pair if the method does not return its result.
_EVALUATIONS: list[tuple[type, str, Callable[..., object]]] = [
    *((Constant, name, lambda self, *_: self) for name in ("evaluate", "values")),
    *((Function, name, lambda self, *_: self) for name in ("evaluate", "at", "__float__")),
    (Function, "assign", lambda self, expression, *_: (expression, self)),
    (PointEvaluator, "evaluate", lambda _, function: function),
    (ParloopFormAssembler, "assemble", lambda self, *_: self._form),
    (BaseFormAssembler, "assemble", lambda self, *_: self._form),
    (ExprAssembler, "assemble", lambda self, *_: self._expr),
    (ProjectorBase, "project", lambda self: self.source),
    (NonlinearVariationalSolver, "solve", lambda self, *_: (self._problem.F, self._problem.u)),
]


def boundary_expression(bc: DirichletBC) -> Expr:
    """Return a condition's present data. The public `function_arg` is already interpolated."""
    update = getattr(bc, "_function_arg_update", None)
    if update is None:
        return bc.function_arg
    owner = getattr(update, "func", update).__self__  # It is an interpolator or a projector.
    return owner.source if isinstance(owner, ProjectorBase) else owner.operand


def vectors_of(basis: VectorSpaceBasis) -> tuple[tuple[Function, ...], bool]:
    """Return the Functions of a basis, and whether it holds the constant too."""
    return basis._vecs, basis._constant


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
def noting_evaluations(note: Callable[[object, object], None]) -> Iterator[None]:
    """Call `note(read, result)` whenever a form or an expression is turned into values.

    The result keeps no trace of what it was made from, so that can only be seen as it happens.
    """
    busy = False

    def watched(
        method: Callable[..., object], read: Callable[..., object]
    ) -> Callable[..., object]:
        def call(*arguments: object, **options: object) -> object:
            nonlocal busy
            if busy:
                return method(*arguments, **options)
            busy = True
            try:
                result = method(*arguments, **options)
            finally:
                busy = False
            item = read(*arguments, *options.values())
            note(*(item if isinstance(item, tuple) else (item, result)))
            return result

        return call

    with ExitStack() as stack:
        for owner, name, read in _EVALUATIONS:
            stack.enter_context(patch.object(owner, name, watched(getattr(owner, name), read)))
        yield


@contextmanager
def noting_adjfloats() -> Iterator[list[AdjFloat]]:
    """Yield a list that collects each AdjFloat that UFL turns into a plain number.

    Firedrake stops annotating while it carries out what it has taped, so those do not count.
    """
    noted, new = list[AdjFloat](), FloatValue.__new__

    def watched(cls: type[FloatValue], value: float) -> object:
        if isinstance(value, AdjFloat) and annotate_tape():
            noted.append(value)
        return new(cls, value)

    with patch.object(FloatValue, "__new__", staticmethod(watched)):
        yield noted


def evaluated_by(block: Block) -> list[ufl.Form | Expr]:
    """Return what a block on the tape has assembled, interpolated, projected or assigned."""
    item = None
    if isinstance(block, AssembleBlock):
        item = block.form
    elif isinstance(block, ProjectBlock):
        item = block.rhs
    elif isinstance(block, FunctionAssignBlock):
        item = block.expr
    item = item.ufl_operands[0] if isinstance(item, ufl.Interpolate) else item
    return [item] if isinstance(item, ufl.Form | Expr) else []


@contextmanager
def reading_gmsh_through(
    prepared: Callable[[Path, Comm], AbstractContextManager[Path]],
) -> Iterator[None]:
    """Make `Mesh("file.msh")` read the file that `prepared` gives in its place."""
    read = firedrake.mesh._from_gmsh

    def from_gmsh(filename: str, comm: Comm | None = None) -> PETSc.DMPlex:
        with prepared(Path(filename), comm or firedrake.COMM_WORLD) as path:
            return read(str(path), comm)

    with patch.object(firedrake.mesh, "_from_gmsh", from_gmsh):
        yield


@contextmanager
def resolving_labels(numbered: Callable[[object, int], object], top: int) -> Iterator[None]:
    """Make Firedrake's own calls take the labels that `numbered(labels, dimension)` knows.

    `top` is the dimension of the cells, for a measure that does not know its mesh yet.
    """
    measure, condition = ufl.Measure.__init__, BCBase.__init__
    cells, submesh = AbstractMeshTopology.cell_subset, firedrake.mesh.dmcommon.submesh_create

    def of_measure(self: ufl.Measure, *arguments: object, **options: object) -> None:
        measure(self, *arguments, **options)
        dimension = top if self.ufl_domain() is None else self.ufl_domain().topological_dimension
        labels = numbered(self.subdomain_id(), dimension - (self.integral_type() != "cell"))
        self._subdomain_id = labels[0] if isinstance(labels, tuple) and len(labels) == 1 else labels

    def of_condition(self: BCBase, space: FunctionSpace, sub_domain: object) -> None:
        condition(self, space, sub_domain)
        self.sub_domain = numbered(self.sub_domain, space.mesh().topological_dimension - 1)

    def of_cells(self: AbstractMeshTopology, subdomain_id: object, *others: object) -> object:
        labels = numbered(subdomain_id, self.topology_dm.getDimension())
        if labels is subdomain_id or not isinstance(labels, tuple):
            return cells(self, subdomain_id, *others)
        return reduce(lambda one, other: one.union(other), (cells(self, k) for k in labels))

    def of_submesh(
        plex: PETSc.DMPlex,
        dimension: int | None,
        name: str | None,
        labels: object,
        *others: object,
        **options: object,
    ) -> object:
        labels = numbered(labels, plex.getDimension() if dimension is None else dimension)
        return submesh(plex, dimension, name, labels, *others, **options)

    with (
        patch.object(ufl.Measure, "__init__", of_measure),
        patch.object(BCBase, "__init__", of_condition),
        patch.object(AbstractMeshTopology, "cell_subset", of_cells),
        patch.object(firedrake.mesh.dmcommon, "submesh_create", of_submesh),
    ):
        yield


def with_cached_point_location() -> AbstractContextManager[object]:
    """Keep the code that finds points in cells, which Firedrake generates anew for each mesh."""
    generate = pointquery_utils.compile_coordinate_element

    def cached(mesh: MeshGeometry, tolerance: float) -> str:
        key = mesh.ufl_coordinate_element(), tolerance
        if key not in _POINT_LOCATION:
            _POINT_LOCATION[key] = generate(mesh, tolerance)
        return _POINT_LOCATION[key]

    return patch.object(pointquery_utils, "compile_coordinate_element", cached)


def storage_of(function: Function) -> set[int]:
    """Return an identity for each array of values. A field or a component shares its parent's."""
    return {id(getattr(dat, "_parent", dat)) for dat in function.dat}


def forget_parent(mesh: MeshGeometry) -> None:
    """Let the meshes that this one was refined from be freed."""
    vars(mesh.topological).pop(_LEVEL, None)
    mesh._adaptive_parent = None


def distribution_of(mesh: MeshGeometry) -> dict[str, Any]:
    """Return the `distribution_parameters` that the mesh was made with."""
    return dict(mesh._distribution_parameters)


def without_overlap(mesh: MeshGeometry) -> PETSc.DMPlex:
    """Return a new DMPlex with only the cells that each rank owns."""
    return make_unoverlapped_dm(mesh.topology_dm)


def unmoved(mesh: MeshGeometry) -> MeshGeometry:
    """Return a mesh with the same topology, and the coordinates that its DMPlex holds.

    Firedrake's round meshes change the local ones only, and a checkpoint saves the global ones.
    """
    mesh.topology_dm.setCoordinatesLocal(mesh.topology_dm.getCoordinatesLocal())
    return make_mesh_from_mesh_topology(mesh.topology, f"{mesh.name}_unmoved")
