"""Turning what a job is given as its problem into a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TypeAlias, cast
from weakref import WeakKeyDictionary

from firedrake import Function, MeshGeometry

from gark_fem.builtin import builtin_problems
from gark_fem.discretization import Model
from gark_fem.errors import InputError, unknown
from gark_fem.fem.groups import (
    Groups,
    groups_of,
    groups_of_files,
    noting_files,
    numbered,
    with_groups,
)
from gark_fem.fem.meshes.cells import count_cells
from gark_fem.fem.meshes.files import read_mesh
from gark_fem.fem.meshes.geometry import Geometry, true_geometry
from gark_fem.fem.meshes.gmsh import prepared_file
from gark_fem.fem.meshes.snapping import Snap
from gark_fem.fem.model import MeshModel
from gark_fem.fem.private.internals import reading_gmsh_through, resolving_labels
from gark_fem.fem.problem.definition import Problem, SteadyProblem, as_problem
from gark_fem.fem.problem.frozen import recording_evaluations
from gark_fem.fem.problem.labels import without_names
from gark_fem.jobs.mesh_size import check_predicted_size
from gark_fem.jobs.user_code import arguments_of, call, run_file, share_settings
from gark_fem.limits import Limits
from gark_fem.ode.model import OdeModel
from gark_fem.ode.problem import OdeProblem
from gark_fem.stepping import SolverParameters

AnyProblem: TypeAlias = Problem | SteadyProblem | OdeProblem
ProblemSource: TypeAlias = (
    str | os.PathLike[str] | ModuleType | Callable[..., AnyProblem] | AnyProblem
)
"""A path, a built-in problem's name, a module, a `make_problem` function, or a problem."""
MeshSource: TypeAlias = str | os.PathLike[str] | MeshGeometry

_FILES: WeakKeyDictionary[MeshGeometry, Path] = WeakKeyDictionary()


def mesh_file(model: Model) -> Path | None:
    """Return the file of a model's first mesh, if the job or `make_mesh` has given its path."""
    return _FILES.get(model.written.mesh) if isinstance(model, MeshModel) else None


def locate(problem: str | os.PathLike[str]) -> Path:
    """Return the file of a problem that is given by its path or by its built-in name."""
    path, builtins = Path(problem), builtin_problems()
    if os.path.isfile(path):
        return path
    if str(problem) in builtins:
        return builtins[str(problem)]
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give a problem file or a built-in problem's name.")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"The problem file {path} does not exist. Check the path.")
    raise unknown("problem", str(problem), [*builtins, *filter(os.path.isfile, [f"{path}.py"])])


@noting_files()
@reading_gmsh_through(prepared_file)
def load_model(
    source: ProblemSource,
    settings: Mapping[str, object],
    mesh: MeshSource | None,
    snap: Snap | None,
    solver_parameters: SolverParameters,
    limits: Limits,
) -> Model:
    """Return the model of a path, built-in name, module, `make_problem` function or problem."""
    if isinstance(source, AnyProblem):
        if settings or mesh is not None:
            raise InputError("A finished problem takes no settings or mesh. Pass its file instead.")
        return _finished(source, snap, solver_parameters, limits)
    if isinstance(source, str | os.PathLike):
        source = run_file(locate(source))
    make_mesh = getattr(source, "make_mesh", None)
    snap = getattr(source, "snap", None) if snap is None else snap
    make_problem = getattr(source, "make_problem", source)
    if not callable(make_problem):
        where = getattr(source, "__file__", None) or f"This {type(source).__name__}"
        raise InputError(f"{where} is no problem: it does not define make_problem(mesh).")
    if not _takes_mesh(make_problem):
        if mesh is not None:
            raise InputError("A mesh was given, but make_problem takes none.")
        (accepted,) = share_settings(settings, arguments_of(make_problem))
        return _finished(call(make_problem, accepted), snap, solver_parameters, limits)

    problem_arguments = arguments_of(make_problem, skip=1)
    if mesh is not None:
        for name in sorted(
            settings.keys() & arguments_of(make_mesh).keys() - problem_arguments.keys()
        ):
            raise InputError(f"The setting {name!r} has no effect on a given mesh. Leave it out.")
    mesh_settings, problem_settings = share_settings(
        settings, arguments_of(make_mesh) if mesh is None else {}, problem_arguments
    )
    make = partial(_make_problem, make_problem, problem_settings)
    if mesh is None:
        if not callable(make_mesh):
            raise InputError(
                "The problem has no make_mesh(). Define one, or give `mesh=` or --mesh FILE. "
                "With `like=`, give the mesh that the earlier job started from."
            )
        build = partial(_make_mesh, make_mesh, limits)
        check_predicted_size(
            build, mesh_settings, lambda m: make(groups_of(m), m).u.function_space().dim(), limits
        )
        mesh = build(mesh_settings)
    mesh = _as_mesh(mesh, "`mesh` must be")
    _check_every_rank_has_cells(mesh)
    make = partial(make, groups_of(mesh))
    with recording_evaluations() as evaluations:
        problem = make(mesh)
    return MeshModel(problem, make, solver_parameters, limits, evaluations, _geometry(mesh, snap))


def reach_mesh(source: ProblemSource, settings: Collection[str]) -> bool:
    """Return whether a problem's `make_mesh` takes any of some settings."""
    module = run_file(locate(source)) if isinstance(source, str | os.PathLike) else source
    taken = arguments_of(getattr(module, "make_mesh", None)).values()
    return any(each.name in settings or each.kind is each.VAR_KEYWORD for each in taken)


def _geometry(mesh: MeshGeometry, snap: object) -> Geometry | None:
    """Return the mesh's true shape, if it has one. Errors in `snap` name the user's own line."""
    if snap is None:
        return true_geometry(mesh, None)
    if not callable(snap):
        raise InputError(
            f"`snap` must be a function snap(points, label), not {type(snap).__name__}."
        )
    return true_geometry(mesh, cast(Snap, partial(call, snap, {})))


def _takes_mesh(make_problem: Callable[..., object]) -> bool:
    """Return whether the first parameter is positional, and is called mesh or has no default."""
    first = next(iter(arguments_of(make_problem).values()), None)
    if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return False
    return first.name == "mesh" or first.default is first.empty


def _finished(
    problem: object, snap: Snap | None, solver_parameters: SolverParameters, limits: Limits
) -> Model:
    """Return the model of a problem that cannot be made again on another mesh."""
    if isinstance(problem, OdeProblem):
        if snap is not None:
            raise InputError("`snap` moves a mesh, and an ODE has none. Leave it out.")
        return OdeModel(problem, solver_parameters)
    if not isinstance(problem := as_problem(problem), Problem):
        raise InputError(
            f"make_problem must return a Problem or an OdeProblem, not {type(problem).__name__}."
        )
    _check_every_rank_has_cells(mesh := _as_mesh(_mesh_of(problem), "`u` must live on"))
    geometry = _geometry(mesh, snap)
    return MeshModel(_with_numbers(problem), None, solver_parameters, limits, geometry=geometry)


def _make_mesh(
    function: Callable[..., object], limits: Limits, settings: Mapping[str, object]
) -> MeshGeometry:
    with limits.room_for_a_mesh():
        mesh = call(function, settings)
    return _as_mesh(mesh, "make_mesh must return")


def _as_mesh(mesh: object, demand: str) -> MeshGeometry:
    """Return a mesh as it is, or read it from its path. `demand` starts the error message."""
    if isinstance(mesh, str | os.PathLike):
        read = read_mesh(Path(mesh))
        _FILES[read] = Path(mesh).absolute()
        return read
    if not isinstance(mesh, MeshGeometry):
        raise InputError(f"{demand} a mesh or the path of a mesh file, not {type(mesh).__name__}.")
    return with_groups(mesh, groups_of(mesh) or groups_of_files())


def _check_every_rank_has_cells(mesh: MeshGeometry) -> None:
    if mesh.comm.allreduce(mesh.cell_set.size == 0):
        raise InputError(
            f"The mesh has {count_cells(mesh)} cells, which leaves some of the {mesh.comm.size} "
            "ranks without any. Use fewer ranks or a finer mesh."
        )


def _make_problem(
    function: Callable[..., object],
    settings: Mapping[str, object],
    groups: Groups,
    mesh: MeshGeometry,
) -> Problem:
    with resolving_labels(partial(numbered, groups), mesh.topological_dimension):
        problem = as_problem(call(function, settings, with_groups(mesh, groups)))
    if not isinstance(problem, Problem):
        raise InputError(f"make_problem(mesh) must return a Problem, not {type(problem).__name__}.")
    if _mesh_of(problem) is not mesh:
        raise InputError(
            "make_problem must build its space on the mesh that it is given. "
            "Make, relabel or move the mesh in make_mesh."
        )
    return _with_numbers(problem)


def _with_numbers(problem: Problem) -> Problem:
    """Return the problem with the numbers of its mesh's groups in place of their names."""
    groups = groups_of(problem.mesh)
    return without_names(problem, partial(numbered, groups)) if groups else problem


def _mesh_of(problem: Problem) -> MeshGeometry:
    if not isinstance(problem.u, Function):
        raise InputError(f"The state `u` must be a Function, not a {type(problem.u).__name__}.")
    return problem.mesh
