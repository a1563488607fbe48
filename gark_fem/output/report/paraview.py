"""Time series for ParaView: the state with the adjoints, and the cell indicators."""

import re
from collections.abc import Iterator, Sequence, Sized
from itertools import groupby
from math import ceil
from pathlib import Path

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, VTKFile
from mpi4py.MPI import Comm

from gark_fem.estimation.budget import Source
from gark_fem.fem.domains import meshes_of
from gark_fem.fem.functions import is_uniform
from gark_fem.output.files import on_root, require_room
from gark_fem.output.report.labels import budgets, shown_parts
from gark_fem.output.report.scenes import scenes
from gark_fem.results import Solution

MOST_TIMES = 16  # About so many times are written besides the start, unless there are more slabs.
BYTES_PER_VALUE = 24  # This includes a value's share of the coordinates and the cells.

Named = list[tuple[str, Function]]


def write_series(folder: Path, result: Solution, comm: Comm) -> list[str]:
    """Write the series into a folder, and return the names of their files. Collective."""
    errors = list(budgets(result).values())
    spans = _spans(result) if errors else []
    values = result.dofs * (1 + len(errors)) + 4 * result.cells * sum(len(e.parts) for e in errors)
    on_root(comm, lambda: folder.mkdir(exist_ok=True))
    on_root(comm, require_room, folder, int(BYTES_PER_VALUE * values * (len(spans) + 1)) + 100_000)
    series = {"solution.pvd": _solutions(result, spans, 0)}
    assert isinstance(result.state, Function)
    for k in range(1, len(meshes_of(result.state.function_space()))):
        series[f"submesh-{k}.pvd"] = _solutions(result, spans, k)
    if spans:
        series["indicators.pvd"] = _indicators(result, spans)
    written: dict[str, None] = {}
    for name, entries in series.items():
        several = len(result.meshes) > 1
        file = VTKFile(str(folder / name), comm=comm, adaptive=several)
        for time, named in entries:
            if named:
                file.write(*_with_safe_names(named), time=time)
                written[name] = None
    return list(written)


def _spans(result: Solution) -> list[list[int]]:
    """Return groups of consecutive windows of one slab. The end of each group is written.

    One of them ends where each goal is read.
    """
    windows = next(iter(budgets(result).values())).windows
    size, spans = ceil(len(windows) / MOST_TIMES), []
    read = sorted(scene.time for scene in scenes(result))
    passed = np.searchsorted(read, result.grid.times[[window.steps.stop for window in windows]])
    for _, numbers in groupby(range(len(windows)), lambda k: (windows[k].slab, passed[k])):
        of_slab = list(numbers)
        spans += [of_slab[k : k + size] for k in range(0, len(of_slab), size)]
    return spans


def _end(result: Solution, span: list[int]) -> float:
    """Return the time at which a group of windows ends."""
    return float(
        result.grid.times[next(iter(budgets(result).values())).windows[span[-1]].steps.stop]
    )


def _solutions(
    result: Solution, spans: list[list[int]], domain: int
) -> Iterator[tuple[float, Named]]:
    """Yield each time with the fields on one of the state's meshes. Domain 0 is the whole mesh."""
    errors = budgets(result)
    if not errors:
        yield float(result.grid.times[-1]), _fields("", result.state, result.fields, domain)
    times = {float(result.grid.times[0]), *(_end(result, span) for span in spans)}
    for frames in zip(*(budget.frames for budget in errors.values()), strict=True):
        if frames[0].time in times:
            times.remove(frames[0].time)
            named = _fields("", frames[0].state, result.fields, domain)
            for goal, frame in zip(errors, frames, strict=True):
                named += _fields(
                    _prefix("adjoint", goal, result.goals), frame.adjoint, result.fields, domain
                )
            yield frames[0].time, named


def _indicators(result: Solution, spans: list[list[int]]) -> Iterator[tuple[float, Named]]:
    """Yield each time with the cell errors that arose since the time before."""
    errors = budgets(result)
    for span in spans:
        named: Named = []
        for goal, budget in errors.items():
            windows = [budget.windows[k] for k in span]
            space = _output_space(result.meshes[windows[0].slab])
            for source in (source for source in shown_parts(budget) if not source.temporal):
                function = Function(space)
                nodes = space.cell_node_map().values[: space.mesh().cell_set.size]
                values = np.sum([window.cells[source] for window in windows], axis=0)
                function.dat.data_wo[nodes] = values[:, None]
                named.append((_prefix("error", goal, result.goals) + _words(source), function))
        yield _end(result, span), named


def _output_space(mesh: MeshGeometry) -> FunctionSpace:
    """Return the space that VTKFile would interpolate a piecewise constant into, but slowly."""
    return FunctionSpace(mesh, "DG", 1, variant="equispaced")


def _fields(prefix: str, state: Function, names: Sequence[str], domain: int) -> Named:
    """Return the named fields of a state that lie on one of its meshes."""
    if len(state.subfunctions) < len(names):
        return [(prefix + name, state.sub(k)) for k, name in enumerate(names)]
    named, mesh = [], meshes_of(state.function_space())[domain]
    for name, part in zip(names, state.subfunctions, strict=True):
        if part.function_space().mesh() is not mesh:
            continue
        if is_uniform(part):
            part = Function(_output_space(part.function_space().mesh())).interpolate(part)
        components = part.function_space().block_size
        if components > 3:  # A vector in VTK has at most three.
            named += [(f"{prefix}{name} {k}", part.sub(k)) for k in range(components)]
        else:
            named.append((prefix + name, part))
    return named


def _prefix(kind: str, goal: str, goals: Sized) -> str:
    return f"{kind} {goal} " if len(goals) > 1 else f"{kind} "


def _words(source: Source) -> str:
    return " ".join(filter(None, source))


def _with_safe_names(named: Named) -> list[Function]:
    """Return copies with distinct ASCII names, since VTKFile puts names into XML unescaped."""
    functions: dict[str, Function] = {}
    for name, function in named:
        safe = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "field"
        while safe in functions:
            safe += "_"
        renamed = functions[safe] = Function(function.function_space().collapse(), name=safe)
        renamed.dat.data_wo[...] = function.dat.data_ro
    return list(functions.values())
