"""The bulk of a result: arrays in one NumPy file, and a CheckpointFile for each mesh.

`Writer` takes values and returns references fit for JSON. `Reader` has the same methods, inverted.
"""

import errno
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from firedrake import (
    CheckpointFile,
    Cofunction,
    DistributedMeshOverlapType,
    Function,
    FunctionSpace,
    MeshGeometry,
    MixedFunctionSpace,
    VectorFunctionSpace,
)
from mpi4py.MPI import Comm
from petsc4py import PETSc

from gark_fem.errors import InputError
from gark_fem.fem.checkpoints import VettedCheckpointFile, vet
from gark_fem.fem.domains import Cut, cut_from, cuts_to, meshes_of
from gark_fem.fem.functions import FAMILIES, Field, dump, is_lagrange, is_real, load
from gark_fem.fem.groups import groups_of, with_groups
from gark_fem.fem.meshes.charts import Chart
from gark_fem.fem.private.internals import distribution_of
from gark_fem.output.files import on_root, require_room
from gark_fem.output.saved.samples import needs_samples, restore, sampled
from gark_fem.stepping import Array, Mat, multiply
from gark_fem.text import Json

Reference: TypeAlias = Json

ARRAYS = "arrays.npz"
# These are upper bounds, for the check that the disk has room.
BYTES_PER_FILE, BYTES_PER_FUNCTION, BYTES_PER_ENTITY = 200_000, 20_000, 100


def _mesh_file(folder: Path, index: int) -> Path:
    return folder / f"mesh-{index:d}.h5"


class Writer:
    """A collection of the values of one result, which `write` then saves all at once."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self._functions: dict[MeshGeometry, list[Function]] = {}
        self._cuts: dict[MeshGeometry, list[Cut]] = {}

    def array(self, values: object) -> str:
        """Add an array that is the same on every rank, and return its key."""
        key = f"array-{len(self._arrays)}"
        self._arrays[key] = np.asarray(values)
        return key

    def mesh(self, mesh: MeshGeometry) -> int:
        """Add a mesh, and return its index."""
        self._functions.setdefault(mesh, [])
        return list(self._functions).index(mesh)

    def field(self, value: Field | Cofunction) -> Reference:
        """Add a Function, a Cofunction, an array or a number, and return its reference."""
        if isinstance(value, Cofunction):
            primal = Function(value.function_space().dual(), val=value.dat)
            return self.field(primal) | {"dual": True}
        if not isinstance(value, Function):
            return {"array": self.array(value)}
        mesh, *others = meshes_of(value.function_space())
        if others:
            return {
                "mesh": self.mesh(mesh),
                "parts": [self._part(mesh, k) for k in value.subfunctions],
            }
        index = self.mesh(mesh)
        self._functions[mesh].append(value)
        reference = {"mesh": index, "function": f"function-{len(self._functions[mesh]) - 1}"}
        parts = [self.field(sampled(k)) if needs_samples(k) else None for k in value.subfunctions]
        return reference | ({"samples": parts} if any(parts) else {})

    def fields(self, values: Sequence[Any]) -> Reference:
        """Add values of one kind, and return their reference.

        Each saved function costs milliseconds, so they are packed into few.
        """
        if not (values and isinstance(values[0], Function)):
            return {"array": self.array(values)}
        spaces = values[0].function_space().subspaces
        is_plain = all(space.ufl_element().family() in FAMILIES for space in spaces)
        if not is_plain or len({space.mesh() for space in spaces}) > 1:
            return {"each": [self.field(value) for value in values]}
        packs = []
        for k, space in enumerate(spaces):
            element = space.ufl_element()
            scalar = element.sub_elements[0] if element.sub_elements else element
            columns = [_columns(value.subfunctions[k]) for value in values]
            packs.append(self._pack(space.mesh(), np.hstack(columns), scalar))
        return {"like": self.field(values[0]), "packs": packs, "count": len(values)}

    def cells(self, mesh: MeshGeometry, columns: Sequence[Array]) -> Reference:
        """Add arrays with a value for each cell that this rank owns, and return their reference."""
        return self._pack(mesh, np.column_stack(columns), "DG", 0)

    def write(self, folder: Path, comm: Comm) -> list[Reference]:
        """Write all that was added, and return what `Reader` must know of each mesh."""
        on_root(comm, require_room, folder, self._size(comm))
        on_root(comm, lambda: np.savez(folder / ARRAYS, allow_pickle=False, **self._arrays))
        described = []
        for index, (mesh, functions) in enumerate(self._functions.items()):
            path = _mesh_file(folder, index)
            try:
                with CheckpointFile(str(path), "w", comm=comm) as file:
                    file.save_mesh(mesh)
                    for k, function in enumerate(functions):
                        file.save_function(function, name=f"function-{k}")
            except PETSc.Error as error:
                raise OSError(errno.EIO, f"HDF5 could not write {path.name}") from error
            on_root(comm, vet, path)  # MPI-IO can lose the end of a file without an error.
            kind, depth = distribution_of(mesh)["overlap_type"]
            described.append(
                {"name": mesh.name, "overlap": [kind.name, depth], "groups": groups_of(mesh)}
            )
        return described

    def _part(self, whole: MeshGeometry, part: Function) -> Reference:
        """Add one field of a state with submeshes, and return its reference.

        A submesh is saved as a mesh of its own, with the labels that it was cut by.
        """
        space = part.function_space().collapse()
        if space.mesh() is not whole and not (is_lagrange(space) or is_real(space)):
            raise InputError("A field on a submesh can be saved only if it has CG or DG elements.")
        if space.mesh() not in self._cuts:
            self._cuts[space.mesh()] = cuts_to(whole, space.mesh())
        alone = Function(space)
        _fill(alone, _columns(part))
        return self.field(alone) | {"cuts": self._cuts[space.mesh()]}

    def _pack(self, mesh: MeshGeometry, table: Array, *element: object) -> Reference:
        """Add a table's columns as the components of one function, and return its reference."""
        packed = Function(VectorFunctionSpace(mesh, *element, dim=table.shape[1]))
        _fill(packed, table)
        return self.field(packed)

    def _size(self, comm: Comm) -> int:
        """Return an upper bound on the bytes that the files will take."""
        local, shared = 0, BYTES_PER_FILE + sum(array.nbytes for array in self._arrays.values())
        for mesh, functions in self._functions.items():
            local += BYTES_PER_ENTITY * mesh.topology_dm.getChart()[1]
            local += sum(dat.data_ro.nbytes for function in functions for dat in function.dat)
            shared += BYTES_PER_FILE + BYTES_PER_FUNCTION * len(functions)
        return int(comm.allreduce(local) + shared)


class Reader(ExitStack):
    """The files of one result. Each method takes a reference that the `Writer` returned."""

    def __init__(self, folder: Path, described: Sequence[Reference], comm: Comm) -> None:
        super().__init__()
        self._arrays = on_root(comm, _read_arrays, folder / ARRAYS)
        self._folder, self._described, self._comm = folder, described, comm
        self._opened: dict[int, tuple[CheckpointFile, MeshGeometry]] = {}
        self._submeshes: dict[MeshGeometry, dict[str, MeshGeometry]] = {}
        self._copies: dict[tuple[object, object], Mat] = {}

    def array(self, key: str) -> Array:
        return self._arrays[key][()]

    def mesh(self, index: int) -> MeshGeometry:
        if index not in self._opened:
            path, described = _mesh_file(self._folder, index), self._described[index]
            file = self.enter_context(VettedCheckpointFile(path, self._comm))
            # Left to itself, a loaded mesh tells its refinements that they need no overlap.
            kind, depth = described["overlap"]
            overlap = {"overlap_type": (DistributedMeshOverlapType[kind], depth)}
            mesh = file.load_mesh(described["name"], distribution_parameters=overlap)
            groups = [tuple(group) for group in described.get("groups", ())]
            self._opened[index] = file, with_groups(mesh, groups)
        return self._opened[index][1]

    def field(self, reference: Reference) -> Any:
        if "array" in reference:
            return self.array(reference["array"])
        mesh = self.mesh(reference["mesh"])
        if "parts" in reference:
            function = self._joined(mesh, reference["parts"])
        else:
            function = self._opened[reference["mesh"]][0].load_function(mesh, reference["function"])
        for part, samples in zip(function.subfunctions, reference.get("samples", ()), strict=False):
            if samples:
                restore(part, self.field(samples))
        if reference.get("dual"):
            return Cofunction(function.function_space().dual(), val=function.dat)
        return function

    def fields(self, reference: Reference) -> list[Field]:
        if "array" in reference:
            return list(self.field(reference))
        if "each" in reference:
            return [self.field(each) for each in reference["each"]]
        space = self.field(reference["like"]).function_space()
        functions = [Function(space) for _ in range(reference["count"])]
        for k, pack in enumerate(reference["packs"]):
            tables = np.hsplit(_columns(self.field(pack)), len(functions))
            for function, table in zip(functions, tables, strict=True):
                _fill(function.subfunctions[k], table)
        return functions

    def cells(self, reference: Reference) -> list[Array]:
        return list(_columns(self.field(reference)).T.copy())

    def _joined(self, whole: MeshGeometry, parts: Sequence[Reference]) -> Function:
        """Return a state on submeshes that are cut anew, since a saved one forgets its parent."""
        saved, known = [self.field(part) for part in parts], self._submeshes.setdefault(whole, {})
        spaces = [
            FunctionSpace(cut_from(whole, part["cuts"], known), old.ufl_element())
            for part, old in zip(parts, saved, strict=True)
        ]
        function = Function(MixedFunctionSpace(spaces))
        for old, new, space in zip(saved, function.subfunctions, spaces, strict=True):
            if space.mesh() is whole or is_real(space):
                _fill(new, _columns(old))
                continue
            if (source := old.function_space(), space) not in self._copies:
                self._copies[source, space] = Chart(space.mesh(), source.mesh()).prolongation(
                    source, space
                )
            load(new, multiply(self._copies[source, space], dump(old)))
        return function


def _read_arrays(path: Path) -> dict[str, Array]:
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def _columns(function: Function) -> Array:
    """Return a function's values, with a row for each node that this rank owns."""
    return function.dat.data_ro.reshape(-1, function.function_space().block_size)


def _fill(function: Function, table: Array) -> None:
    data = function.dat.data_wo
    data[...] = table.reshape(data.shape)
